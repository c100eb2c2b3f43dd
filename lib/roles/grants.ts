import { mongo } from 'mongoose';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { fieldError, hasCode } from '../core/errors';
import { announce } from '../core/events';
import { pair, type Ref, type Subject, subjectOf } from '../core/subjects/refs';
import { anything, checkOptions, type Expectations } from '../core/validation/check-options';
import { readDate } from '../core/validation/read-input';
import { describe } from '../core/values';
import { assertPermissions } from './catalogue/permissions';
import { readId, readIdList } from './names';
import { removeGrant, removeGrants } from './removal';
import { unknownRole } from './resolution/inheritance';
import {
  ADMINISTRATOR,
  BUILT_IN,
  granting,
  type GrantRow,
  grants,
  type Kind,
  placedIn,
  roles,
  toRecord,
  unexpired,
} from './rows';

/** Where a grant holds. */
export interface PlaceOptions extends SessionOptions {
  /** A subject, such as a team. Everywhere when left out. */
  in?: Subject;
}

/** What granting takes. */
export interface GrantOptions extends PlaceOptions {
  /** When it stops holding. Granting again replaces this, also with "never". */
  expiresAt?: Date | string | number | null;
}

/** One holder's grants in one place. */
interface Place {
  context: Context;
  holder: Ref;
  scope: Ref | null;
}

const PLACE_OPTIONS: Expectations<PlaceOptions> = { ...SESSION_OPTIONS, in: anything };

/** An `in` that is there but empty is refused, or a team that failed to load would make the grant global. */
function placeOf(who: unknown, options: PlaceOptions): Place {
  const holder = subjectOf(who, 'holder');
  const scope = 'in' in options ? subjectOf(options.in, 'option "in"') : null;
  return { context: contextOf([holder, scope], options), holder, scope };
}

async function assertGrantable({ context, scope }: Place, kind: Kind, ids: string[]): Promise<void> {
  if (kind === 'permission') return assertPermissions(context, ids, kind);
  const found = new Set((await roles.find(context, { _id: { $in: ids } })).map(({ _id }) => _id));
  for (const id of ids) {
    if (id === ADMINISTRATOR) {
      if (scope) throw fieldError('in', 'administrator holds everywhere, and cannot be granted "in" something.');
    } else if (BUILT_IN.has(id)) {
      throw fieldError(kind, `${describe(id)} comes with being signed in or not, and cannot be granted.`);
    } else if (!found.has(id)) {
      throw unknownRole(id);
    }
  }
}

async function store(place: Place, kind: Kind, id: string, expires_at: Date | null): Promise<boolean> {
  const { context, holder, scope } = place;
  const filter = { ...pair('holder', holder), ...granting(kind, id), ...placedIn(scope) };
  const now = new Date();
  const fresh = { _id: new mongo.ObjectId(), ...filter, expires_at, created_at: now, updated_at: now } as GrantRow;
  const $set = {
    _id: { $ifNull: ['$_id', fresh._id] },
    expires_at,
    created_at: { $ifNull: ['$created_at', now] },
    updated_at: { $cond: [{ $eq: ['$expires_at', expires_at] }, '$updated_at', now] },
  };
  const before = await grants.change(context, { filter, update: [{ $set }], upsert: true }, 'before');
  if (before && before.expires_at?.getTime() === expires_at?.getTime()) return false;
  // If the role was deleted meanwhile, this grant would lie in wait for the next role of that id.
  await assertGrantable(place, kind, [id]).catch(async (error: unknown) => {
    if (hasCode(error, 'UNKNOWN_ROLE') || hasCode(error, 'UNKNOWN_PERMISSION')) await grants.remove(context, filter);
    throw error;
  });
  const row = before ? { ...before, expires_at, updated_at: now } : fresh;
  announce(context, `${kind}Added`, toRecord(row), before && toRecord(before));
  return true;
}

const nameOf = (verb: string, kind: Kind): string => `${verb}${kind === 'role' ? 'Role' : 'Permission'}()`;

export async function grant(who: unknown, kind: Kind, what: unknown, options?: GrantOptions): Promise<boolean> {
  const checked = checkOptions(nameOf('add', kind), options, { ...PLACE_OPTIONS, expiresAt: anything });
  const place = placeOf(who, checked);
  const id = readId(kind, what);
  const expiry = checked.expiresAt == null ? null : readDate('expiresAt', checked.expiresAt);
  await assertGrantable(place, kind, [id]);
  return store(place, kind, id, expiry);
}

export async function withdraw(who: unknown, kind: Kind, what: unknown, options?: PlaceOptions): Promise<boolean> {
  const { context, holder, scope } = placeOf(who, checkOptions(nameOf('remove', kind), options, PLACE_OPTIONS));
  return removeGrant(context, { ...pair('holder', holder), ...granting(kind, readId(kind, what)), ...placedIn(scope) });
}

/** Removes before it adds, so that an interruption leaves too little and never too much. Roles that stay keep their expiry. */
export async function syncRoles(who: unknown, what: unknown, options?: PlaceOptions): Promise<boolean> {
  const place = placeOf(who, checkOptions('syncRoles()', options, PLACE_OPTIONS));
  const ids = readIdList('roles', what);
  await assertGrantable(place, 'role', ids);
  const here = { ...pair('holder', place.holder), permission: null, ...placedIn(place.scope) };
  let changed = (await removeGrants(place.context, { ...here, role: { $nin: ids } })) > 0;
  const held = new Set((await grants.find(place.context, { ...here, ...unexpired() })).map(({ role }) => role));
  for (const id of ids) {
    if (!held.has(id) && (await store(place, 'role', id, null))) changed = true;
  }
  return changed;
}
