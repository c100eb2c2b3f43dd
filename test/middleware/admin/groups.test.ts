import { expect } from 'chai';
import { openStore, serve, type Site, type Store } from './site';

describe('admin pages: groups', () => {
  let store: Store, site: Site, staff: any, mia: any, bob: any;

  before(async () => {
    store = await openStore();
    site = await serve(store);
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('manager', ['administer_users', 'administer_roles']);
    await store.roles.create({ id: 'member', name: 'Member', membership: true });
    staff = await store.Team.create({ name: 'Staff <b>' });
    await staff.addRole('manager');
    [mia, bob] = [await store.user('Mia', 'member'), await store.user('Bob')];
    await mia.addRole('member', { in: staff });
  });

  it('let a member in, and hand out what her group holds for no longer than her membership', async () => {
    await mia.addRole('member', { in: staff, expiresAt: '2099-01-01T00:00:00Z' });
    expect((await site.as(mia).post(`/${bob.id}/roles`, { role: 'manager' })).status).to.equal(403);
    expect(
      (await site.as(mia).post(`/${bob.id}/roles`, { role: 'manager', expires_at: '2098-01-01T00:00' })).status,
    ).to.equal(303);
  });

  it('do not make a member an administrator', async () => {
    await staff.addRole('administrator');
    expect((await site.as(mia).post(`/${bob.id}/roles`, { role: 'administrator' })).status).to.equal(403);
  });

  it('keep a manager from making members of those who hold another role, and from deleting a membership', async () => {
    await store.role('visitor');
    await store.roles.create({ id: 'joiner', name: 'Joiner', membership: true });
    const before = await store.dump();
    expect((await site.as(mia).post('/roles/visitor/inherits', { inherits: 'member' })).status).to.equal(403);
    expect((await site.as(mia).post('/roles/joiner/delete')).status).to.equal(403);
    expect(await store.dump()).to.eql(before);
  });

  it('let her end a membership only in a group that she is in herself', async () => {
    for (const [group, status] of [
      [await store.Team.create({}), 403],
      [staff, 303],
    ]) {
      await bob.addRole('member', { in: group });
      expect(
        (await site.as(mia).post(`/${bob.id}/roles/remove`, { role: 'member', in_type: 'Team', in_id: group.id }))
          .status,
      ).to.equal(status);
    }
  });

  it('show what a user holds through which group', async () => {
    const backend = await store.Team.create({ name: 'Backend' });
    await bob.addRole('member', { in: backend });
    await backend.addRole('member', { in: staff });
    const { rows } = await site.as(mia).get(`/${bob.id}`);
    expect(rows).to.include('manager Everywhere Backend, which is in Staff <b> No expiry');
    expect(rows.find((row) => row.includes('administer_users'))).to.include(
      'As a member of Backend, which is in Staff <b>',
    );
  });
});
