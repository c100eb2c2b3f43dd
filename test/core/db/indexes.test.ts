import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { migrate } from 'mongoose-ties';
import { commandsDuring, failCommand, openConnection, rejectsWith } from '../../support';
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
    expect(sent.filter((name) => name === 'createIndexes')).to.have.length(7);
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
    const names = ['flags', 'flag_types', 'ownerships', 'ownable_models', 'roles', 'permissions', 'grants'];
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

  it("survive the application's syncIndexes()", async () => {
    await user.flag(post, 'like');
    await user.flagsGiven();
    await connection.syncIndexes();
    expect(await hasUniqueIndex('ties_flags')).to.equal(true);
  });
});
