// Creating, renaming and deleting, which are alike for roles and permissions.
import type { Context } from '../../core/db/context';
import { fieldError, notFound } from '../../core/errors';
import { createPermission, deleteWithUses, readNamed, updatePermission } from '../../roles/catalogue/permissions';
import { changeRole, createRole } from '../../roles/catalogue/roles';
import { machineName } from '../../roles/names';
import { type Kind, type PermissionRow, permissions, type RoleRow } from '../../roles/rows';
import { assertNo, type Visit } from '../authority';
import { byName } from '../pagination';

export async function loadPermissions(context: Context): Promise<PermissionRow[]> {
  return byName(await permissions.find(context, {}));
}

export async function findEntry(
  { context, authority }: Visit,
  kind: Kind,
  id: string,
): Promise<PermissionRow | undefined> {
  return kind === 'role' ? authority.graph.get(id) : permissions.findOne(context, { _id: id });
}

/** The role or the permission that an address names. */
export async function entryAt(visit: Visit, kind: Kind, id: string): Promise<PermissionRow> {
  const entry = await findEntry(visit, kind, id);
  if (!entry) throw notFound(kind);
  return entry;
}

export function gone(kind: Kind, field: string, id: string): Error {
  const code = kind === 'role' ? 'UNKNOWN_ROLE' : 'UNKNOWN_PERMISSION';
  return fieldError(field, `There is no ${kind} “${id}”. Someone may have deleted it.`, code);
}

/** The role that a form names. */
export function postedRole({ authority }: Visit, field: string, id: string): RoleRow {
  const role = authority.graph.get(id);
  if (!role) throw gone('role', field, id);
  return role;
}

function readEntry(name: string, id: string | undefined): PermissionRow {
  if (name.trim() === '') throw fieldError('name', 'Enter a name.');
  return readNamed({ name, id });
}

/** A check `by: 'name'` would take a permission for its namesake, and a person would do so with a role. */
async function assertNameIsFree(visit: Visit, kind: Kind, name: string, own?: PermissionRow): Promise<void> {
  const keyOf = (text: string): string => machineName(text) || text;
  const key = keyOf(name);
  if (own && keyOf(own.name) === key) return;
  const all = kind === 'role' ? [...visit.authority.graph.values()] : await permissions.find(visit.context, {});
  const other = all.find((row) => row._id !== own?._id && [row.name, row._id].map(keyOf).includes(key));
  if (other) throw fieldError('name', `That name is taken by the ${kind} “${other.name}” (${other._id}).`, 'IN_USE');
}

/** Its maker does not come to hold it, so an id that the application's code checks already opens nothing. */
export async function createEntry(visit: Visit, kind: Kind, name: string, id: string): Promise<PermissionRow> {
  const entry = readEntry(name, id.trim() || undefined);
  await assertNameIsFree(visit, kind, entry.name);
  if (await findEntry(visit, kind, entry._id)) {
    throw fieldError('id', `There is a ${kind} with the id “${entry._id}” already.`, 'IN_USE');
  }
  await (kind === 'role' ? createRole : createPermission)(visit.context, { id: entry._id, name: entry.name });
  return entry;
}

export async function renameEntry(visit: Visit, kind: Kind, entry: PermissionRow, text: string): Promise<string> {
  assertNo(visit.authority.toEdit(kind, entry));
  const { name } = readEntry(text, entry._id);
  await assertNameIsFree(visit, kind, name, entry);
  await (kind === 'role' ? changeRole : updatePermission)(visit.context, entry._id, { name });
  return name;
}

export async function deleteEntry({ context, authority }: Visit, kind: Kind, entry: PermissionRow): Promise<void> {
  assertNo(authority.toDelete(kind, entry));
  await deleteWithUses(context, kind, entry._id);
}
