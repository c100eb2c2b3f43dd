import type { Context } from '../../core/db/context';
import { fieldError } from '../../core/errors';
import type { PermissionRecord } from '../../core/record-types';
import { describeValue } from '../../core/values';
import { readId } from '../names';
import { type PermissionRow, permissions } from '../rows';
import { announcingChanges } from './announce';
import { insertNew } from './common';

/** What a new permission is made from. */
export interface PermissionFields {
  name: string;
  /** The machine name of `name` when left out. */
  id?: string;
}

function toRecord({ _id, name }: PermissionRow): PermissionRecord {
  return { id: _id, name };
}

export function unknownPermission(id: string, field: string): Error {
  return fieldError(
    field,
    `There is no permission with the id ${describeValue(id)}.`,
    'UNKNOWN_PERMISSION',
    'Pass its id and not its name, or create it first.',
  );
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
  const filter = { _id: { $in: rows.map(({ _id }) => _id) } };
  await announcingChanges(context, 'permission', filter, () => permissions.changeEach(context, upserts));
}

export async function createPermission(context: Context, row: PermissionRow): Promise<PermissionRecord> {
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
  id: string,
  $set: { name?: string },
): Promise<PermissionRecord> {
  const filter = { _id: id };
  const row = await announcingChanges(context, 'permission', filter, () =>
    permissions.change(context, { filter, update: { $set } }, 'after'),
  );
  if (!row) throw unknownPermission(id, 'permission');
  return toRecord(row);
}
