import type { Router } from 'express';
import { userDetails } from '../../lib/admin/users/details';
import { giveRole, takeGrant } from '../../lib/admin/users/give-and-take';
import { findUser, findUserOrHolder, listUsers } from '../../lib/admin/users/list';
import { hasCode } from '../../lib/core/errors';
import type { GrantKind } from '../../lib/roles/rows';
import type { AdminCall, Outcome, Pages } from './pages';
import type { View } from './render';

async function showUsers(call: AdminCall): Promise<View> {
  const query = call.query.list();
  return ['users', { search: query.search, users: await listUsers(call, query) }];
}

async function showUser(call: AdminCall): Promise<View> {
  const query = {
    ...call.query.list(),
    grantPage: call.query.page('grant_page'),
    groupPage: call.query.page('group_page'),
  };
  return ['user', { search: query.search, ...(await userDetails(call, await findUserOrHolder(call, call.id), query)) }];
}

async function give(call: AdminCall): Promise<Outcome> {
  const { id, form, links } = call;
  const { name } = await giveRole(call, await findUser(call, id), form.text('role'), form.text('expires_at'));
  return { to: links.user(id), notice: `Gave the role “${name}”.` };
}

async function take(call: AdminCall, kind: GrantKind): Promise<Outcome> {
  const { id, form, links } = call;
  const place = { type: form.text('in_type'), id: form.text('in_id') };
  const { name } = await takeGrant(call, await findUserOrHolder(call, id), kind, form.text(kind), place);
  // A hidden user has no page once her last grant is gone.
  const hasPage = await findUserOrHolder(call, id).catch((error: unknown) => {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
  });
  return { to: hasPage ? links.user(id) : links.users, notice: `Removed the ${kind} “${name}”.` };
}

export function addUserRoutes(router: Router, pages: Pages): void {
  router.get('/', pages.show(showUsers));
  router.get('/:id', pages.show(showUser));
  router.post('/:id/roles', pages.change(give, showUser));
  for (const kind of ['role', 'permission'] as const) {
    router.post(
      `/:id/${kind}s/remove`,
      pages.change((call) => take(call, kind), showUser),
    );
  }
}
