// Creates, renames and deletes roles and permissions. An "item" is either of the two.

import { recorded } from '../activity/record';
import { named } from '../activity/rows';
import { fieldError } from '../core/errors';
import { deleteWithUses } from '../roles/catalogue/common';
import { createPermission, updatePermission } from '../roles/catalogue/permissions';
import { changeRole, createRole } from '../roles/catalogue/roles';
import { comparableName } from '../roles/names';
import { loadGraph, resolveRoles, type RoleGraph, rolesContaining } from '../roles/resolution/inheritance';
import { granting, type GrantKind, grants, newRole, type PermissionRow, permissions, unexpired } from '../roles/rows';
import { causeOf, type Changer, judge, type SignedInUser } from './changer';
import { assertNoObjection, type Objection } from './objections';

/** A user's roles were loaded with her authority, so only a system account needs a query. */
async function rolesFor({ context, authority }: Changer): Promise<RoleGraph> {
  return authority?.graph ?? loadGraph(context);
}

export async function findItem(changer: Changer, kind: GrantKind, id: string): Promise<PermissionRow | undefined> {
  return kind === 'role' ? (await rolesFor(changer)).get(id) : permissions.findOne(changer.context, { _id: id });
}

/**
 * Refuses a name that another item has as its name or id. A check `by: 'name'` would confuse two such permissions, and
 * a person two such roles.
 */
export async function assertNameIsFree(
  changer: Changer,
  kind: GrantKind,
  name: string,
  own?: PermissionRow,
): Promise<void> {
  const key = comparableName(name);
  if (own && comparableName(own.name) === key) return;
  const all = kind === 'role' ? [...(await rolesFor(changer)).values()] : await permissions.find(changer.context, {});
  const other = all.find((row) => row._id !== own?._id && [row.name, row._id].map(comparableName).includes(key));
  if (other) throw fieldError('name', `That name is taken by the ${kind} “${other.name}” (${other._id}).`, 'IN_USE');
}

/**
 * Creates a role or a permission. Nothing is asked of its creator: she is not granted it, so she gains nothing by
 * choosing an id that the application already checks.
 */
export async function createItem(changer: Changer, kind: GrantKind, item: PermissionRow): Promise<PermissionRow> {
  await assertNameIsFree(changer, kind, item.name);
  if (await findItem(changer, kind, item._id)) {
    throw fieldError('id', `There is a ${kind} with the id “${item._id}” already.`, 'IN_USE');
  }
  const create = (): Promise<unknown> =>
    kind === 'role'
      ? createRole(changer.context, { ...newRole(item._id), ...item })
      : createPermission(changer.context, item);
  await recorded(changer, { action: 'created', item: named(kind, item) }, create);
  return item;
}

export async function renameItem(changer: Changer, kind: GrantKind, item: PermissionRow, name: string): Promise<void> {
  judge(changer, ({ authority }) => authority.objectionToEdit(kind, item));
  await assertNameIsFree(changer, kind, name, item);
  const rename = (): Promise<unknown> =>
    (kind === 'role' ? changeRole : updatePermission)(changer.context, item._id, { name });
  if (name !== item.name)
    await recorded(
      changer,
      { action: 'renamed', item: named(kind, { ...item, name }), former_name: item.name },
      rename,
    );
}

/**
 * Adds to `objectionToDelete` the one rule that needs a query. A role such as `banned` has no permissions, and means
 * whatever the application's code makes of it, so a user's permissions cannot show that she may take it away. While
 * anyone holds such a role, only a permanent administrator may delete it.
 */
export async function objectionToDeleteItem(
  { context, authority }: SignedInUser,
  kind: GrantKind,
  item: PermissionRow,
): Promise<Objection> {
  const objection = authority.objectionToDelete(kind, item);
  if (objection !== undefined || kind === 'permission' || authority.isLastingAdministrator) return objection;
  if (resolveRoles(authority.graph, [item._id]).permissions.size > 0) return undefined;
  const ids = [item, ...rolesContaining(authority.graph, kind, item._id)].map(({ _id }) => _id);
  const isGranted = await grants.exists(context, { ...granting(kind, { $in: ids }), ...unexpired() });
  return isGranted ? `Someone holds “${item.name}”, and you cannot take it away.` : undefined;
}

/** Deletes a role or a permission with all its grants, and removes it from every role that has it. */
export async function deleteItem(changer: Changer, kind: GrantKind, item: PermissionRow): Promise<void> {
  if (changer.authority) assertNoObjection(await objectionToDeleteItem(changer, kind, item));
  await recorded(changer, { action: 'deleted', item: named(kind, item) }, () =>
    deleteWithUses(changer.context, kind, item._id, causeOf(changer)),
  );
}
