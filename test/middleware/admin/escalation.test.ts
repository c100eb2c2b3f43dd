import { expect } from 'chai';
import { openStore, serve, type Site, type Store } from './site';
import type { Page, Visitor } from './visitor';

describe('admin pages: a manager who is no administrator', () => {
  let store: Store;
  let site: Site;
  let mia: any;
  let bob: any;
  let manager: Visitor;

  async function refused(path: string, fields?: Record<string, string | string[]>, status = 403): Promise<Page> {
    const before = await store.dump();
    const page = await manager.post(path, fields);
    expect(page.status, `${path} ${JSON.stringify(fields)}`).to.equal(status);
    // A bad token is a 403 too, but one that does not show the form again.
    expect(page.text).to.include('That was not saved');
    expect(await store.dump()).to.deep.equal(before);
    return page;
  }

  before(async () => {
    store = await openStore();
    site = await serve(store);
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('author', ['write']);
    await store.role('manager', ['administer_users', 'administer_roles', 'administer_permissions'], ['author']);
    await store.role('treasurer', ['pay']);
    mia = await store.user('Mia', 'manager');
    bob = await store.user('Bob');
    manager = site.as(mia);
  });

  it('cannot hand out a stronger role, or add a permission to her own', async () => {
    for (const role of ['treasurer', 'administrator']) await refused(`/${bob.id}/roles`, { role });
    await refused('/roles/matrix', { grant: 'manager|pay' });
    await refused('/roles/manager/inherits', { inherits: 'treasurer' });
    await refused('/roles/author/inherits', { inherits: 'administrator' });
  });

  it('hands out and takes away a role that she holds by inheritance', async () => {
    await manager.change(`/${bob.id}/roles`, { role: 'author' });
    expect(await bob.hasRole('author')).to.equal(true);
    await manager.change(`/${bob.id}/roles/remove`, { role: 'author' });
    expect(await bob.hasRole('author')).to.equal(false);
  });

  it('cannot hand out a role whose permissions she merely has too', async () => {
    await store.role('lookalike', ['write']);
    await refused(`/${bob.id}/roles`, { role: 'lookalike' });
  });

  it('gains nothing from a role that she holds only in a team, or held once', async () => {
    await mia.addRole('treasurer', { in: await store.Team.create({}) });
    await mia.addRole('treasurer', { expiresAt: '2020-01-01' });
    await refused(`/${bob.id}/roles`, { role: 'treasurer' });
    await refused('/roles/matrix', { grant: 'author|pay' });
  });

  it('cannot take away, edit or delete what she does not hold', async () => {
    for (const role of ['treasurer', 'administrator']) {
      await bob.addRole(role);
      await refused(`/${bob.id}/roles/remove`, { role });
    }
    await bob.addPermission('pay');
    await refused(`/${bob.id}/permissions/remove`, { permission: 'pay' });
    await refused(`/${bob.id}/roles`, { role: 'administrator', expires_at: '2040-01-01' });
    await refused('/roles/matrix', { was: 'treasurer|pay' });
    await refused('/roles/matrix', { grant: 'treasurer|write' });
    await refused('/roles/treasurer/inherits', { inherits: 'author' });
    for (const path of ['/roles/treasurer', '/permissions/pay']) {
      await refused(path, { name: 'Mine' });
      await refused(`${path}/delete`);
    }
  });

  it('has none of a form saved if one of its changes is refused', async () => {
    await refused('/roles/matrix', { grant: ['author|administer_users', 'manager|pay'] });
  });

  it('is offered only what she may do', async () => {
    await bob.addRole('treasurer');
    const page = await manager.get(`/${bob.id}`);
    expect(page.tags('option').map(({ value }) => value)).to.deep.equal(['', 'author', 'manager']);
    expect(page.text).not.to.include('Remove');
    const open = (await manager.get('/roles/matrix'))
      .tags('input')
      .filter((box) => box.name === 'grant' && !('disabled' in box));
    expect(open.map(({ value }) => value)).to.have.members([
      'author|write',
      ...['users', 'roles', 'permissions'].map((section) => `manager|administer_${section}`),
    ]);
  });

  it('cannot change a built-in role, nor anything that one has', async () => {
    for (const id of ['authenticated', 'anonymous', 'administrator']) {
      await refused(`/roles/${id}`, { name: 'Mine' });
      await refused(`/roles/${id}/inherits`, { inherits: 'manager' });
      await refused('/roles/matrix', { grant: `${id}|write` });
    }
    for (const id of ['authenticated', 'anonymous']) {
      await store.roles.update(id, { inherits: ['author'] });
      await refused('/roles/matrix', { grant: 'author|administer_users' });
      await refused('/roles/author/delete');
      await refused('/permissions/write/delete');
      await store.roles.update(id, { inherits: [] });
    }
  });

  it('gains nothing by creating an id that the code checks', async () => {
    await manager.change('/roles', { name: 'Auditor', permissions: 'pay', inherits: 'treasurer' });
    await manager.change('/permissions', { name: 'Launch' });
    expect(await store.roles.find('auditor')).to.deep.include({ permissions: [], inherits: [] });
    await refused(`/${bob.id}/roles`, { role: 'auditor' });
    await refused('/roles/manager/inherits', { inherits: 'auditor' });
    await refused('/roles/matrix', { grant: 'manager|launch' });
    expect([await mia.hasRole('auditor'), await mia.hasPermission('launch')]).to.deep.equal([false, false]);
  });

  it('cannot pass a check by name through renaming her own permission', async () => {
    await store.permissions.update('pay', { name: 'Pay invoices' });
    await refused('/permissions/write', { name: 'PAY  Invoices' });
    await mia.addRole('administrator');
    await refused('/permissions/write', { name: 'PAY  Invoices' }, 409);
  });

  it('cannot change her own grants, and neither can an administrator', async () => {
    await mia.addPermission('write');
    for (const role of ['author', 'administrator']) {
      await mia.addRole(role);
      await refused(`/${mia.id}/roles`, { role: 'manager', expires_at: '2040-01-01' });
      await refused(`/${mia.id.toUpperCase()}/roles/remove`, { role });
      await refused(`/${mia.id}/permissions/remove`, { permission: 'write' });
    }
    expect((await manager.get(`/${mia.id}`)).input('_csrf')).to.equal(undefined);
  });

  describe('with a hold that expires', () => {
    beforeEach(async () => {
      await mia.addRole('treasurer', { expiresAt: '2040-06-01T12:00:00Z' });
    });

    it('hands the role out until then and no longer', async () => {
      for (const expires_at of ['', '2040-06-01T12:01']) {
        const page = await refused(`/${bob.id}/roles`, { role: 'treasurer', expires_at });
        expect(page.errorAt('expires_at')).to.include('2040-06-01 12:00 UTC');
      }
      await manager.change(`/${bob.id}/roles`, { role: 'treasurer', expires_at: '2040-06-01T12:00' });
      await refused(`/${bob.id}/roles`, { role: 'treasurer' });
    });

    it('cannot make it last by putting it into a role', async () => {
      await store.role('clerk');
      for (const role of ['author', 'clerk']) {
        await refused('/roles/matrix', { grant: `${role}|pay` });
        await refused(`/roles/${role}/inherits`, { inherits: 'treasurer' });
      }
    });

    it('is judged by the grant that lasts longest', async () => {
      await store.role('board', [], ['treasurer']);
      await mia.addRole('board');
      await manager.change(`/${bob.id}/roles`, { role: 'treasurer' });
      await store.role('clerk');
      await manager.change('/roles/matrix', { grant: 'clerk|pay' });
    });
  });
});
