import { expect } from 'chai';
import type { RequestHandler } from 'express';
import { attachFlags, attachOwnership, Flag, TiesError } from 'mongoose-ties';
import { configureForTest } from '../../support';
import { openBlog, useBlog } from './blog';
import { queriesDuring, quietApp, sent, serve } from './http';

const NONE = { count: 0, flagged: false };

function as(user: unknown): RequestHandler {
  return (req, _res, next) => {
    Object.assign(req, { user });
    next();
  };
}

describe('attachFlags', () => {
  const blog = useBlog();
  let bob: any;
  before(async () => {
    bob = await blog.User.create({ name: 'Bob' });
    for (const type of ['like', 'upvote', 'bookmark']) await blog.ada.flag(blog.post, type);
    for (const type of ['like', 'downvote']) await bob.flag(blog.post, type);
  });

  it("adds each public type's count and whether the user has set it, also when she is signed in later", async () => {
    expect((await sent(blog.post, attachFlags(), as(blog.ada))).json.flags).to.deep.equal({
      like: { count: 2, flagged: true },
      follow: NONE,
      favorite: NONE,
      upvote: { count: 1, flagged: true },
      downvote: { count: 1, flagged: false },
    });
  });

  it('shows a guest the counts', async () => {
    const { json } = await sent([blog.post, blog.draft], attachFlags({ types: ['like'] }));
    expect(json.map(({ flags }: any) => flags)).to.deep.equal([{ like: { count: 2, flagged: false } }, { like: NONE }]);
  });

  it('shows the types that are asked for, private or unknown, under the key that is asked for', async () => {
    const { json } = await sent(blog.post, as(bob), attachFlags({ key: 'marks', types: ['bookmark', 'unheard'] }));
    expect(json.marks).to.deep.equal({ bookmark: { count: 1, flagged: false }, unheard: NONE });
    expect(json).not.to.have.property('flags');
  });

  it("leaves alone other models and the application's own key", async () => {
    await Flag.flag(bob, blog.ada, 'follow');
    const payload = [blog.ada, Object.assign(blog.post.toObject(), { flags: ['urgent'] })];
    expect((await sent(payload, as(bob), attachFlags())).text).to.equal(JSON.stringify(payload));
  });

  it('gives each of many viewers her own view of one cached payload', async () => {
    const cached = await blog.Post.findById(blog.post._id).lean();
    const before = JSON.stringify(cached);
    const users: Record<string, unknown> = { '/ada': blog.ada, '/bob': bob };
    const app = quietApp().use(
      attachFlags(),
      (req, res) => Object.assign(req, { user: users[req.path] }) && res.json(cached),
    );
    const ask = await serve(app);
    const paths = Array(5).fill(['/ada', '/bob', '/guest']).flat();
    const answers = await Promise.all(paths.map((path) => ask({ path })));
    expect(answers.map(({ json }) => [json.flags.upvote.flagged, json.flags.downvote.flagged])).to.deep.equal(
      paths.map((path) => [path === '/ada', path === '/bob']),
    );
    expect(JSON.stringify(cached)).to.equal(before);
  });

  it('finds the user through currentUser, which may be asynchronous', async () => {
    configureForTest({ currentUser: async () => bob });
    expect((await sent(blog.post, attachFlags())).json.flags.downvote.flagged).to.equal(true);
  });

  it('treats a user of another database as a guest, although her id is used here', async () => {
    const twin = await (await openBlog()).User.create({ _id: bob._id });
    expect((await sent(blog.post, as(twin), attachFlags())).json.flags.like).to.deep.equal({
      count: 2,
      flagged: false,
    });
  });

  it("refuses a user that is a token's claims", async () => {
    expect((await sent(blog.post, as({ id: bob.id }), attachFlags())).json).to.deep.equal({
      caught: 'INVALID_SUBJECT',
    });
  });

  for (const options of [{ key: 5 }, { types: 'like' }, { types: ['a.b'] }, { types: ['__proto__'] }, { type: [] }]) {
    it(`refuses ${JSON.stringify(options)} at once`, () => {
      expect(() => attachFlags(options as object))
        .to.throw(TiesError, 'attachFlags()')
        .with.property('code', 'INVALID_SETUP');
    });
  }

  it('costs two queries for 1 subject or 1,000, one for a guest, and none without a flagable subject', async () => {
    const posts = await blog.Post.insertMany(Array(1000).fill({}));
    await bob.flagMany(posts, 'like');
    const cost = (payload: unknown, user: unknown) =>
      queriesDuring(blog.connection, () => sent(payload, as(user), attachFlags()));
    expect(await cost(blog.post, bob)).to.deep.equal(['ties_flags', 'ties_flags']);
    expect(await cost(posts, bob)).to.deep.equal(['ties_flags', 'ties_flags']);
    expect(await cost(posts, null)).to.deep.equal(['ties_flags']);
    expect(await cost(blog.ada, bob)).to.be.empty;
    const { json } = await sent(posts, as(bob), attachFlags());
    expect(json.map(({ flags }: any) => flags.like)).to.deep.equal(Array(1000).fill({ count: 1, flagged: true }));
  });

  it('shares one walk with attachOwnership, in either order', async () => {
    for (const both of [
      [attachFlags(), attachOwnership()],
      [attachOwnership(), attachFlags()],
    ]) {
      let reads = 0;
      const payload = [blog.post, Object.defineProperty({}, 'reads', { enumerable: true, get: () => ++reads })];
      const [post] = (await sent(payload, ...both)).json;
      expect([post.ownership, post.flags.like.count, reads]).to.deep.equal([blog.ownership, 2, 1]);
    }
  });
});
