import { expect } from 'chai';
import { mongo } from 'mongoose';
import { Flag, hasPolicy, Owner, Permission, policy, ref, Role, rule } from 'mongoose-ties';
import { commandsDuring, configureForTest, rejectsWith } from '../../support';
import { type Blog, createPosts, modelOf, openBlog, postSchema } from '../fixtures';

describe('limits', () => {
  let blog: Blog, user: any;
  before(async () => {
    blog = await openBlog();
  });
  beforeEach(async () => {
    user = await blog.User.create({});
  });

  /** The call is refused, with the limit and the way round in its message, and it sends no write. */
  async function refused(limit: string, value: number, call: () => PromiseLike<unknown>): Promise<void> {
    const message = new RegExp(`"${limit}" of ${value}\\..*configure`);
    const sent = await commandsDuring(blog.connection, () =>
      rejectsWith((async () => call())(), 'LIMIT_EXCEEDED', message),
    );
    expect(sent.map(({ name }) => name).filter((name) => !['find', 'aggregate'].includes(name))).to.eql([]);
  }

  describe('ids', () => {
    it('allows 100,000 subjects in one call, and no more', async () => {
      const Row = modelOf(blog.connection, postSchema({ _id: Number }));
      const rows = Array.from({ length: 100_000 }, (_, id) => ref(Row, id));
      await user.flag(rows.at(-1), 'like');
      const status = await user.flagStatus(rows);
      expect([status.length, status.at(-1)]).to.eql([100_000, ['like']]);
      await refused('ids', 100_000, () => user.flagStatus([...rows, ref(Row, -1)]));
    });

    it('holds for each call that takes a list', async () => {
      configureForTest({ limits: { ids: 2 } });
      const posts = await createPosts(blog.Post, 'a', 'b', 'c');
      const calls: ((list: any[]) => PromiseLike<unknown>)[] = [
        (list) => user.flagMany(list, 'like'),
        (list) => user.unflagMany(list, 'like'),
        (list) => blog.Post.flagCounts(list),
        (list) => Owner.giveMany(user, list),
        (list) => Owner.loadOwners(list),
        (list) => blog.Post.find().whereOwnedBy(list),
      ];
      for (const call of calls) {
        await refused('ids', 2, () => call(posts));
        await call(posts.slice(1));
      }
    });

    it('holds for what a query helper or a policy resolves to, but not for a Listing or transferAll', async () => {
      const Post = modelOf(blog.connection, postSchema().plugin(hasPolicy, policy({ rules: { view: rule.owner() } })));
      const posts = await createPosts(Post, 'a', 'b', 'c');
      await Promise.all([user.flagMany(posts, 'like'), user.flagMany(posts, 'follow'), Owner.giveMany(user, posts)]);
      const queries = [
        () => Post.find().whereFlaggedBy(user),
        () => Post.find().whereOwnedBy(user),
        () => Post.find().whereOwnedBy(user, { chain: true }),
        () => Post.find().accessibleBy(user, 'view'),
      ];
      configureForTest({ limits: { ids: 3 } });
      for (const query of queries) expect(await query()).to.have.length(3);
      configureForTest({ limits: { ids: 2 } });
      for (const query of [...queries, () => Post.deleteMany().whereNotFlaggedBy(user)]) await refused('ids', 2, query);
      expect(await user.ownables(Post)).to.have.length(3);
      expect(await Owner.transferAll(user, await blog.User.create({}))).to.equal(3);
    });
  });

  describe('pageSize', () => {
    it('allows a page of 1,000, and no more', async () => {
      for (const call of [
        (limit: number) => user.ownables().page({ limit }),
        (limit: number) => blog.Post.mostFlagged('like', { limit }),
      ]) {
        await call(1000);
        await refused('pageSize', 1000, () => call(1001));
      }
    });

    it('lowers the size of a page that names none', async () => {
      configureForTest({ limits: { pageSize: 2 } });
      await Owner.giveMany(user, await createPosts(blog.Post, 'a', 'b', 'c'));
      const { items, next } = await user.ownables().page();
      expect([items.length, typeof next]).to.eql([2, 'string']);
    });
  });

  it('follows 32 links of a chain, and no more', async () => {
    const posts = await blog.Post.insertMany(Array(33).fill({}));
    await Promise.all(posts.slice(1).map((owner: any, index: number) => Owner.give(owner, posts[index])));
    expect(await Owner.chain(posts[0])).to.have.length(32);
    expect(await posts[0].isOwnedBy(posts[32], { chain: true })).to.equal(true);
    expect(await blog.Post.countDocuments().whereOwnedBy(posts[32], { chain: true })).to.equal(32);

    await Owner.give(user, posts[32]);
    await refused('chainDepth', 32, () => Owner.chain(posts[0]));
    await refused('chainDepth', 32, () => user.owns(posts[0], { chain: true }));
    await refused('chainDepth', 32, () => blog.Post.find().whereOwnedBy(user, { chain: true }));
  });

  it('stores a meta of 16,384 bytes, and no more', async () => {
    const metaOf = (bytes: number): object => ({
      note: 'x'.repeat(bytes - mongo.BSON.calculateObjectSize({ note: '' })),
    });
    const [post, other] = await createPosts(blog.Post, 'a', 'b');
    const calls: ((options: object) => Promise<unknown>)[] = [
      (options) => user.flag(post, 'like', options),
      (options) => user.toggleFlag(post, 'like', options),
      (options) => user.flagMany([post], 'follow', options),
      (options) => blog.Post.createOwnedBy(user, {}, options),
      (options) => Owner.giveMany(user, [other], options),
      (options) => post.ownedBy(other, options),
      (options) => Owner.transfer(other, user, post, options),
      (options) => post.revokeOwnership(options),
    ];
    for (const call of calls) {
      await refused('metaBytes', 16_384, () => call({ meta: metaOf(16_385) }));
      await call({ meta: metaOf(16_384) });
    }
    expect((await Owner.history(post))[0]).to.deep.include({ meta: metaOf(16_384), ended_meta: metaOf(16_384) });
  });

  it('stores a name of 128 characters, and no more', async () => {
    const { connection } = blog;
    const calls: ((name: string) => Promise<unknown>)[] = [
      (name) => Flag.using(connection).addFlagType(name),
      (name) => Role.using(connection).create({ name }),
      (name) => Role.using(connection).define({ [name]: {} }),
      (name) => Permission.using(connection).create({ name }),
    ];
    for (const [index, call] of calls.entries()) {
      await refused('nameLength', 128, () => call(`n${index}`.padEnd(129, 'x')));
      await call(`n${index}`.padEnd(128, 'x'));
    }
  });
});
