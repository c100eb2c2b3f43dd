// What roles and permissions have in common: an id and a name, and how they are inserted and deleted.
import type { Connection } from 'mongoose';
import type { Context } from '../../core/db/context';
import type { Table } from '../../core/db/table';
import { fieldError } from '../../core/errors';
import { shared } from '../../core/shared-state';
import { aListOf, aName, anything } from '../../core/validation/expectations';
import { readName } from '../../core/validation/read-input';
import { describeValue, toList, unique } from '../../core/values';
import type { GrantCause } from '../causes';
import { idFromName, readNewId } from '../names';
import { removeGrants } from '../removal';
import {
  BUILT_IN,
  granting,
  type GrantKind,
  isOwnRole,
  type PermissionRow,
  permissions,
  ROLE_LIST,
  type RoleRow,
  roles,
  SHARED_ROLES,
} from '../rows';
import { announcingChanges } from './announce';
import type { PermissionFields } from './permissions';

export const NAMED_FIELDS = { id: anything, name: anything };

export interface Placing {
  places?: string[] | null;
  keep_one?: boolean;
}

/** The roles and permissions that were seen to exist, until this process deletes one. */
const seen = shared('roles and permissions seen', () => ({ on: new WeakMap<Connection, Set<string>>() }));

/** Whether a role or a permission exists. One that does is asked for only once. */
export async function isKnownToExist(context: Context, kind: GrantKind, id: string): Promise<boolean> {
  const key = `${kind} ${id}`;
  if ((kind === 'role' && BUILT_IN.has(id)) || seen.on.get(context.connection)?.has(key)) return true;
  if (!(await (kind === 'role' ? roles : permissions).exists(context, { _id: id }))) return false;
  seen.on.set(context.connection, new Set(seen.on.get(context.connection)).add(key));
  return true;
}

export function readNamed(fields: Partial<PermissionFields>): PermissionRow {
  const name = readName('name', fields.name).trim();
  return { _id: fields.id === undefined ? idFromName('name', name) : readNewId('id', fields.id), name };
}

/** The `name` of an update, which may repeat the id but not change it. */
export function readRenaming(id: string, fields: Partial<PermissionFields>): { name?: string } {
  if (fields.id !== undefined && fields.id !== id) throw fieldError('id', 'An id never changes.');
  return fields.name === undefined ? {} : { name: readName('name', fields.name).trim() };
}

/** Everyone holds a built-in role, or everything with it, so none can make a member. */
export function readMembership(id: string, value: unknown): boolean | undefined {
  if (value !== undefined && typeof value !== 'boolean') {
    throw fieldError('membership', `"membership" must be true or false, but got ${describeValue(value)}.`);
  }
  if (value && BUILT_IN.has(id))
    throw fieldError('membership', `${describeValue(id)} is built in, and cannot be a membership.`);
  return value;
}

/** Reads `places` and `keepOne`, where they are given. `null` takes `places` off, and `false` `keepOne`. */
export function readPlacing(id: string, fields: { places?: unknown; keepOne?: unknown }): Placing {
  const { places, keepOne } = fields;
  if (keepOne !== undefined && typeof keepOne !== 'boolean')
    throw fieldError('keepOne', `"keepOne" must be true or false, but got ${describeValue(keepOne)}.`);
  if (places != null && !(aListOf('', aName).test(places) && toList(places).length > 0))
    throw fieldError('places', `"places" must be a list of one or more model names, but got ${describeValue(places)}.`);
  if ((keepOne === true || places != null) && BUILT_IN.has(id))
    throw fieldError(keepOne ? 'keepOne' : 'places', `${describeValue(id)} is built in, and holds everywhere.`);
  return { places: places && unique(places as string[]), keep_one: keepOne } as Placing;
}

/** The fields of a new role's row. */
export function placingFields({ places, keep_one }: Placing): Pick<RoleRow, 'places' | 'keep_one'> {
  return { ...(places && { places }), ...(keep_one && { keep_one }) };
}

export function alreadyThere(kind: GrantKind, id: string): Error {
  return fieldError('name', `There is a ${kind} with the id ${describeValue(id)} already.`, 'IN_USE');
}

/**
 * Inserts a row, or throws `IN_USE`. It is an upsert, since a duplicate key error would abort the caller's transaction.
 */
export async function insertNew<Row extends PermissionRow>(
  context: Context,
  table: Table<Row>,
  kind: GrantKind,
  { _id, ...rest }: Row,
): Promise<void> {
  await announcingChanges(context, kind, { _id }, async () => {
    const before = await table.change(
      context,
      { filter: { _id }, update: { $setOnInsert: rest }, upsert: true },
      'before',
    );
    if (before) throw alreadyThere(kind, _id);
  });
}

/**
 * Deletes a role or a permission with all its uses. The uses are removed first, so that an interruption leaves none
 * dangling, and again afterwards, in case one was added in between.
 */
export async function deleteWithUses(
  context: Context,
  kind: GrantKind,
  id: string,
  cause?: GrantCause,
): Promise<boolean> {
  const list = ROLE_LIST[kind];
  const removeUses = async (): Promise<void> => {
    await removeGrants(context, granting(kind, id), cause);
    if (kind === 'role' && isOwnRole(id)) return;
    // Own roles inherit nothing.
    const filter = { [list]: id, ...(kind === 'role' && SHARED_ROLES) };
    await announcingChanges(context, 'role', filter, () => roles.changeAll(context, filter, { $pull: { [list]: id } }));
  };
  await removeUses();
  const removed = await announcingChanges(context, kind, { _id: id }, () =>
    (kind === 'role' ? roles : permissions).remove(context, { _id: id }),
  );
  await removeUses();
  seen.on = new WeakMap();
  return removed !== undefined;
}
