import { expect } from 'chai';
import { openStore, serve, type Site, type Store } from './site';

type Route = [section: string, path: string, fields?: Record<string, string>];

/** Every route, with a form that would succeed. `:user` stands for a user's id. */
const ROUTES: Route[] = [
  ['users', ''],
  ['users', '/:user'],
  ['users', '/:user/roles', { role: 'writer' }],
  ['users', '/:user/roles/remove', { role: 'editor' }],
  ['users', '/:user/permissions/remove', { permission: 'edit' }],
  ['roles', '/roles'],
  ['roles', '/roles', { name: 'Fresh' }],
  ['roles', '/roles/editor'],
  ['roles', '/roles/editor', { name: 'Renamed' }],
  ['roles', '/roles/guest/inherits', { inherits: 'writer' }],
  ['roles', '/roles/guest/delete'],
  ['roles', '/roles/guest/delete', {}],
  ['roles', '/roles/matrix'],
  ['roles', '/roles/matrix', { grant: 'guest|edit' }],
  ['permissions', '/permissions'],
  ['permissions', '/permissions', { name: 'Fresh' }],
  ['permissions', '/permissions/edit'],
  ['permissions', '/permissions/edit', { name: 'Renamed' }],
  ['permissions', '/permissions/edit/delete'],
  ['permissions', '/permissions/edit/delete', {}],
];

describe('admin pages: who gets in', () => {
  let store: Store;
  let site: Site;
  let target: any;
  let manager: any;

  before(async () => {
    store = await openStore();
    site = await serve(store);
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('editor', ['edit']);
    await store.role('writer');
    await store.role('guest');
    target = await store.user('Tess', 'editor');
    await target.addPermission('edit');
    manager = await store.user('Max', 'editor', 'writer');
  });

  for (const [section, route, fields] of ROUTES) {
    const needed = `administer_${section}`;
    const checks = fields ? 'a signed-in user, their own token' : 'a signed-in user';

    it(`${fields ? 'POST' : 'GET'} ${route || '/'} needs ${checks} and ${needed}`, async () => {
      const path = route.replace(':user', target.id);
      const send = async (user: any, _csrf: string) =>
        fields ? site.as(user).post(path, { ...fields, _csrf }) : site.as(user).get(path);
      for (const other of ['users', 'roles', 'permissions']) {
        if (other !== section) await manager.addPermission(`administer_${other}`);
      }
      await target.addRole('administrator');
      const [token, othersToken] = [await site.as(manager).token(), await site.as(target).token()];

      let before = await store.dump();
      expect((await send(undefined, token)).status).to.equal(401);
      const refused = await send(manager, token);
      expect(refused.status).to.equal(403);
      expect(refused.html).not.to.match(/Tess|editor|guest/);
      expect(await store.dump()).to.deep.equal(before);

      await manager.addPermission(needed);
      if (fields && route === '/permissions/edit') {
        // The section's permission is not enough to rename a permission.
        expect((await send(manager, token)).status).to.equal(403);
        await manager.addRole('administrator');
      }
      before = await store.dump();
      if (fields) {
        for (const wrong of ['', othersToken]) expect((await send(manager, wrong)).status).to.equal(403);
        expect(await store.dump()).to.deep.equal(before);
      }

      expect((await send(manager, token)).status).to.equal(fields ? 303 : 200);
      if (fields) expect(await store.dump()).not.to.deep.equal(before);
      else expect(await store.dump()).to.deep.equal(before);
    });
  }

  it('is not opened by a permission that has expired or holds only in a team', async () => {
    await manager.addPermission('administer_users', { expiresAt: '2020-01-01' });
    await manager.addPermission('administer_users', { in: await store.Team.create({}) });
    await manager.addRole('administrator', { expiresAt: '2020-01-01' });
    expect((await site.as(manager).get()).status).to.equal(403);
  });

  it('answers a refused user alike for what exists and what does not', async () => {
    const visitor = site.as(manager);
    const pages = await Promise.all(
      [`/${target.id}`, '/nobody', '/roles/editor', '/roles/none'].map((path) => visitor.get(path)),
    );
    expect(new Set(pages.map(({ status, html }) => status + html)).size).to.equal(1);
  });

  it('links only to the sections that the user may see, also from a refusal', async () => {
    await manager.addPermission('administer_permissions');
    for (const path of ['', '/permissions/edit']) {
      const links = (await site.as(manager).get(path)).tags('a').map(({ href }) => href);
      expect(links).to.include('/admin/users/permissions');
      expect(links.filter((href) => !/^#|^\/admin\/users\/permissions/.test(href ?? ''))).to.be.empty;
    }
  });

  it('answers 404 for a user, a role or a permission that does not exist', async () => {
    await manager.addRole('administrator');
    const visitor = site.as(manager);
    for (const [, route, fields] of ROUTES.filter(([, path]) => /:user|edit/.test(path))) {
      const path = route.replace(':user', 'f'.repeat(24)).replace(/edit(or)?/, 'missing');
      expect((await (fields ? visitor.post(path, fields) : visitor.get(path))).status, path).to.equal(404);
    }
  });
});
