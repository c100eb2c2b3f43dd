import { expect } from 'chai';
import fc from 'fast-check';
import { Schema } from 'mongoose';
import { Flag, Owner, ref } from 'mongoose-ties';
import { commandsDuring, rejectsWith } from '../../support';
import { type Blog, createPosts, modelOf, openBlog, postSchema, streamed, throwsWith, titles } from '../fixtures';

describe('a Listing', () => {
  let blog: Blog;
  before(async () => {
    blog = await openBlog();
  });

  /** A new user who has liked five new posts, from a to e. */
  async function fresh(Post = blog.Post): Promise<{ user: any; posts: any[]; liked: (options?: object) => any }> {
    const user = await blog.User.create({ name: 'Ada' });
    const posts = await createPosts(Post, ...'abcde');
    for (const post of posts) await user.flag(post, 'like');
    return { user, posts, liked: (options) => user.flaggedItems('like', Post, options) };
  }

  async function pagesOf(listing: any, limit: number): Promise<string[]> {
    const pages = [];
    let after = null;
    do {
      const page: any = await listing.page({ limit, after });
      pages.push(titles(page.items).join(''));
      after = page.next;
    } while (after !== null);
    return pages;
  }

  it('gives the same documents, newest tie first, when awaited, streamed, paged and counted', async () => {
    const listing = (await fresh()).liked();
    expect((await listing)[0]).to.be.instanceOf(blog.Post);
    expect([titles(await listing).join(''), titles(await streamed(listing)).join('')]).to.eql(['edcba', 'edcba']);
    expect(await pagesOf(listing, 2)).to.eql(['ed', 'cb', 'a']);
    expect(await pagesOf(listing, 5)).to.eql(['edcba']);
    expect(await listing.count()).to.equal(5);
  });

  it('is empty for a subject with no ties', async () => {
    const listing = (await blog.User.create({})).ownables();
    expect([await listing, await listing.page(), await listing.count()]).to.eql([[], { items: [], next: null }, 0]);
  });

  it('sends nothing until it is read, and two commands for a page', async () => {
    const { liked } = await fresh();
    expect(await commandsDuring(blog.connection, () => void liked())).to.eql([]);
    expect(await commandsDuring(blog.connection, () => liked().page({ limit: 3 }))).to.have.length(2);
  });

  it('has catch and finally, as a promise does', async () => {
    const { liked } = await fresh();
    let settled = false;
    expect(await liked().finally(() => (settled = true))).to.have.length(5);
    expect(settled).to.equal(true);
    expect(await liked({ where: { rank: 'high' } }).catch(({ name }: Error) => name)).to.equal('CastError');
  });

  it('leaves out what is gone, hidden by a hook or fails where, and still fills its pages', async () => {
    const schema = postSchema().pre('find', function (this: any) {
      this.where({ title: { $ne: 'd' } });
    });
    const Post = modelOf(blog.connection, schema);
    const { liked } = await fresh(Post);
    await Post.collection.deleteOne({ title: 'c' });
    const listing = liked({ where: { rank: { $gt: '0' } } });
    expect([await pagesOf(listing, 1), await pagesOf(listing, 2)]).to.eql([['e', 'b'], ['eb']]);
    expect(await listing.count()).to.equal(2);
  });

  it('is not widened by a where on _id or with $or', async () => {
    const { liked } = await fresh();
    const stranger = await blog.Post.create({ title: 'z' });
    expect(await liked({ where: { _id: stranger._id } })).to.eql([]);
    expect(titles(await liked({ where: { $or: [{ title: 'z' }, { title: 'a' }] } }))).to.eql(['a']);
  });

  it('selects in every notation, and always keeps _id', async () => {
    const { liked } = await fresh();
    const keysWith = async (select: unknown): Promise<string[]> =>
      Object.keys((await liked({ select, lean: true }))[0]);
    for (const select of ['title', 'title -_id', ['title'], Object.freeze({ title: 1, _id: 0 }), '-rank -__v']) {
      expect(await keysWith(select), JSON.stringify(select)).to.have.members(['_id', 'title']);
    }
    for (const select of [{}, [], '-_id']) {
      expect(await keysWith(select), JSON.stringify(select)).to.have.members(['_id', 'title', 'rank', '__v']);
    }
  });

  it('populates, and leaves its options as they were', async () => {
    const Post = modelOf(blog.connection, postSchema({ author: { type: Schema.Types.ObjectId, ref: 'User' } }));
    const { user, liked } = await fresh(Post);
    await Post.updateMany({}, { author: user });
    const options = { where: { rank: { $in: ['4'] } }, populate: { path: 'author', select: 'name' } };
    const before = structuredClone(options);
    expect((await liked(options)).map(({ author }: any) => author.name)).to.eql(['Ada']);
    expect(options).to.eql(before);
  });

  it('gives lean items that are subjects, even of a model with no plugin', async () => {
    const { user, liked } = await fresh(modelOf(blog.connection, new Schema({ title: String })));
    const [item] = await liked({ lean: true });
    expect(await Flag.isFlaggedBy(item, user)).to.equal(true);
  });

  it('neither repeats nor skips while ties come and go between pages', async () => {
    const { user, posts, liked } = await fresh();
    const first = await liked().page({ limit: 2 });
    await user.unflag(posts[3], 'like');
    await user.flag(await blog.Post.create({ title: 'f' }), 'like');
    expect(titles((await liked().page({ after: first.next })).items)).to.eql(['c', 'b', 'a']);
  });

  it('pages through ties of one instant, and streams a batch at a time', async () => {
    const Row = modelOf(blog.connection, postSchema({ _id: Number }));
    const rows = Array.from({ length: 1200 }, (_, _id) => ({ _id, title: '.' }));
    await Row.collection.insertMany(rows);
    const user = await blog.User.create({});
    await Owner.giveMany(
      user,
      rows.map(({ _id }) => ref(Row, _id)),
    );
    await blog.connection
      .collection('ties_ownerships')
      .updateMany({ owner_id: user._id }, { $set: { created_at: new Date(0) } });
    const listing = user.ownables(Row, { lean: true });

    expect((await listing.page()).items).to.have.length(50);
    expect((await pagesOf(listing, 500)).map(({ length }) => length)).to.eql([500, 500, 200]);
    expect(new Set((await streamed(listing)).map(({ _id }) => _id)).size).to.equal(1200);
    const sent = await commandsDuring(blog.connection, () => listing[Symbol.asyncIterator]().next());
    expect(sent).to.have.length(2);
    expect(sent[0].command.limit).to.equal(1000);
  });

  it('refuses a limit that is no whole number above 0, and takes one as text', async () => {
    const { liked } = await fresh();
    for (const limit of [0, -1, 1.5, NaN, Infinity, '', 'ten', true, [2], { $gt: 0 }]) {
      expect((await rejectsWith(liked().page({ limit }), 'INVALID_INPUT')).errors).to.have.keys('limit');
    }
    expect((await liked().page({ limit: '2' })).items).to.have.length(2);
  });

  it('refuses unknown options and models at once', async () => {
    const { user, liked } = await fresh();
    throwsWith(() => liked({ sort: 'title' }), 'INVALID_SETUP', /no option "sort"/);
    throwsWith(() => user.flaggedItems('like', 'constructor'), 'INVALID_INPUT', /model/);
    await rejectsWith(liked().page({ offset: 2 }), 'INVALID_SETUP', /no option "offset"/);
  });

  it('refuses any value that is not one of its cursors', async () => {
    const listing = (await fresh()).liked();
    const { next } = await listing.page({ limit: 1 });
    expect(next).to.equal(encodeURIComponent(next));
    const altered = fc
      .tuple(fc.nat(next.length - 1), fc.string({ maxLength: 2 }))
      .map(([at, text]) => next.slice(0, at) + text + next.slice(at + 1));
    const anything = fc.anything({ withBigInt: true, withDate: true, withNullPrototype: true, withTypedArray: true });
    const values = fc.oneof(anything, altered, fc.stringMatching(/^[\w-]{32}$/), fc.constant([next]));
    const refused = fc.asyncProperty(values, async (after) => {
      fc.pre(after != null && after !== next);
      expect((await rejectsWith(listing.page({ after }), 'INVALID_INPUT')).errors).to.have.keys('after');
    });
    await fc.assert(refused, { seed: 1, numRuns: 1000 });
  });
});
