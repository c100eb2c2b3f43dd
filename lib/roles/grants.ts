import { mongo } from 'mongoose';
import { assertNoActor } from '../core/actor';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { fieldError, hasCode } from '../core/errors';
import { announce } from '../core/events';
import { readSubject } from '../core/subjects/read-subjects';
import type { MaybeUser, Ref, Subject } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { checkOptions, withoutUndefined } from '../core/validation/check-options';
import { anything, type Expectations } from '../core/validation/expectations';
import { readDate } from '../core/validation/read-input';
import type { Meta } from '../core/validation/read-meta';
import { describeValue, type Dictionary, toList } from '../core/values';
import { assertPermissions } from './catalogue/permissions';
import { fieldsOfCause, type GrantCause, readGrantCause } from './causes';
import { readId, readIdList } from './names';
import { removeGrant, removeGrantRow } from './removal';
import { unknownRole } from './resolution/inheritance';
import {
  ADMINISTRATOR,
  BUILT_IN,
  endOfGrant,
  granting,
  type GrantKind,
  type GrantRow,
  grants,
  placedIn,
  roles,
  toGrantRecord,
} from './rows';

/** The place, such as a team, in which a grant holds, and who changes it and why. */
export interface PlaceOptions extends SessionOptions {
  /** A subject, such as a team. Everywhere when left out. */
  in?: Subject;
  /** Who makes the change. It is kept on a new grant, and given to the event. */
  by?: MaybeUser;
  /** Your own data, such as the reason. It is stored on a new grant, and passed to the event. */
  meta?: Meta;
}

/** Where a grant holds, and until when. */
export interface GrantOptions extends PlaceOptions {
  /** When it stops holding. Granting again replaces this, also with "never". */
  expiresAt?: Date | string | number | null;
}

/** The holder and the place that a call changes grants for. */
interface GrantCall {
  context: Context;
  holder: Ref;
  scope: Ref | null;
  cause: GrantCause;
}

const PLACE_OPTIONS: Expectations<PlaceOptions> = { ...SESSION_OPTIONS, in: anything, by: anything, meta: anything };

const GRANT_OPTIONS: Expectations<GrantOptions> = { ...PLACE_OPTIONS, expiresAt: anything };

/**
 * Reads the holder and the place. An `in` that is present but null is refused: otherwise a team that failed to load
 * would make the grant global.
 */
function readGrantCall(who: unknown, options: PlaceOptions): GrantCall {
  assertNoActor('A change of a role or a permission that someone holds');
  const holder = readSubject(who, 'holder');
  const scope = 'in' in options ? readSubject(options.in, 'option "in"') : null;
  const cause = readGrantCause(options);
  return { context: contextOf([holder, scope, cause.by], options), holder, scope, cause };
}

function readExpiry({ expiresAt }: GrantOptions): Date | null {
  return expiresAt == null ? null : readDate('expiresAt', expiresAt);
}

async function assertGrantable({ context, scope }: GrantCall, kind: GrantKind, ids: string[]): Promise<void> {
  if (kind === 'permission') return assertPermissions(context, ids, kind);
  const found = new Set((await roles.find(context, { _id: { $in: ids } })).map(({ _id }) => _id));
  for (const id of ids) {
    if (id === ADMINISTRATOR) {
      if (scope) throw fieldError('in', 'administrator holds everywhere, and cannot be granted "in" something.');
    } else if (BUILT_IN.has(id)) {
      throw fieldError(kind, `${describeValue(id)} comes with being signed in or not, and cannot be granted.`);
    } else if (!found.has(id)) {
      throw unknownRole(id);
    }
  }
}

async function storeGrant(call: GrantCall, kind: GrantKind, id: string, expires_at: Date | null): Promise<boolean> {
  const { context, holder, scope, cause } = call;
  const filter = { ...typeAndId('holder', holder), ...granting(kind, id), ...placedIn(scope) };
  const now = new Date();
  const fresh = { _id: new mongo.ObjectId(), ...filter, expires_at, created_at: now, updated_at: now } as GrantRow;
  const caused = fieldsOfCause(cause);
  // A grant that is there already, with this expiry, stays as it is.
  const ifChanged = (field: string, value: unknown): Dictionary => ({
    $cond: [{ $eq: ['$expires_at', expires_at] }, `$${field}`, value === undefined ? '$$REMOVE' : { $literal: value }],
  });
  const $set = {
    _id: { $ifNull: ['$_id', fresh._id] },
    expires_at,
    created_at: { $ifNull: ['$created_at', now] },
    updated_at: ifChanged('updated_at', now),
    ...Object.fromEntries(Object.entries(caused).map(([field, value]) => [field, ifChanged(field, value)])),
  };
  const before = await grants.change(context, { filter, update: [{ $set }], upsert: true }, 'before');
  if (before && before.expires_at?.getTime() === expires_at?.getTime()) return false;
  // Check again, and undo the grant if its role was deleted meanwhile. A dangling grant would take effect if a role
  // with that id were created later.
  await assertGrantable(call, kind, [id]).catch(async (error: unknown) => {
    if (hasCode(error, 'UNKNOWN_ROLE') || hasCode(error, 'UNKNOWN_PERMISSION')) await grants.remove(context, filter);
    throw error;
  });
  const row = withoutUndefined({ ...(before ?? fresh), expires_at, updated_at: now, ...caused });
  announce(context, `${kind}Added`, toGrantRecord(row), before && toGrantRecord(before), cause);
  return true;
}

const nameOf = (verb: string, kind: GrantKind): string => `${verb}${kind === 'role' ? 'Role' : 'Permission'}()`;

export async function grant(who: unknown, kind: GrantKind, what: unknown, options?: GrantOptions): Promise<boolean> {
  const checked = checkOptions(nameOf('add', kind), options, GRANT_OPTIONS);
  const call = readGrantCall(who, checked);
  const ids = readIdList(kind, toList(what));
  const expiry = readExpiry(checked);
  await assertGrantable(call, kind, ids);
  let changed = false;
  for (const id of ids) if (await storeGrant(call, kind, id, expiry)) changed = true;
  return changed;
}

export async function withdraw(who: unknown, kind: GrantKind, what: unknown, options?: PlaceOptions): Promise<boolean> {
  const { context, holder, scope, cause } = readGrantCall(
    who,
    checkOptions(nameOf('remove', kind), options, PLACE_OPTIONS),
  );
  return removeGrant(
    context,
    {
      ...typeAndId('holder', holder),
      ...granting(kind, readId(kind, what)),
      ...placedIn(scope),
    },
    cause,
  );
}

/**
 * Removes before it adds, so that an interruption leaves too little and never too much. Grants that stay keep their
 * expiry, unless the call gives `expiresAt`.
 */
export async function syncGrants(
  who: unknown,
  kind: GrantKind,
  what: unknown,
  options?: GrantOptions,
): Promise<boolean> {
  const checked = checkOptions(kind === 'role' ? 'syncRoles()' : 'syncPermissions()', options, GRANT_OPTIONS);
  const call = readGrantCall(who, checked);
  const ids = readIdList(`${kind}s`, what);
  const expiry = readExpiry(checked);
  await assertGrantable(call, kind, ids);
  const here = { ...typeAndId('holder', call.holder), ...granting(kind, { $gte: '' }), ...placedIn(call.scope) };
  const rows = await grants.find(call.context, here);
  let changed = false;
  for (const row of rows) {
    if (!ids.some((id) => id === row[kind]) && (await removeGrantRow(call.context, row, call.cause))) changed = true;
  }
  const untouched = checked.expiresAt === undefined ? rows.filter((row) => endOfGrant(row) > Date.now()) : [];
  const held = new Set(untouched.map((row) => row[kind]));
  for (const id of ids) {
    if (!held.has(id) && (await storeGrant(call, kind, id, expiry))) changed = true;
  }
  return changed;
}
