import { expect } from 'chai';
import type { RequestHandler } from 'express';
import { attachOwnership, Owner, ref, TiesError } from 'mongoose-ties';
import { commandsDuring, configureForTest, replicaSet } from '../../support';
import { define, useBlog } from './blog';
import { queriesDuring, quietApp, sent, serve, showError } from './http';

describe('attachOwnership', () => {
  const blog = useBlog();

  it('adds the ownership after the fields, without meta or who gave it', async () => {
    const { ada } = blog;
    const post = await blog.Post.create({ title: 'Hello' });
    const { id } = await Owner.give(ada, post, { by: ada, meta: { price: 5 } });
    const pairs = { owner_id: ada.id, owner_type: 'User', ownable_id: post.id, ownable_type: 'Post' };
    const ownership = { id, ...pairs, is_current: true, owner: { id: ada.id, name: 'Ada' } };
    expect((await sent(post, attachOwnership())).text).to.equal(JSON.stringify({ ...post.toJSON(), ownership }));
  });

  it('follows a transfer and a removal at once, with a new ETag each time', async () => {
    const [post, bob] = await Promise.all([blog.Post.create({}), blog.User.create({ name: 'Bob' })]);
    const answers = [];
    for (const change of [() => post.ownedBy(blog.ada), () => post.ownedBy(bob), () => post.revokeOwnership()]) {
      await change();
      answers.push(await sent(post, attachOwnership()));
    }
    expect(answers.map(({ json }) => json.ownership && json.ownership.owner.name)).to.deep.equal(['Ada', 'Bob', null]);
    expect(new Set(answers.map(({ headers }) => headers.etag)).size).to.equal(3);
  });

  it('gives null for a thing that was never owned', async () => {
    expect((await sent(blog.draft, attachOwnership())).json).to.have.property('ownership', null);
  });

  it('gives a null owner when the document is gone', async () => {
    const gone = await blog.User.create({});
    const post = await blog.Post.createOwnedBy(gone, {});
    await blog.User.collection.deleteOne({ _id: gone._id });
    expect((await sent(post, attachOwnership())).json.ownership).to.include({ owner_id: gone.id, owner: null });
  });

  if (replicaSet) {
    it('shows what is committed, also for a document of an open transaction', async () => {
      const post = await blog.Post.create({});
      await blog.connection.transaction(async (session: unknown) => {
        post.$session(session);
        await post.ownedBy(blog.ada);
        expect((await sent(post, attachOwnership())).json.ownership).to.equal(null);
      });
      expect((await sent(post, attachOwnership())).json.ownership.owner.name).to.equal('Ada');
    });
  }

  it('leaves its input as it was', async () => {
    const load = async () => ({ post: blog.post.toObject(), all: await blog.Post.find().lean() });
    const [payload, before] = [await load(), await load()];
    expect((await sent(payload, attachOwnership())).json.post).to.have.property('ownership');
    expect(payload).to.deep.equal(before);
  });

  it('keeps a key of that name, whatever its value', async () => {
    const payload = ['mine', null, false].map((ownership) => Object.assign(blog.post.toObject(), { ownership }));
    expect((await sent(payload, attachOwnership())).text).to.equal(JSON.stringify(payload));
  });

  describe('options', () => {
    for (const key of ['belongs_to', '__proto__', 'constructor']) {
      it(`uses the key ${key}`, async () => {
        const { text } = await sent(blog.draft, attachOwnership({ key }));
        expect(text).to.equal(JSON.stringify({ ...blog.draft.toJSON(), [key]: null }));
      });
    }

    it('does nothing when it is not enabled', async () => {
      const ask = async () => (await sent(blog.post, attachOwnership({ enabled: false }))).text;
      expect(await ask()).to.equal(JSON.stringify(blog.post));
      expect(await commandsDuring(blog.connection, ask)).to.be.empty;
    });

    it('asks enabled about each request, after later middleware has run', async () => {
      const app = quietApp().use(attachOwnership({ enabled: (req: any) => req.wanted }), (req, res) => {
        Object.assign(req, { wanted: req.path === '/yes' });
        res.json(blog.post);
      });
      const ask = await serve(app);
      expect((await ask({ path: '/yes' })).json).to.have.property('ownership');
      expect((await ask({ path: '/no' })).json).not.to.have.property('ownership');
    });

    it('refuses an enabled that returns a promise, even one that rejects', async () => {
      const reported: unknown[] = [];
      configureForTest({ onError: (error: any) => reported.push(error.message) });
      for (const enabled of [async () => false, () => Promise.reject(new Error('No.'))] as any[]) {
        expect((await sent(blog.post, attachOwnership({ enabled }))).json).to.deep.equal({ caught: 'INVALID_SETUP' });
      }
      expect(reported).to.deep.equal(['No.']);
    });

    it('lets a later mount replace an earlier one of the same key, and adds one of another', async () => {
      const first = attachOwnership();
      expect((await sent(blog.post, first, attachOwnership({ enabled: false }))).json).not.to.have.any.keys(
        'ownership',
      );
      const { json } = await sent(blog.post, first, attachOwnership({ key: 'brief', ownerFields: [] }));
      expect([json.ownership, json.brief.owner]).to.deep.equal([blog.ownership, { id: blog.ada.id }]);
    });

    const mistakes: object[] = [{ key: '' }, { key: 'toJSON' }, { enabled: 'yes' }, { ownerFields: 'name' }];
    for (const options of [...mistakes, { ownerFields: ['+hash'] }, { ownerfields: [] }]) {
      it(`refuses ${JSON.stringify(options)} at once, naming the option`, () => {
        const error = expect(() => attachOwnership(options)).to.throw(TiesError, Object.keys(options)[0]);
        error.with.property('code', 'INVALID_SETUP');
      });
    }

    it('says so when it is mounted without being called', async () => {
      const ask = await serve(quietApp().use(attachOwnership as any, showError));
      expect((await ask()).json).to.deep.equal({ caught: 'INVALID_SETUP' });
    });
  });

  describe('cost', () => {
    const queriesFor = (payload: unknown) => queriesDuring(blog.connection, () => sent(payload, attachOwnership()));

    it('is one query, and one for the owner, for one subject', async () => {
      expect(await queriesFor(blog.post)).to.deep.equal(['ties_ownerships', 'users']);
    });

    it('is one query, and one for each model of owners, for 1,000 subjects with 1,000 owners', async () => {
      const Team = define(blog.connection, 'Team', { name: String });
      const named = (from: number) => Array.from({ length: 500 }, (_, index) => ({ name: `n${from + index}` }));
      const owners = [...(await blog.User.insertMany(named(0))), ...(await Team.insertMany(named(500)))];
      const posts = await blog.Post.insertMany(owners.map(({ name }) => ({ title: name })));
      // One bulk call and one bulk edit are far quicker than 1,000 calls.
      await Owner.giveMany(blog.ada, posts);
      await blog.connection.collection('ties_ownerships').bulkWrite(
        owners.map((owner, index) => ({
          updateOne: {
            filter: { ownable_type: 'Post', ownable_id: posts[index]._id },
            update: { $set: { owner_type: owner.constructor.modelName, owner_id: owner._id } },
          },
        })),
      );
      expect(await queriesFor(posts)).to.have.members(['ties_ownerships', 'users', 'teams']);
      const { json } = await sent(posts, attachOwnership());
      expect(json.map(({ ownership }: any) => ownership.owner.name)).to.deep.equal(owners.map(({ name }) => name));
    });

    it('is one more query past 10,000 subjects, and none is left out', async () => {
      const others = Array.from({ length: 10_000 }, (_, index) => ref(blog.Post, String(index).padStart(24, '0')));
      const queries = await queriesDuring(blog.connection, async () => {
        const { json } = await sent([...others, blog.post], attachOwnership());
        expect([json[0].ownership, json.at(-1).ownership]).to.deep.equal([null, blog.ownership]);
      });
      expect(queries).to.deep.equal(['ties_ownerships', 'ties_ownerships', 'users']);
    });

    it('is one query when nothing is owned, and none when nothing is ownable', async () => {
      expect(await queriesFor(blog.draft)).to.deep.equal(['ties_ownerships']);
      expect(await queriesFor(blog.ada)).to.be.empty;
    });

    it('is nothing for a payload without subjects, which is sent before res.json returns', async () => {
      const values = [null, 'text', { at: new Date(), id: blog.post._id }, [new URL('https://example.com')]];
      for (const payload of [...values, new blog.Post()]) {
        let length: unknown;
        const route: RequestHandler = (_req, res) => void (length = res.json(payload).get('Content-Length'));
        const ask = await serve(quietApp().use(attachOwnership(), route));
        expect(await commandsDuring(blog.connection, ask)).to.be.empty;
        expect(Number(length)).to.equal(JSON.stringify(payload).length);
      }
    });
  });
});
