// Changes of grants. A call is first read and checked as a Plan. It can then be judged whole (`lib/delegation`) before
// its first change is made.

import { mongo } from 'mongoose';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { fieldError } from '../core/errors';
import { announce } from '../core/events';
import { readSubject, readSubjectOption } from '../core/subjects/read-subjects';
import type { Identity, MaybeUser, Ref, Subject } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { checkOptions, withoutUndefined } from '../core/validation/check-options';
import { anything, type Expectations } from '../core/validation/expectations';
import { readDate } from '../core/validation/read-input';
import type { Meta } from '../core/validation/read-meta';
import { describeValue, type Dictionary, type Filter, toList } from '../core/values';
import { assertPermissions, unknownPermission } from './catalogue/permissions';
import { fieldsOfCause, type GrantCause, readGrantCause } from './causes';
import { endKeepingOne, keptRolesIn } from './keep-one';
import { readId, readIdList } from './names';
import { assertFitsPlace, misfitOf } from './places';
import { removeGrant } from './removal';
import { loadRolesWithParents, type RoleGraph, unknownRole } from './resolution/inheritance';
import {
  ADMINISTRATOR,
  BUILT_IN,
  endOfGrant,
  granting,
  type GrantKind,
  type GrantRow,
  grants,
  permissions,
  placedIn,
  placeOfGrant,
  roles,
  toGrantRecord,
  toGraph,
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

/** The holder whose grants a call changes. */
export interface GrantCall {
  context: Context;
  holder: Ref;
  cause: GrantCause;
  /** At least the roles that the call names, with all that they inherit. */
  graph: RoleGraph;
}

export interface GrantChange {
  kind: GrantKind;
  id: string;
  /** `null` for everywhere. */
  place: Identity | null;
  /** When the grant is to end: `null` for never, and `'now'` to take it away. */
  end: Date | null | 'now';
  /** If given, only a grant with this expiry is changed, and none is made. */
  formerEnd?: Date | null;
}

export interface Plan extends GrantCall {
  changes: GrantChange[];
}

export const CAUSE_OPTIONS = { ...SESSION_OPTIONS, by: anything, meta: anything };

const PLACE_OPTIONS: Expectations<PlaceOptions> = { ...CAUSE_OPTIONS, in: anything };

const GRANT_OPTIONS: Expectations<GrantOptions> = { ...PLACE_OPTIONS, expiresAt: anything };

function readCall(who: unknown, options: PlaceOptions): Omit<GrantCall, 'graph'> & { place: Ref | null } {
  const holder = readSubject(who, 'holder');
  const place = readSubjectOption(options, 'in') ?? null;
  const cause = readGrantCause(options);
  return { context: contextOf([holder, place, cause.by], options), holder, place, cause };
}

function readExpiry({ expiresAt }: GrantOptions): Date | null {
  return expiresAt == null ? null : readDate('expiresAt', expiresAt);
}

/** Throws unless the roles or permissions exist, and can be given in a place. Gives the roles. */
export async function assertGrantable(
  context: Context,
  kind: GrantKind,
  ids: readonly string[],
  place: Identity | null,
): Promise<RoleGraph> {
  if (kind === 'permission') {
    await assertPermissions(context, ids, kind);
    return toGraph([]);
  }
  const graph = await loadRolesWithParents(context, ids);
  for (const id of ids) {
    if (id === ADMINISTRATOR && place)
      throw fieldError('in', 'administrator holds everywhere, and cannot be granted "in" something.');
    if (id !== ADMINISTRATOR && BUILT_IN.has(id))
      throw fieldError(kind, `${describeValue(id)} comes with being signed in or not, and cannot be granted.`);
    if (!graph.has(id)) throw unknownRole(id);
    await assertFitsPlace(context, graph, id, place);
  }
  return graph;
}

const nameOf = (verb: string, kind: GrantKind): string => `${verb}${kind === 'role' ? 'Role' : 'Permission'}()`;

export async function planGiving(who: unknown, kind: GrantKind, what: unknown, options?: GrantOptions): Promise<Plan> {
  const checked = checkOptions(nameOf('add', kind), options, GRANT_OPTIONS);
  const { place, ...call } = readCall(who, checked);
  const [ids, end] = [readIdList(kind, toList(what)), readExpiry(checked)];
  const graph = await assertGrantable(call.context, kind, ids, place);
  return { ...call, graph, changes: ids.map((id) => ({ kind, id, place, end })) };
}

/** A grant that exists can be removed wherever it is. Otherwise a wrong place is an error, as a forgotten `in` is. */
export async function assertCouldExist(call: GrantCall, change: GrantChange): Promise<void> {
  const { context, holder, graph } = call;
  const misfit = change.kind === 'role' && (await misfitOf(context, graph, change.id, change.place));
  if (misfit && !(await grants.exists(context, filterOfChange(holder, change)))) throw misfit;
}

export async function planTaking(who: unknown, kind: GrantKind, what: unknown, options?: PlaceOptions): Promise<Plan> {
  const { place, ...call } = readCall(who, checkOptions(nameOf('remove', kind), options, PLACE_OPTIONS));
  const change = { kind, id: readId(kind, what), place, end: 'now' } as const;
  const graph = await loadRolesWithParents(call.context, kind === 'role' ? [change.id] : []);
  await assertCouldExist({ ...call, graph }, change);
  return { ...call, graph, changes: [change] };
}

export function takingOf(row: GrantRow): GrantChange {
  const kind = row.role === null ? 'permission' : 'role';
  // An expired grant is taken with no question asked, so it has to be left alone if it is renewed meanwhile.
  const formerEnd = endOfGrant(row) <= Date.now() ? row.expires_at : undefined;
  return { kind, id: row[kind] ?? '', place: placeOfGrant(row), end: 'now', formerEnd };
}

/** The grants with `keepOne` come first. If a race makes one of them the last, nothing else has been taken yet. */
export function takingsOf(graph: RoleGraph, rows: readonly GrantRow[]): GrantChange[] {
  const rank = ({ role }: GrantRow): number => (keptRolesIn(graph, role).length > 0 ? 0 : 1);
  return rows.toSorted((one, other) => rank(one) - rank(other)).map(takingOf);
}

/**
 * It removes before it adds, so that an interruption leaves too little and never too much. Grants that stay keep their
 * expiry, unless the call gives `expiresAt`.
 */
export async function planSync(who: unknown, kind: GrantKind, what: unknown, options?: GrantOptions): Promise<Plan> {
  const checked = checkOptions(kind === 'role' ? 'syncRoles()' : 'syncPermissions()', options, GRANT_OPTIONS);
  const { place, ...call } = readCall(who, checked);
  const { context, holder } = call;
  const [ids, end] = [readIdList(`${kind}s`, what), readExpiry(checked)];
  const here = { ...typeAndId('holder', holder), ...granting(kind, { $gte: '' }), ...placedIn(place) };
  const rows = await grants.find(context, here);
  const going = rows.filter((row) => !ids.some((id) => id === row[kind]));
  const isAsWanted = (row: GrantRow): boolean =>
    checked.expiresAt === undefined ? endOfGrant(row) > Date.now() : endOfGrant(row) === (end?.getTime() ?? Infinity);
  const held = new Set(rows.filter(isAsWanted).map((row) => row[kind]));
  const wanted = ids.filter((id) => !held.has(id));
  const graph = new Map([
    ...(await assertGrantable(context, kind, wanted, place)),
    ...(await loadRolesWithParents(
      context,
      going.flatMap(({ role }) => role ?? []),
    )),
  ]);
  const givings = wanted.map((id) => ({ kind, id, place, end }));
  // One who swaps a role with `keepOne` for another that gives it needs the new one first, as her own successor.
  const succeeds = ({ id }: GrantChange): boolean => kind === 'role' && keptRolesIn(graph, id).length > 0;
  const changes = [
    ...givings.filter(succeeds),
    ...takingsOf(graph, going),
    ...givings.filter((each) => !succeeds(each)),
  ];
  return { ...call, graph, changes };
}

export function filterOfChange(holder: Identity, { kind, id, place, formerEnd }: GrantChange): Filter {
  return {
    ...typeAndId('holder', holder),
    ...granting(kind, id),
    ...placedIn(place),
    ...withoutUndefined({ expires_at: formerEnd }),
  };
}

/** Writes a grant, and gives the function that announces it unless it was there already. */
async function storeGrant(
  call: GrantCall,
  change: GrantChange,
  expires_at: Date | null,
): Promise<(() => void) | undefined> {
  const { context, holder, cause } = call;
  const filter = filterOfChange(holder, change);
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
  if (before && before.expires_at?.getTime() === expires_at?.getTime()) return undefined;
  const row = withoutUndefined({ ...(before ?? fresh), expires_at, updated_at: now, ...caused });
  return () => {
    announce(context, `${change.kind}Added`, toGrantRecord(row), before && toGrantRecord(before), cause);
  };
}

/**
 * Undoes a grant whose role was deleted while it was being given. A dangling grant would take effect if a role with
 * that id were created later.
 */
async function assertStillExists({ context, holder }: GrantCall, change: GrantChange): Promise<void> {
  const { kind, id } = change;
  if (id === ADMINISTRATOR || (await (kind === 'role' ? roles : permissions).exists(context, { _id: id }))) return;
  await grants.remove(context, filterOfChange(holder, change));
  throw kind === 'role' ? unknownRole(id) : unknownPermission(id, kind);
}

/** Makes one change, judges nothing but `keepOne`, and tells whether anything changed. */
export async function changeGrant(call: GrantCall, change: GrantChange): Promise<boolean> {
  const { context, holder, cause, graph } = call;
  const { kind, id, end } = change;
  const filter = filterOfChange(holder, change);
  const isKept = kind === 'role' && keptRolesIn(graph, id).length > 0;
  if (end !== null && (isKept || (end !== 'now' && change.formerEnd !== undefined))) {
    const hasChanged = await endKeepingOne({ context, filter, end, cause });
    if (hasChanged && end !== 'now') await assertStillExists(call, change);
    return hasChanged;
  }
  if (end === 'now') return removeGrant(context, filter, cause);
  const announceIt = await storeGrant(call, change, end);
  if (!announceIt) return false;
  await assertStillExists(call, change);
  announceIt();
  return true;
}
