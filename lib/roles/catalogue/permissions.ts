import type { Context } from '../../core/db/context';
import type { Table } from '../../core/db/table';
import { fieldError } from '../../core/errors';
import { anything, checkOptions } from '../../core/validation/check-options';
import { readName } from '../../core/validation/read-input';
import { describeValue } from '../../core/values';
import { idFromName, readId, readNewId } from '../names';
import { removeGrants } from '../removal';
import { granting, type GrantKind, type PermissionRow, permissions, roles } from '../rows';

/** Something that a role or a holder may be allowed to do. */
export interface PermissionRecord {
  /** Never changes. */
  id: string;
  name: string;
}

/** What a new permission is made from. */
export interface PermissionFields {
  name: string;
  /** The machine name of `name` when left out. */
  id?: string;
}

export const NAMED_FIELDS = { id: anything, name: anything };

function toRecord({ _id, name }: PermissionRow): PermissionRecord {
  return { id: _id, name };
}

function unknownPermission(id: string, field: string): Error {
  return fieldError(
    field,
    `There is no permission with the id ${describeValue(id)}. Pass its id and not its name, or create it first.`,
    'UNKNOWN_PERMISSION',
  );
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

export function alreadyThere(kind: GrantKind, id: string): Error {
  return fieldError('name', `There is a ${kind} with the id ${describeValue(id)} already.`, 'IN_USE');
}

/** An upsert, since a duplicate key would abort the caller's transaction. */
export async function insertNew<Row extends PermissionRow>(
  context: Context,
  table: Table<Row>,
  kind: GrantKind,
  { _id, ...rest }: Row,
): Promise<void> {
  const before = await table.change(
    context,
    { filter: { _id }, update: { $setOnInsert: rest }, upsert: true },
    'before',
  );
  if (before) throw alreadyThere(kind, _id);
}

export async function missingPermissions(context: Context, ids: readonly string[]): Promise<string[]> {
  if (ids.length === 0) return [];
  const found = new Set((await permissions.find(context, { _id: { $in: ids } })).map(({ _id }) => _id));
  return ids.filter((id) => !found.has(id));
}

export async function assertPermissions(context: Context, ids: readonly string[], field: string): Promise<void> {
  const [unknown] = await missingPermissions(context, ids);
  if (unknown !== undefined) throw unknownPermission(unknown, field);
}

/** Adds those that are missing, and leaves the names of the others alone. */
export async function ensurePermissions(context: Context, rows: readonly PermissionRow[]): Promise<void> {
  const upserts = rows.map(({ _id, name }) => ({ filter: { _id }, update: { $setOnInsert: { name } }, upsert: true }));
  await permissions.changeEach(context, upserts);
}

export async function createPermission(context: Context, fields: PermissionFields): Promise<PermissionRecord> {
  const row = readNamed(checkOptions('Permission.create()', fields, NAMED_FIELDS));
  await insertNew(context, permissions, 'permission', row);
  return toRecord(row);
}

export async function findPermission(context: Context, id: unknown): Promise<PermissionRecord | null> {
  const row = await permissions.findOne(context, { _id: readId('permission', id) });
  return row ? toRecord(row) : null;
}

export async function allPermissions(context: Context): Promise<PermissionRecord[]> {
  return (await permissions.find(context, {}, { sort: { _id: 1 } })).map(toRecord);
}

export async function updatePermission(
  context: Context,
  permission: unknown,
  fields: Partial<PermissionFields>,
): Promise<PermissionRecord> {
  const id = readId('permission', permission);
  const $set = readRenaming(id, checkOptions('Permission.update()', fields, NAMED_FIELDS));
  const row = await permissions.change(context, { filter: { _id: id }, update: { $set } }, 'after');
  if (!row) throw unknownPermission(id, 'permission');
  return toRecord(row);
}

/**
 * Deletes a role or a permission with its uses. They go first, so that an interruption leaves none behind, and again
 * afterwards, for one that was added in between.
 */
export async function deleteWithUses(context: Context, kind: GrantKind, id: string): Promise<boolean> {
  const list = kind === 'role' ? 'inherits' : 'permissions';
  const removeUses = async (): Promise<void> => {
    await removeGrants(context, granting(kind, id));
    await roles.changeAll(context, { [list]: id }, { $pull: { [list]: id } });
  };
  await removeUses();
  const removed = await (kind === 'role' ? roles : permissions).remove(context, { _id: id });
  await removeUses();
  return removed !== undefined;
}
