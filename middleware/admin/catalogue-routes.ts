// The routes that roles and permissions have in common.
import type { Router } from 'express';
import { createPostedItem, renamePostedItem, requireItem } from '../../lib/admin/catalogue/edit';
import { type ListedHolder, listGrants, lossOf, rolesWith } from '../../lib/admin/catalogue/holders';
import { createMissingPermissions, listMissingPermissions } from '../../lib/admin/catalogue/missing';
import { listPermissions, listRoles } from '../../lib/admin/catalogue/overviews';
import type { NumberedPage } from '../../lib/admin/pagination';
import { deleteItem, objectionToDeleteItem } from '../../lib/delegation/catalogue';
import { opens } from '../../lib/delegation/changer';
import type { Objection } from '../../lib/delegation/objections';
import { granting, type GrantKind, type PermissionRow, type RoleRow } from '../../lib/roles/rows';
import type { AdminCall, Outcome, Pages } from './pages';
import { counted, type View } from './render';

interface ItemDetails {
  kind: GrantKind;
  item: PermissionRow;
  objections: { edit: Objection; delete: Objection };
  roles: RoleRow[];
  /** Only for those who may see the users. */
  holders?: NumberedPage<ListedHolder>;
}

export async function itemDetails(call: AdminCall, kind: GrantKind): Promise<ItemDetails> {
  const { authority, id, query } = call;
  const item = await requireItem(call, kind, id);
  return {
    kind,
    item,
    objections: { edit: authority.objectionToEdit(kind, item), delete: await objectionToDeleteItem(call, kind, item) },
    roles: rolesWith(call, kind, id),
    holders: opens(authority, 'users')
      ? await listGrants(call, granting(kind, id), query.page('holder_page'))
      : undefined,
  };
}

export function addCatalogueRoutes(
  router: Router,
  pages: Pages,
  kind: GrantKind,
  showItem: (call: AdminCall) => Promise<View>,
): void {
  async function showList(call: AdminCall): Promise<View> {
    const query = call.query.list();
    const list = kind === 'role' ? listRoles(call, query) : await listPermissions(call, query);
    const missing = kind === 'permission' ? await listMissingPermissions(call) : [];
    return ['catalogue', { kind, search: query.search, list, missing }];
  }

  async function showConfirmation(call: AdminCall): Promise<View> {
    const item = await requireItem(call, kind, call.id);
    const objection = await objectionToDeleteItem(call, kind, item);
    return ['delete', { kind, item, objection, loss: objection ? undefined : await lossOf(call, kind, call.id) }];
  }

  async function create(call: AdminCall): Promise<Outcome> {
    const { _id, name } = await createPostedItem(call, kind, call.form.text('name'), call.form.text('id'));
    return { to: call.links.item(kind, _id), notice: `Created the ${kind} “${name}”.` };
  }

  async function rename(call: AdminCall): Promise<Outcome> {
    const name = await renamePostedItem(call, kind, await requireItem(call, kind, call.id), call.form.text('name'));
    return { to: call.links.item(kind, call.id), notice: `Renamed the ${kind} to “${name}”.` };
  }

  async function remove(call: AdminCall): Promise<Outcome> {
    const item = await requireItem(call, kind, call.id);
    await deleteItem(call, kind, item);
    return { to: call.links.list(kind), notice: `Deleted the ${kind} “${item.name}”.` };
  }

  async function createMissing(call: AdminCall): Promise<Outcome> {
    const count = await createMissingPermissions(call, call.form.all('permission'));
    return { to: call.links.list(kind), notice: `Created ${counted(count, 'permission')}.` };
  }

  if (kind === 'permission') router.post('/missing-permissions', pages.change(createMissing, showList));
  router.route(`/${kind}s`).get(pages.show(showList)).post(pages.change(create, showList));
  router.route(`/${kind}s/:id`).get(pages.show(showItem)).post(pages.change(rename, showItem));
  router.route(`/${kind}s/:id/delete`).get(pages.show(showConfirmation)).post(pages.change(remove, showConfirmation));
}

export function addPermissionRoutes(router: Router, pages: Pages): void {
  addCatalogueRoutes(router, pages, 'permission', async (call) => ['item', await itemDetails(call, 'permission')]);
}
