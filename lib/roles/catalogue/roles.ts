import type { Context } from '../../core/db/context';
import { TiesError } from '../../core/errors';
import type { PermissionName, RoleName } from '../../core/names';
import { checkOptions } from '../../core/validation/check-options';
import { anything } from '../../core/validation/expectations';
import { describeValue, type Dictionary } from '../../core/values';
import { type IdOrRecord, readId, readIdList } from '../names';
import { assertInheritable, loadGraph, unknownRole } from '../resolution/inheritance';
import { BUILT_IN, newRole, type RoleRow, roles } from '../rows';
import { announcingChanges } from './announce';
import {
  alreadyThere,
  deleteWithUses,
  insertNew,
  NAMED_FIELDS,
  readMembership,
  readNamed,
  readRenaming,
} from './common';
import { assertPermissions, type PermissionFields } from './permissions';
import { confirmParents, dropDeleted } from './race-repair';

/** What a new role is made from. */
export interface RoleFields extends PermissionFields {
  permissions?: readonly IdOrRecord<PermissionName>[];
  /** The roles whose permissions it has too. */
  inherits?: readonly IdOrRecord<RoleName>[];
  /** Whoever holds this role in a subject also holds what that subject holds. */
  membership?: boolean;
}

/** A change to a list of ids. Unlike `set`, `add` and `remove` keep what someone else changes at the same time. */
export interface ListChange {
  set?: string[];
  add?: string[];
  remove?: string[];
}

export interface RoleChange {
  name?: string;
  permissions?: ListChange;
  inherits?: ListChange;
  membership?: boolean;
}

const ROLE_FIELDS = { ...NAMED_FIELDS, permissions: anything, inherits: anything, membership: anything };

export async function findRole(context: Context, role: unknown): Promise<RoleRow | undefined> {
  const id = readId('role', role);
  return (await roles.findOne(context, { _id: id })) ?? (BUILT_IN.has(id) ? newRole(id) : undefined);
}

export async function createRole(context: Context, fields: RoleFields): Promise<RoleRow> {
  const checked = checkOptions('Role.create()', fields, ROLE_FIELDS);
  const named = readNamed(checked);
  const row: RoleRow = {
    ...named,
    permissions: readIdList('permissions', checked.permissions ?? []),
    inherits: readIdList('inherits', checked.inherits ?? []),
    defined: false,
    ...(readMembership(named._id, checked.membership) && { membership: true }),
  };
  if (BUILT_IN.has(row._id)) throw alreadyThere('role', row._id);
  await assertPermissions(context, row.permissions, 'permissions');
  if (row.inherits.length > 0) assertInheritable(await loadGraph(context), row._id, row.inherits);
  await insertNew(context, roles, 'role', row);
  return dropDeleted(context, row, row);
}

function addedBy({ set = [], add = [] }: ListChange = {}): string[] {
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
    return dropDeleted(context, await writeRole(context, id, change), given);
  });
}

export async function updateRole(context: Context, role: unknown, fields: Partial<RoleFields>): Promise<RoleRow> {
  const id = readId('role', role);
  const checked = checkOptions('Role.update()', fields, ROLE_FIELDS);
  const listOf = (field: 'permissions' | 'inherits'): ListChange =>
    checked[field] === undefined ? {} : { set: readIdList(field, checked[field]) };
  const lists = { permissions: listOf('permissions'), inherits: listOf('inherits') };
  return changeRole(context, id, {
    ...readRenaming(id, checked),
    ...lists,
    membership: readMembership(id, checked.membership),
  });
}

export async function deleteRole(context: Context, role: unknown): Promise<boolean> {
  const id = readId('role', role);
  if (BUILT_IN.has(id))
    throw new TiesError('IN_USE', `The role ${describeValue(id)} is built in, and cannot be deleted.`);
  return deleteWithUses(context, 'role', id);
}
