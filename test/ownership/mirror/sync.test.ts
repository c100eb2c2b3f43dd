import { expect } from 'chai';
import { Owner } from 'mongoose-ties';
import { doctor } from '../../../lib/maintenance/doctor';
import { createPosts } from '../../core/fixtures';
import { configureForTest, rejectsWith } from '../../support';
import { expectExactLists, mirrorOn, openSite, type Site } from './fixtures';

describe('turning the mirror on for stored documents', () => {
  let before: Site, site: Site, users: any[], posts: any[];

  beforeEach(async () => {
    before = await openSite({ mirror: false });
    const [ada, bob] = await before.User.create([{}, {}]);
    const [a, b, c, d] = await createPosts(before.Post, 'a', 'b', 'c', 'd', 'never owned');
    await Owner.giveMany(ada, [a, b, c, d]);
    await Owner.give(bob, c);
    await Owner.remove(d);
    site = await openSite({ dbName: before.connection.name });
    [users, posts] = [await site.User.find().sort('_id'), await site.Post.find().sort('_id')];
  });

  const findings = async (fix = false) => (await doctor(site.connection, { fix })).findings;

  it('gives exact lists before syncOwners(), which then lifts the limit on ids', async () => {
    await expectExactLists(site, users);
    configureForTest({ limits: { ids: 1 } });
    await rejectsWith(site.Post.find().whereOwnedBy(users[0]), 'LIMIT_EXCEEDED', /Post\.syncOwners\(\)/);
    expect([await site.Post.syncOwners(), await site.Post.syncOwners()]).to.eql([3, 0]);
    await expectExactLists(site, users);
    expect(await findings()).to.eql([]);
  });

  it('lets changes of owner win a race with syncOwners()', async () => {
    const changes = posts.map(async (post) => {
      for (const user of [...users, ...users]) await post.ownedBy(user);
    });
    await Promise.all([site.Post.syncOwners(), site.Post.syncOwners(), ...changes]);
    for (const post of posts) expect(await mirrorOn(post)).to.eql(['User', users[1]._id]);
    await expectExactLists(site, users);
  });

  const DAMAGE: Record<string, () => [number, object]> = {
    'another owner': () => [0, { owner_id: users[1]._id }],
    'no owner': () => [0, { owner_type: null, owner_id: null }],
    'an owner that has no row': () => [4, { owner_type: 'User', owner_id: users[0]._id, owner_stamp: new Date() }],
    'a stamp in the future': () => [0, { owner_id: users[1]._id, owner_stamp: new Date('2100-01-01') }],
  };
  for (const [name, damage] of Object.entries(DAMAGE)) {
    it(`lets doctor find and mend a document with ${name}`, async () => {
      await site.Post.syncOwners();
      const [index, $set] = damage();
      const right = await mirrorOn(posts[index]);
      await site.Post.collection.updateOne({ _id: posts[index]._id }, { $set });
      for (const fix of [false, true])
        expect(await findings(fix)).to.eql([{ kind: 'wrong_mirror', where: 'Post', count: 1 }]);
      expect([await findings(), (await mirrorOn(posts[index])).map((value) => value ?? undefined)]).to.eql([
        [],
        right.map((value) => value ?? undefined),
      ]);
      await expectExactLists(site, users);
    });
  }

  it('refuses syncOwners() on a model without the mirror', async () => {
    await rejectsWith(before.Post.syncOwners(), 'INVALID_SETUP', /mirror: true/);
  });
});
