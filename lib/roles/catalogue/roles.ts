import type { Context } from '../../core/db/context';
import type { PermissionName, RoleName } from '../../core/names';
import { readSubjectOption } from '../../core/subjects/read-subjects';
import type { Ref, Subject } from '../../core/subjects/refs';
import { checkOptions } from '../../core/validation/check-options';
import { anything } from '../../core/validation/expectations';
import { readName } from '../../core/validation/read-input';
import type { Dictionary } from '../../core/values';
import { type IdOrRecord, readId, readIdList } from '../names';
import { assertInheritable, loadGraph, unknownRole } from '../resolution/inheritance';
import { BUILT_IN, isOwnRole, newRole, type RoleRow, roles } from '../rows';
import { announcingChanges } from './announce';
import {
  alreadyThere,
  insertNew,
  NAMED_FIELDS,
  type Placing,
  placingFields,
  readMembership,
  readNamed,
  readPlacing,
  readRenaming,
} from './common';
import { assertFitsOwnRole, insertOwnRole, nameKeyOf, newOwnRole, renamingOwnRole } from './own-roles';
import { assertPermissions, type PermissionFields } from './permissions';
import { confirmParents, dropDeleted } from './race-repair';

/** What a new role is made from. */
export interface RoleFields extends PermissionFields {
  permissions?: readonly IdOrRecord<PermissionName>[];
  /** The roles whose permissions it has too. */
  inherits?: readonly IdOrRecord<RoleName>[];
  /** Whoever holds this role in a subject also holds what that subject holds. */
  membership?: boolean;
  /** The models that it, and any role that inherits it, can be given `in`. `null` is anywhere. */
  places?: readonly string[] | null;
  /** A place that has a holder with no expiry always keeps one. */
  keepOne?: boolean;
  /** Makes it this place's own role, which takes only `name` and `permissions`. */
  in?: Subject;
}

/** A change to a list of ids. Unlike `set`, `add` and `remove` keep what someone else changes at the same time. */
export interface ListChange {
  set?: string[];
  add?: string[];
  remove?: string[];
}

export interface RoleChange extends Placing {
  name?: string;
  permissions?: ListChange;
  inherits?: ListChange;
  membership?: boolean;
}

const ROLE_FIELDS = {
  ...NAMED_FIELDS,
  permissions: anything,
  inherits: anything,
  membership: anything,
  places: anything,
  keepOne: anything,
};

export async function findRole(context: Context, role: unknown): Promise<RoleRow | undefined> {
  const id = readId('role', role);
  return (await roles.findOne(context, { _id: id })) ?? (BUILT_IN.has(id) ? newRole(id) : undefined);
}

/** Reads what `Role.create()` was given. */
export function readNewRole(fields: RoleFields): { row: RoleRow; place?: Ref } {
  const checked = checkOptions('Role.create()', fields, { ...ROLE_FIELDS, in: anything });
  const permissions = readIdList('permissions', checked.permissions ?? []);
  const place = readSubjectOption(checked, 'in');
  if (place) {
    assertFitsOwnRole(checked, ['id']);
    return { row: newOwnRole(place, readName('name', checked.name).trim(), permissions), place };
  }
  const named = readNamed(checked);
  if (BUILT_IN.has(named._id)) throw alreadyThere('role', named._id);
  const row: RoleRow = {
    ...named,
    permissions,
    inherits: readIdList('inherits', checked.inherits ?? []),
    defined: false,
    ...(readMembership(named._id, checked.membership) && { membership: true }),
    ...placingFields(readPlacing(named._id, checked)),
  };
  return { row };
}

export async function createRole(context: Context, row: RoleRow): Promise<RoleRow> {
  await assertPermissions(context, row.permissions, 'permissions');
  if (row.inherits.length > 0) assertInheritable(await loadGraph(context), row._id, row.inherits);
  await (isOwnRole(row._id) ? insertOwnRole(context, row) : insertNew(context, roles, 'role', row));
  return dropDeleted(context, row, row);
}

export function addedBy({ set = [], add = [] }: ListChange = {}): string[] {
  return [...set, ...add];
}

function listAfter(field: string, { set, add = [], remove = [] }: ListChange = {}): Dictionary {
  const before = set ? { $literal: set } : { $ifNull: [`$${field}`, []] };
  const except = (input: unknown, others: unknown): Dictionary => ({
    $filter: { input, cond: { $not: { $in: ['$$this', others] } } },
  });
  return except({ $concatArrays: [before, except({ $literal: add }, before)] }, { $literal: remove });
}

async function writeRole(context: Context, id: string, change: RoleChange): Promise<RoleRow> {
  const $set = {
    name: change.name === undefined ? { $ifNull: ['$name', BUILT_IN.get(id) ?? ''] } : { $literal: change.name },
    permissions: listAfter('permissions', change.permissions),
    inherits: listAfter('inherits', change.inherits),
    defined: { $ifNull: ['$defined', false] },
    ...(change.name !== undefined && isOwnRole(id) && { name_key: { $literal: nameKeyOf(change.name) } }),
    ...(change.places !== undefined && { places: change.places ? { $literal: change.places } : '$$REMOVE' }),
    ...(change.keep_one !== undefined && { keep_one: change.keep_one || '$$REMOVE' }),
    ...(change.membership !== undefined && { membership: change.membership || '$$REMOVE' }),
  };
  const row = await roles.change(
    context,
    { filter: { _id: id }, update: [{ $set }], upsert: BUILT_IN.has(id) },
    'after',
  );
  if (!row) throw unknownRole(id);
  return row;
}

/** Adds parents before the rest of a change is written, so that if they are refused there is nothing else to undo. */
async function addParents(context: Context, id: string, parents: string[]): Promise<void> {
  if (parents.length === 0) return;
  const graph = await loadGraph(context);
  if (!graph.has(id)) throw unknownRole(id);
  assertInheritable(graph, id, parents);
  await writeRole(context, id, { inherits: { add: parents } });
  await confirmParents(context, graph, [{ _id: id, inherits: parents }]);
}

export async function changeRole(context: Context, id: string, change: RoleChange): Promise<RoleRow> {
  const given = { permissions: addedBy(change.permissions), inherits: addedBy(change.inherits) };
  await assertPermissions(context, given.permissions, 'permissions');
  return announcingChanges(context, 'role', { _id: id }, async () => {
    await addParents(context, id, given.inherits);
    const write = (): Promise<RoleRow> => writeRole(context, id, change);
    const row = await (isOwnRole(id) && change.name ? renamingOwnRole(context, id, change.name, write) : write());
    return dropDeleted(context, row, given);
  });
}

/** Reads what `Role.update()` was given. */
export function readRoleChange(id: string, fields: Partial<RoleFields>): RoleChange {
  const checked = checkOptions('Role.update()', fields as Omit<typeof fields, 'in'>, ROLE_FIELDS);
  if (isOwnRole(id)) assertFitsOwnRole(checked);
  const listOf = (field: 'permissions' | 'inherits'): ListChange =>
    checked[field] === undefined ? {} : { set: readIdList(field, checked[field]) };
  return {
    ...readRenaming(id, checked),
    permissions: listOf('permissions'),
    inherits: listOf('inherits'),
    membership: readMembership(id, checked.membership),
    ...readPlacing(id, checked),
  };
}
