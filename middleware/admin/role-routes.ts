import type { Router } from 'express';
import { loadPermissions, requireItem } from '../../lib/admin/catalogue/edit';
import { loadMatrix, type MatrixQuery, saveMatrix } from '../../lib/admin/catalogue/matrix';
import { changeParents, parentChoices } from '../../lib/admin/catalogue/parents';
import { abilitiesOf } from '../../lib/admin/permission-sources';
import { addCatalogueRoutes, itemDetails } from './catalogue-routes';
import type { QueryParameters } from './links';
import type { AdminCall, Outcome, Pages } from './pages';
import { counted, type View } from './render';

const UNCHANGED = 'There was nothing to change.';

async function showRole(call: AdminCall): Promise<View> {
  const { authority, context, form, id } = call;
  const details = await itemDetails(call, 'role');
  const query = call.query.list();
  const abilities = abilitiesOf(authority.graph, await loadPermissions(context), [{ role: id }], query);
  return [
    'item',
    { ...details, search: query.search, abilities, parents: parentChoices(call, id, form.ticks('inherits')) },
  ];
}

async function inherit(call: AdminCall): Promise<Outcome> {
  const role = await requireItem(call, 'role', call.id);
  const changed = await changeParents(call, role, call.form.ticks('inherits'));
  return { to: call.links.item('role', call.id), notice: changed ? `Saved what “${role.name}” inherits.` : UNCHANGED };
}

function matrixQuery({ query }: AdminCall): MatrixQuery {
  return { ...query.list(), role: query.text('role'), rolePage: query.page('role_page') };
}

/** The filter and the pages, which every link and form of the matrix keeps. */
function parametersOf({ search, role, page, rolePage }: MatrixQuery): QueryParameters {
  return { q: search, role, page: page > 1 ? page : undefined, role_page: rolePage > 1 ? rolePage : undefined };
}

async function showMatrix(call: AdminCall): Promise<View> {
  const query = matrixQuery(call);
  return ['matrix', { parameters: parametersOf(query), ...(await loadMatrix(call, query, call.form.ticks('grant'))) }];
}

async function save(call: AdminCall): Promise<Outcome> {
  const to = call.links.with(call.links.matrix, parametersOf(matrixQuery(call)));
  const count = await saveMatrix(call, call.form.ticks('grant'));
  return { to, notice: count > 0 ? `Saved ${counted(count, 'change')}.` : UNCHANGED };
}

export function addRoleRoutes(router: Router, pages: Pages): void {
  router.route('/roles/matrix').get(pages.show(showMatrix)).post(pages.change(save, showMatrix));
  router.post('/roles/:id/inherits', pages.change(inherit, showRole));
  addCatalogueRoutes(router, pages, 'role', showRole);
}
