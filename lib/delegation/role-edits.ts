// Changes which permissions a role has, and which roles it inherits from.

import { recorded } from '../activity/record';
import { named, type NamedItem } from '../activity/rows';
import { changeRole } from '../roles/catalogue/roles';
import { type GrantKind, type PermissionRow, ROLE_LIST, type RoleRow } from '../roles/rows';
import type { Authority } from './authority';
import { type Changer, judge } from './changer';
import { firstObjection, type Objection } from './objections';

/** The permissions, or with `kind: 'role'` the parents, to add to one role and to remove from it. */
export interface RoleEdit {
  role: RoleRow;
  kind: GrantKind;
  add: PermissionRow[];
  remove: PermissionRow[];
}

function objectionToEditPermissions(authority: Authority, { role, add, remove }: RoleEdit): Objection {
  return (
    firstObjection(
      add,
      (row) => authority.objectionToReshape(role) ?? authority.objectionToHandOut('permission', row),
    ) ??
    // Whoever may edit a role holds all its permissions, so there is no need to ask whether she holds these.
    firstObjection(remove, ({ _id }) => authority.objectionToTakeFrom(role, _id))
  );
}

function objectionToEditParents(authority: Authority, { role, add, remove }: RoleEdit): Objection {
  // A parent that has been deleted gives nothing, so she need not hold it to remove it.
  const existing = remove.filter(({ _id }) => authority.graph.has(_id));
  return (
    authority.objectionToReshape(role) ??
    firstObjection(add, (parent) => authority.objectionToHandOut('role', parent)) ??
    firstObjection(existing, (parent) => authority.objectionUnlessHeld('role', parent)) ??
    firstObjection([...add, ...existing], (parent) => authority.objectionToChangeMemberships(parent))
  );
}

export function objectionToEditRole(authority: Authority, edit: RoleEdit): Objection {
  return (edit.kind === 'role' ? objectionToEditParents : objectionToEditPermissions)(authority, edit);
}

/** Checks all the edits before it saves the first. Each edit that changes something gets one entry in the activity. */
export async function editRoles(changer: Changer, edits: readonly RoleEdit[]): Promise<void> {
  for (const edit of edits) judge(changer, ({ authority }) => objectionToEditRole(authority, edit));
  for (const { role, kind, add, remove } of edits) {
    const has = ({ _id }: PermissionRow): boolean => role[ROLE_LIST[kind]].includes(_id);
    // Leave out what someone else has added or removed already, so that the entry lists only real changes.
    const [added, removed] = [add.filter((row) => !has(row)), remove.filter(has)].map((rows) =>
      rows.map((row) => named(kind, row)),
    ) as [NamedItem[], NamedItem[]];
    if (added.length + removed.length === 0) continue;
    const lists = { [ROLE_LIST[kind]]: { add: added.map(({ _id }) => _id), remove: removed.map(({ _id }) => _id) } };
    await recorded(changer, { action: 'edited', item: named('role', role), added, removed }, () =>
      changeRole(changer.context, role._id, lists),
    );
  }
}
