// A role that belongs to one place, such as the "Support" of one customer. It has a name and permissions, and nothing
// else.

import { mongo } from 'mongoose';
import type { Context } from '../../core/db/context';
import { isDuplicateKey } from '../../core/db/server-errors';
import { fieldError } from '../../core/errors';
import type { Identity } from '../../core/subjects/refs';
import { typeAndId } from '../../core/subjects/row-fields';
import { describeValue, type Dictionary } from '../../core/values';
import { ownRolesOf } from '../resolution/own-roles';
import { newRole, OWN_ROLE_PREFIX, type RoleRow, roles } from '../rows';
import { announcingChanges } from './announce';
import { deleteWithUses } from './common';

const NOT_FOR_OWN_ROLES = ['inherits', 'membership', 'places', 'keepOne'] as const;

export function assertFitsOwnRole(fields: object, also: readonly string[] = []): void {
  const field = [...also, ...NOT_FOR_OWN_ROLES].find((name) => (fields as Dictionary)[name] !== undefined);
  if (field) throw fieldError(field, `A place's own role takes no "${field}".`);
}

/** Names that differ only in letter case or spacing are one name. */
export function nameKeyOf(name: string): string {
  return name.normalize('NFKC').toLowerCase().replace(/\s+/g, ' ');
}

export function newOwnRole(place: Identity, name: string, permissions: string[]): RoleRow {
  const _id = OWN_ROLE_PREFIX + new mongo.ObjectId().toHexString();
  return { ...newRole(_id), name, permissions, ...typeAndId('place', place), name_key: nameKeyOf(name) };
}

function nameIsTaken(name: string): Error {
  return fieldError('name', `There is a role called ${describeValue(name)} here already.`, 'IN_USE');
}

/** It is an upsert, since a duplicate key error would abort the caller's transaction. */
export async function insertOwnRole(context: Context, row: RoleRow): Promise<void> {
  const { place_type, place_id, name_key, ...$setOnInsert } = row;
  const change = { filter: { place_type, place_id, name_key }, update: { $setOnInsert }, upsert: true };
  await announcingChanges(context, 'role', { _id: row._id }, async () => {
    if (await roles.change(context, change, 'before')) throw nameIsTaken(row.name);
  });
}

/** Runs the write that gives an own role a new name, unless another of its place has that. */
export async function renamingOwnRole<Result>(
  context: Context,
  _id: string,
  name: string,
  write: () => Promise<Result>,
): Promise<Result> {
  const { place_type, place_id } = (await roles.findOne(context, { _id })) ?? {};
  const others = { place_type, place_id, name_key: nameKeyOf(name), _id: { $ne: _id } };
  if (place_type !== undefined && (await roles.exists(context, others))) throw nameIsTaken(name);
  return write().catch((error: unknown) => {
    throw isDuplicateKey(error) ? nameIsTaken(name) : error;
  });
}

export async function deleteOwnRolesOf(context: Context, places: readonly Identity[]): Promise<void> {
  for (const { _id } of await ownRolesOf(context, places)) await deleteWithUses(context, 'role', _id);
}
