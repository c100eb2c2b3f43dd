import { expect } from 'chai';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: places', () => {
  let store: Store, site: Site, ben: any, olga: any, red: any, blue: any, admin: Visitor, operator: Visitor;
  const give = (visitor: Visitor, role: string, team: any, expires_at = '') =>
    visitor.post(`/places/Team/${team.id}`, { user: 'Ben', role, expires_at });

  before(async () => {
    store = await openStore();
    site = await serve(store, { places: ['Team'] });
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('editor', ['edit']);
    await store.role('support', ['administer_users']);
    await store.roles.create({ name: 'Member', membership: true });
    [ben, olga] = [await store.user('Ben'), await store.user('Olga', 'support')];
    [red, blue] = await store.Team.create([{ name: 'Red' }, { name: 'Red and blue' }]);
    [admin, operator] = [site.as(await store.user('Ada', 'administrator')), site.as(olga)];
  });

  it("gives a role in a team from the team's page or the user's, and lists it with its place and expiry", async () => {
    await give(admin, 'editor', blue, '2040-01-01');
    await admin.change(`/${ben.id}/roles`, { role: 'editor', in_type: 'Team', in_id: 'red' });
    expect([
      await ben.hasRole('editor'),
      await ben.hasRole('editor', { in: red }),
      await ben.hasRole('editor', { in: blue }),
    ]).to.eql([false, true, true]);
    expect((await admin.get('/places?q=blue')).rows).to.eql([`Red and blue ${blue.id}`]);
    expect((await admin.get(`/places/Team/${blue.id}`)).rows).to.eql([
      'Ben ben@example.com editor 2040-01-01 00:00 UTC Remove…',
    ]);
    expect((await admin.get('/roles/editor')).rows).to.include.members([
      'Ben ben@example.com In Red No expiry',
      'Ben ben@example.com In Red and blue 2040-01-01 00:00 UTC',
    ]);
  });

  it('never guesses a place or a user, and never takes half a place for everywhere', async () => {
    const before = await store.dump();
    for (const place of [
      { in_type: 'Team' },
      { in_id: 'Red' },
      { in_type: 'Team', in_id: 'blue' },
      { in_type: 'User', in_id: olga.id },
    ])
      expect((await admin.post(`/${ben.id}/roles`, { role: 'editor', ...place } as any)).status).to.equal(422);
    expect((await admin.post(`/places/Team/${red.id}`, { user: 'Be', role: 'editor' })).errorAt('user')).to.include(
      `Ben (ben@example.com, ${ben.id})`,
    );
    expect((await give(admin, 'administrator', red)).status).to.equal(422);
    expect((await admin.get(`/places/User/${olga.id}`)).status).to.equal(404);
    expect(await store.dump()).to.eql(before);
  });

  it('lets an operator give and take only what she holds there, for no longer, and not for herself', async () => {
    await olga.addRole('editor', { in: red, expiresAt: '2040-01-01T00:00:00Z' });
    await ben.addRole('editor', { in: blue });
    const refused = [
      await give(operator, 'editor', blue, '2039-01-01'),
      await give(operator, 'editor', red),
      await operator.post(`/${ben.id}/roles`, { role: 'editor', expires_at: '2039-01-01' }),
      await operator.post(`/places/Team/${blue.id}`, { user: olga.id, role: 'support' }),
      await operator.post(`/${ben.id}/roles/remove`, { role: 'editor', in_type: 'Team', in_id: blue.id }),
    ];
    expect(refused.map(({ status }) => status)).to.eql([403, 403, 403, 403, 403]);
    expect((await give(operator, 'editor', red, '2039-01-01')).status).to.equal(303);
    await operator.change(`/${ben.id}/roles/remove`, { role: 'editor', in_type: 'Team', in_id: red.id });
    expect(await ben.heldGrants()).to.have.length(1);
  });

  it('lets her make a member only of a group that she is in, for as long', async () => {
    await olga.addRole('member');
    expect((await give(operator, 'member', red, '2039-01-01')).status).to.equal(403);
    await olga.addRole('member', { in: red, expiresAt: '2040-01-01T00:00:00Z' });
    expect([
      (await give(operator, 'member', red)).status,
      (await give(operator, 'member', red, '2039-01-01')).status,
    ]).to.eql([403, 303]);
  });

  it('gives no role in a place without the option', async () => {
    const plain = (await serve(store)).as(await store.user('Eve', 'administrator'));
    expect((await plain.post(`/${ben.id}/roles`, { role: 'editor', in_type: 'Team', in_id: red.id })).status).to.equal(
      422,
    );
    expect(await ben.heldGrants()).to.eql([]);
  });
});
