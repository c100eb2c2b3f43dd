// The routes that roles and permissions have in common.
import type { Router } from 'express';
import type { Objection } from '../../lib/admin/authority';
import { createEntry, deleteEntry, entryAt, renameEntry } from '../../lib/admin/catalogue/edit';
import { listHolders, lossOf, rolesWith } from '../../lib/admin/catalogue/holders';
import { listPermissions, listRoles } from '../../lib/admin/catalogue/overviews';
import type { Label } from '../../lib/admin/labels';
import type { Slice } from '../../lib/admin/pagination';
import type { Kind, PermissionRow, RoleRow } from '../../lib/roles/rows';
import type { AdminCall, Outcome, Pages } from './pages';
import type { View } from './render';

interface EntryDetails {
  kind: Kind;
  entry: PermissionRow;
  objections: { edit: Objection; delete: Objection };
  roles: RoleRow[];
  /** Only for those who may see the users. */
  holders?: Slice<Label>;
}

export async function entryDetails(call: AdminCall, kind: Kind): Promise<EntryDetails> {
  const { authority, id, query } = call;
  const entry = await entryAt(call, kind, id);
  return {
    kind,
    entry,
    objections: { edit: authority.toEdit(kind, entry), delete: authority.toDelete(kind, entry) },
    roles: rolesWith(call, kind, id),
    holders: authority.opens('users') ? await listHolders(call, kind, id, query.page('holder_page')) : undefined,
  };
}

export function addEntryRoutes(
  router: Router,
  pages: Pages,
  kind: Kind,
  showEntry: (call: AdminCall) => Promise<View>,
): void {
  async function showList(call: AdminCall): Promise<View> {
    const query = call.query.list();
    const entries = kind === 'role' ? listRoles(call, query) : await listPermissions(call, query);
    return ['entries', { kind, search: query.search, entries }];
  }

  async function showConfirmation(call: AdminCall): Promise<View> {
    const entry = await entryAt(call, kind, call.id);
    const objection = call.authority.toDelete(kind, entry);
    return ['delete', { kind, entry, objection, loss: objection ? undefined : await lossOf(call, kind, call.id) }];
  }

  async function create(call: AdminCall): Promise<Outcome> {
    const { _id, name } = await createEntry(call, kind, call.form.text('name'), call.form.text('id'));
    return { to: call.links.entry(kind, _id), notice: `Created the ${kind} “${name}”.` };
  }

  async function rename(call: AdminCall): Promise<Outcome> {
    const name = await renameEntry(call, kind, await entryAt(call, kind, call.id), call.form.text('name'));
    return { to: call.links.entry(kind, call.id), notice: `Renamed the ${kind} to “${name}”.` };
  }

  async function remove(call: AdminCall): Promise<Outcome> {
    const entry = await entryAt(call, kind, call.id);
    await deleteEntry(call, kind, entry);
    return { to: call.links.list(kind), notice: `Deleted the ${kind} “${entry.name}”.` };
  }

  router.route(`/${kind}s`).get(pages.show(showList)).post(pages.change(create, showList));
  router.route(`/${kind}s/:id`).get(pages.show(showEntry)).post(pages.change(rename, showEntry));
  router.route(`/${kind}s/:id/delete`).get(pages.show(showConfirmation)).post(pages.change(remove, showConfirmation));
}

export function addPermissionRoutes(router: Router, pages: Pages): void {
  addEntryRoutes(router, pages, 'permission', async (call) => ['entry', await entryDetails(call, 'permission')]);
}
