import { expect } from 'chai';
import { can, Owner } from 'mongoose-ties';
import type { Cluster } from '../../support/cluster';
import { openTown, type Town } from '../performance/town';
import { openCluster, openSharded, PATIENCE_MS, shardsReachedBy } from './cluster';

type Calls = Record<string, (town: Town) => unknown>;

// The table in docs/servers.md.
const ONE_SHARD: Calls = {
  'flag() and unflag()': async ({ star, hit }) => [await star.flag(hit, 'upvote'), await star.unflag(hit, 'upvote')],
  'flagMany() and unflagMany() of one target': async ({ star, hit }) => [
    await star.flagMany([hit], 'like'),
    await star.unflagMany([hit], 'like'),
  ],
  'unflagMany() with no counters': async ({ star, note }) => [
    await star.flag(note, 'like'),
    await star.unflagMany([note], 'like'),
  ],
  'hasFlagged()': ({ star, hit }) => star.hasFlagged(hit),
  'flagCount()': ({ hit }) => hit.flagCount(),
  'flaggers()': ({ User, hit }) => hit.flaggers('like', User),
  'transfer()': ({ team, bob, hit }) => Owner.transfer(team, bob, hit),
  'owns()': ({ bob, hit }) => bob.owns(hit),
  'history() and owners()': async ({ hit }) => [await Owner.history(hit), await hit.owners()],
  'a response with one post': ({ get, star, hit }) => get(star, `/feed?id=${hit.id}`),
  'addRole() and syncRoles()': async ({ star }) => [await star.addRole('member'), await star.syncRoles([])],
  'hasPermission()': ({ ada }) => ada.hasPermission('update_posts'),
  "a user's can()": ({ ada, hit }) => can(ada, 'update', hit),
  "a guest's can()": ({ hit }) => can(null, 'view', hit),
};

const EVERY_SHARD: Calls = {
  'flaggedItems()': ({ Post, ada }) => ada.flaggedItems('like', Post),
  'whereFlaggedBy()': ({ Post, ada }) => Post.find().whereFlaggedBy(ada),
  'ownables()': ({ ada }) => ada.ownables(),
  'whereOwnedBy()': ({ Post, ada }) => Post.find().whereOwnedBy(ada),
  'withRole()': ({ User }) => User.find().withRole('member'),
  'the clean-up after a delete': async ({ User }) => (await User.create({})).deleteOne(),
};

describe('the shards that a call reaches', function () {
  this.timeout(PATIENCE_MS);
  let cluster: Cluster, town: Town;

  before(async () => {
    cluster = await openCluster();
    town = await openTown(await openSharded(cluster));
  });

  for (const [count, calls] of [
    [1, ONE_SHARD],
    [2, EVERY_SHARD],
  ] as const) {
    for (const [title, call] of Object.entries(calls)) {
      it(`are ${count === 1 ? 'one' : 'both'} for ${title}`, async () => {
        expect(await shardsReachedBy(cluster, town.connection, () => call(town))).to.equal(count);
      });
    }
  }
});
