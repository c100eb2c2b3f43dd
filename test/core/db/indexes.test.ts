import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { migrate } from 'mongoose-ties';
import { commandsDuring, failCommand, openConnection, rejectsWith, replicaSet } from '../../support';
import { blogOn, rowCount } from '../fixtures';

describe('indexes', () => {
  let connection: Connection, user: any, post: any;
  beforeEach(async () => {
    connection = await openConnection();
    const { User, Post } = blogOn(connection);
    await Promise.all([User.init(), Post.init()]);
    [user, post] = [await User.create({}), await Post.create({})];
  });

  const namesSent = async (action: () => unknown): Promise<string[]> =>
    (await commandsDuring(connection, action)).map(({ name }) => name);
  async function ourCollections(): Promise<string[]> {
    return (await connection.listCollections()).map(({ name }) => name).filter((name) => name.startsWith('ties_'));
  }
  async function hasUniqueIndex(name: string): Promise<boolean> {
    return (await connection.collection(name).indexes()).some(({ unique }) => unique);
  }

  it('are not built by a read, which a read-only user could not do', async () => {
    await Promise.all([
      post.flagCount(),
      post.currentOwner(),
      user.hasRole('editor'),
      user.flagsGiven(),
      user.ownables(),
    ]);
    expect(await ourCollections()).to.eql([]);
  });

  it('are built once, before the first of several racing writes', async () => {
    const sent = await namesSent(() => Promise.all(Array.from({ length: 10 }, () => user.flag(post, 'like'))));
    expect(sent.filter((name) => name === 'createIndexes')).to.have.length(8);
    expect(sent.lastIndexOf('createIndexes')).to.be.below(sent.indexOf('findAndModify'));
    expect(await post.flagCount()).to.equal(1);
    expect(await namesSent(() => post.ownedBy(user))).to.eql(['findAndModify']);
  });

  it('fail the write when their build fails, and are tried again by the next', async () => {
    const failure = { failCommands: ['createIndexes'], errorCode: 8, namespace: `${connection.name}.ties_flags` };
    await failCommand(connection, failure, () => rejectsWith(user.flag(post, 'like'), 8));
    expect(await rowCount(connection)).to.equal(0);
    await user.flag(post, 'like');
    expect(await hasUniqueIndex('ties_flags')).to.equal(true);
  });

  it('are built ahead of time by migrate(), which is safe to repeat and to race', async () => {
    await Promise.all([migrate({ connection }), migrate({ connection })]);
    const names = ['flags', 'flag_types', 'ownerships', 'ownable_models', 'roles', 'permissions', 'grants', 'activity'];
    expect(await ourCollections()).to.have.members(names.map((name) => `ties_${name}`));
    expect(await namesSent(() => post.ownedBy(user))).to.eql(['findAndModify']);
    await migrate({ connection });
    expect(await rowCount(connection)).to.equal(1);
  });

  it('come back with migrate() after dropDatabase()', async () => {
    await user.flag(post, 'like');
    await connection.dropDatabase();
    await migrate({ connection });
    for (const name of ['ties_flags', 'ties_ownerships', 'ties_grants'])
      expect(await hasUniqueIndex(name)).to.equal(true);
  });

  it('come back by themselves after dropDatabase(), before a race can double a tie', async () => {
    const rivals = await user.constructor.create(Array.from({ length: 6 }, () => ({})));
    const races: Record<string, (rival: any) => Promise<unknown>> = {
      ties_flags: (rival) => (rivals.indexOf(rival) % 2 ? user.flag(post, 'like') : user.flagMany([post], 'like')),
      ties_ownerships: (rival) => post.ownedBy(rival),
      ties_grants: () => user.addRole('administrator'),
    };
    await migrate({ connection });
    for (const [name, write] of Object.entries(races)) {
      await connection.dropDatabase();
      const sent = await namesSent(() => Promise.all(rivals.map(write)));
      expect(sent.filter((command) => command === 'createIndexes')).to.have.length(8);
      expect(await hasUniqueIndex(name)).to.equal(true);
      expect(await connection.collection(name).countDocuments({ is_current: { $ne: false } })).to.equal(1);
    }
  });

  if (replicaSet) {
    it('come back after dropDatabase() for a transaction too, which starts again', async () => {
      await migrate({ connection });
      await connection.dropDatabase();
      await connection.transaction((session) => user.flag(post, 'like', { session }));
      expect([await hasUniqueIndex('ties_flags'), await post.flagCount()]).to.eql([true, 1]);
    });
  }

  it('may exist under other names', async () => {
    const key = { target_type: 1, target_id: 1, flagger_type: 1, flagger_id: 1, slot: 1 } as const;
    await connection.collection('ties_flags').createIndex(key, { unique: true, name: 'restored' });
    await Promise.all([user.flag(post, 'like'), user.flag(post, 'like')]);
    expect(await post.flagCount()).to.equal(1);
  });

  it("survive the application's syncIndexes()", async () => {
    await user.flag(post, 'like');
    await user.flagsGiven();
    await connection.syncIndexes();
    expect(await hasUniqueIndex('ties_flags')).to.equal(true);
  });
});
