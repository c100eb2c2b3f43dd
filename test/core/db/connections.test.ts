import { expect } from 'chai';
import mongoose, { type Connection } from 'mongoose';
import { Flag, migrate, Owner, Permission, ref, Role } from 'mongoose-ties';
import {
  commandsDuring,
  configureForTest,
  defer,
  freshDatabaseUri,
  listenTo,
  openConnection,
  rejectsWith,
  replicaSet,
} from '../../support';
import { type Blog, blogOn, openBlog, rowCount, runScript, throwsWith } from '../fixtures';

describe('connections', () => {
  let one: Blog, two: Blog;
  before(async () => {
    [one, two] = [await openBlog(), await openBlog()];
  });

  it("keep each tie in its subjects' database, and name it in events", async () => {
    const heard: Connection[] = [];
    listenTo('flagged', ({ connection }) => heard.push(connection));
    const [user, post] = [await one.User.create({}), await one.Post.create({})];
    await user.flag(post, 'like');
    expect(await Flag.isFlaggedBy(ref(two.Post, post.id), ref(two.User, user.id))).to.equal(false);
    expect(await Flag.using(two.connection).getFlagCount(post)).to.equal(1);
    expect(heard).to.have.ordered.members([one.connection]);
  });

  it('refuse a call that joins two databases', async () => {
    const [user, near, far] = [await one.User.create({}), await one.Post.create({}), await two.Post.create({})];
    const rows = (): Promise<number[]> => Promise.all([rowCount(one.connection), rowCount(two.connection)]);
    const before = await rows();
    const calls = [
      () => user.flag(far, 'like'),
      () => user.owns(far),
      () => Owner.giveMany(user, [near, far]),
      () => near.ownedBy(user, { by: far }),
      () => two.Post.createOwnedBy(user),
      () => user.hasRole('editor', { in: far }),
      async () => user.ownables(two.Post),
      async () => two.Post.find().whereOwnedBy(user),
    ];
    for (const call of calls) await rejectsWith(call(), 'INVALID_SUBJECT', /two databases/);
    expect(await rows()).to.eql(before);
  });

  it('count as one when they reach the same database', async () => {
    const twin = blogOn(await openConnection({ dbName: one.connection.name }));
    const [user, post] = [await one.User.create({}), await twin.Post.create({})];
    await post.ownedBy(user);
    expect(await twin.Post.countDocuments().whereOwnedBy(user)).to.equal(1);
  });

  it('are chosen with using() by calls that have no subject', async () => {
    await Role.using(one.connection).define({ local: { permissions: ['stay_local'] } });
    await Flag.using(one.connection).addFlagType('only_here');
    expect(await Role.using(two.connection).find('local')).to.equal(null);
    expect(await Permission.using(two.connection).find('stay_local')).to.equal(null);
    expect((await Permission.using(one.connection).find('stay_local'))?.id).to.equal('stay_local');
    await rejectsWith((await two.User.create({})).flag(await two.Post.create({}), 'only_here'), 'UNKNOWN_FLAG_TYPE');
    for (const facade of [Flag, Owner, Role, Permission]) {
      throwsWith(() => facade.using(undefined as any), 'INVALID_SETUP', /Mongoose connection/);
    }
  });

  it('keep the tenants of useDb() apart, with one schema for all', async () => {
    const tenant = one.connection.useDb(two.connection.name);
    const [User, Post]: any[] = [tenant.model('User', one.User.schema), tenant.model('Post', one.Post.schema)];
    const user = await User.create({});
    const post = await Post.createOwnedBy(user);
    expect(await Owner.check(ref(two.User, user.id), ref(two.Post, post.id))).to.equal(true);
    expect(await Owner.check(ref(one.User, user.id), ref(one.Post, post.id))).to.equal(false);
    await rejectsWith(post.ownedBy(ref(one.User, user.id)), 'INVALID_SUBJECT');
    expect(await post.ownerships()).to.have.length(1);
    expect(tenant.modelNames()).to.eql(['User', 'Post']);
  });

  it('fall back on the default connection', async () => {
    const outcome = await runScript(require.resolve('./default-connection'), freshDatabaseUri());
    expect(outcome).to.eql({ hasRole: true, likes: 1, refusal: 'FORBIDDEN' });
  });

  describe('that are not open', () => {
    function unopened(): Blog {
      const connection = mongoose.createConnection();
      defer(() => connection.destroy());
      return blogOn(connection);
    }
    const like = ({ User, Post }: Blog): Promise<unknown> =>
      Flag.flag(ref(User, 'a'.repeat(24)), ref(Post, 'b'.repeat(24)), 'like');

    it('let a call wait until they open', async () => {
      const uri = freshDatabaseUri();
      const blog = unopened();
      await Promise.all([like(blog), blog.connection.openUri(uri)]);
      expect(await rowCount(blog.connection)).to.equal(1);
    });

    it('let a call wait on a useDb() of theirs', async () => {
      const { connection } = unopened();
      const tenant = blogOn(connection.useDb(two.connection.name));
      await Promise.all([like(tenant), connection.openUri(freshDatabaseUri())]);
      expect(await Flag.getFlagCount(ref(two.Post, 'b'.repeat(24)))).to.equal(1);
    });

    for (const settings of [{ bufferCommands: false }, { bufferTimeoutMS: 1 }]) {
      it(`give NOT_CONNECTED under ${JSON.stringify(settings)}, and work once open`, async () => {
        const uri = freshDatabaseUri();
        const blog = unopened();
        Object.assign(blog.connection.config, settings);
        for (const call of [() => like(blog), () => migrate({ connection: blog.connection })]) {
          expect((await rejectsWith(call(), 'NOT_CONNECTED', /Connect/)).status).to.equal(503);
        }
        await blog.connection.openUri(uri);
        await like(blog);
      });
    }

    it('fail as Mongoose does once closed, and build the indexes of the next database that they open', async () => {
      const uri = freshDatabaseUri();
      const blog = await openBlog();
      await blog.connection.close();
      expect(await like(blog).catch(({ name }) => name)).to.equal('MongoNotConnectedError');
      await blog.connection.openUri(uri);
      await like(blog);
      expect(await blog.connection.collection('ties_flags').indexes()).to.have.length.above(1);
    });
  });

  describe('with weaker settings', () => {
    let blog: Blog;
    before(async () => {
      blog = await openBlog({ w: 1, readPreference: 'secondaryPreferred', readConcernLevel: 'available' });
      await Role.using(blog.connection).define({ editor: {} });
    });

    async function commandsOfMainJob(): Promise<{ writes: any[]; reads: any[] }> {
      const [ada, bob] = await blog.User.create([{}, {}]);
      const post = await blog.Post.create({});
      const sent = await commandsDuring(blog.connection, async () => {
        await Promise.all([
          ada.flag(post, 'like'),
          bob.flagMany([post], 'like'),
          post.ownedBy(ada),
          ada.addRole('editor'),
        ]);
        await Promise.all([post.ownedBy(bob), post.flagCount(), ada.hasRole('editor'), post.flaggers('like', 'User')]);
        await Promise.all([
          post.ownerships(),
          post.flagsReceived().countDocuments(),
          blog.Post.find().whereOwnedBy(bob),
        ]);
        await post.deleteOne();
      });
      const ours = sent.filter(({ collection }) => collection?.startsWith('ties_'));
      const isRead = ({ name }: { name: string }): boolean => ['find', 'aggregate'].includes(name);
      return {
        writes: ours.filter((one) => !isRead(one)).map(({ command }) => command),
        reads: ours.filter(isRead).map(({ command }) => command),
      };
    }
    const distinct = (values: unknown[]): unknown[] => [...new Set(values.map((value) => JSON.stringify(value)))];

    it('still write to a majority, and read local data but for an outbox to archive', async () => {
      const { writes, reads } = await commandsOfMainJob();
      expect(distinct(writes.map(({ writeConcern }) => writeConcern))).to.eql(['{"w":"majority"}']);
      expect(distinct(reads.map(({ readConcern }) => readConcern))).to.have.members([
        '{"level":"local"}',
        '{"level":"majority"}',
      ]);
    });

    it('write with the configured concern', async () => {
      configureForTest({ writeConcern: { w: 1, journal: true } });
      const { writes } = await commandsOfMainJob();
      expect(distinct(writes.map(({ writeConcern }) => writeConcern))).to.eql(['{"w":1,"j":true}']);
    });

    if (replicaSet) {
      it('still read from the primary', async () => {
        const [plain] = await commandsDuring(blog.connection, () => blog.Post.findOne());
        expect(plain?.command.$readPreference).to.eql({ mode: 'secondaryPreferred' });
        const { reads } = await commandsOfMainJob();
        expect(distinct(reads.map(({ $readPreference }) => $readPreference?.mode ?? 'primary'))).to.eql(['"primary"']);
      });
    }
  });
});
