import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { Schema } from 'mongoose';
import paginate from 'mongoose-paginate-v2';
import { asModel, attachOwnership, isOwnable, Owner, ref, tracked } from 'mongoose-ties';
import { configureForTest } from '../../support';
import { define, ObjectId, openBlog, ownershipOf, useBlog } from './blog';
import { sent } from './http';

const shown = async (payload: unknown): Promise<any> => (await sent(payload, attachOwnership())).json;

describe('attachOwnership finds', () => {
  const blog = useBlog();

  const forms: Record<string, () => unknown> = {
    'a document': () => blog.Post.findById(blog.post._id),
    'a lean result': () => blog.Post.findById(blog.post._id).lean(),
    'a frozen lean result': async () => Object.freeze(await blog.Post.findById(blog.post._id).lean()),
    'a lean result from a cursor': () => blog.Post.find({ _id: blog.post._id }).lean().cursor().next(),
    'a toObject() result': () => blog.post.toObject(),
    'a toJSON() result without its _id': () => blog.post.toJSON({ transform: () => ({ title: 'Other' }) }),
    'an aggregation row passed through asModel': async () =>
      asModel(blog.Post, await blog.Post.aggregate([{ $match: { _id: blog.post._id } }]))[0],
    'a cached copy passed through asModel': () => asModel(blog.Post, JSON.parse(JSON.stringify(blog.post))),
    'a ref': () => ref(blog.Post, blog.post.id),
    'a document behind the toJSON of another object': () => ({ toJSON: () => blog.post.toObject() }),
  };
  for (const [title, form] of Object.entries(forms)) {
    it(`${title}, alone and deep in an envelope`, async () => {
      expect((await shown(await form())).ownership).to.deep.equal(blog.ownership);
      expect((await shown({ a: [[{ b: await form() }]] })).a[0][0].b.ownership).to.deep.equal(blog.ownership);
    });
  }

  it('every occurrence of one object', async () => {
    const { first, rest } = await shown({ first: blog.post, rest: [blog.post, blog.post] });
    expect([first, ...rest].map(({ ownership }) => ownership)).to.deep.equal(Array(3).fill(blog.ownership));
  });

  it('a subject 300 levels down', async () => {
    const payload = Array.from({ length: 300 }).reduce((inner) => [inner], blog.post.toObject());
    expect((await shown(payload)).flat(Infinity)[0].ownership).to.deep.equal(blog.ownership);
  });

  it('the documents of a paginated result', async () => {
    const Book = define(blog.connection, 'Book', {}, [isOwnable, paginate]);
    await Book.createOwnedBy(blog.ada, {});
    for (const lean of [false, true]) {
      expect((await shown(await Book.paginate({}, { lean }))).docs[0].ownership.owner.name).to.equal('Ada');
    }
  });

  for (const [type, _id] of [
    ['String', 'Key'],
    ['Number', 0],
    ['UUID', randomUUID()],
  ] as const) {
    it(`things and owners whose ids are of type ${type}`, async () => {
      const Thing = define(blog.connection, `${type}Thing`, { _id: type }, [isOwnable]);
      const Keeper = define(blog.connection, `${type}Keeper`, { _id: type, name: String });
      const thing = await Thing.create({ _id });
      const record = await Owner.give(await Keeper.create({ _id, name: 'Kim' }), thing);
      for (const { ownership } of await shown([thing, thing.toObject(), await Thing.findOne().lean()])) {
        expect(ownership).to.deep.equal(ownershipOf(record, 'Kim')).and.include({ owner_id: _id, ownable_id: _id });
      }
    });
  }

  it('discriminators, under the name of their base, and only those that are ownable', async () => {
    const Media = define(blog.connection, 'Media', {}, [tracked]);
    const Film = Media.discriminator('Film', new Schema({}).plugin(isOwnable), 'film');
    await Owner.give(blog.ada, await Film.create({}));
    await Media.create({});
    for (const lean of [false, true]) {
      const [film, other] = await shown(await Media.find().sort('_id').lean(lean));
      expect(film.ownership).to.include({ ownable_type: 'Media', owner_id: blog.ada.id });
      expect(other).not.to.have.property('ownership');
    }
  });

  it('documents of a model without a plugin, once it is in ownableModels', async () => {
    const note = await define(blog.connection, 'Note', {}).create({});
    const record = await Owner.give(blog.ada, note);
    expect(await shown(note)).not.to.have.property('ownership');
    configureForTest({ ownableModels: ['Note'] });
    expect((await shown(note)).ownership).to.deep.equal(ownershipOf(record, 'Ada'));
  });

  it('subjects of two databases in one payload, each in its own', async () => {
    const other = await openBlog();
    const twin = await other.Post.create({ _id: blog.post._id });
    const all = await shown([blog.post, other.post, twin]);
    expect(all.map(({ ownership }: any) => ownership)).to.deep.equal([blog.ownership, other.ownership, null]);
  });

  it('nothing in an unsaved document, a spread, a lookalike or a document of another model', async () => {
    const { Post, post, ada } = blog;
    const payload = [new Post({ _id: post._id }), { ...post.toObject() }, { _id: post._id }, post._id, ada];
    expect((await sent(payload, attachOwnership())).text).to.equal(JSON.stringify(payload));
  });

  describe('populated children', () => {
    for (const [Child, plugins] of [
      ['Plugged', [isOwnable]],
      ['Bare', []],
    ] as const) {
      describe(plugins.length > 0 ? 'of a model with a plugin' : 'of a model without one', () => {
        const PATHS = ['one', 'many', 'nested.one', 'parts.one', 'virtual'];
        let Shelf: any, expected: object;
        before(async () => {
          configureForTest({ ownableModels: [Child] });
          const child = await define(blog.connection, Child, {}, [...plugins]).create({});
          expected = ownershipOf(await Owner.give(blog.ada, child), 'Ada');
          const one = { type: ObjectId, ref: Child };
          const paths = { one, many: [one], nested: { one }, parts: [{ one }], named: { type: Map, of: one } };
          const virtual = (schema: Schema): unknown =>
            schema.virtual('virtual', { ref: Child, localField: 'one', foreignField: '_id' });
          Shelf = define(blog.connection, `${Child}Shelf`, paths, [virtual], { toJSON: { virtuals: true } });
          const id = child._id;
          await Shelf.create({ one: id, many: [id], nested: { one: id }, parts: [{ one: id }], named: { a: id } });
        });

        async function expectAll(query: unknown): Promise<void> {
          const shelf = await shown(await query);
          const { one, many, nested, parts, virtual } = shelf;
          const children = [one, many[0], nested.one, parts[0].one, virtual[0]];
          expect(children.map(({ ownership }) => ownership)).to.deep.equal(Array(5).fill(expected));
          expect([shelf, parts[0]].map(({ ownership }) => ownership)).to.deep.equal([undefined, undefined]);
        }

        it('in paths, arrays, subdocuments and virtuals', () => expectAll(Shelf.findOne().populate(PATHS)));

        it('in a Map', async () => {
          expect((await shown(await Shelf.findOne().populate('named.$*'))).named.a.ownership).to.deep.equal(expected);
        });

        if (plugins.length > 0) {
          it('under a lean parent', () => expectAll(Shelf.findOne().populate(PATHS).lean()));

          it('that are lean under a document', () =>
            expectAll(Shelf.findOne().populate(PATHS.map((path) => ({ path, options: { lean: true } })))));
        }
      });
    }

    it('that a transform has reordered and filtered', async () => {
      const transform = (_: unknown, { posts }: any): object => ({ posts: posts.slice(0, 2).reverse() });
      const paths = { posts: [{ type: ObjectId, ref: 'Post' }] };
      const Series = define(blog.connection, 'Series', paths, [], { toJSON: { transform } });
      await Series.create({ posts: [blog.post._id, blog.draft._id, blog.draft._id] });
      const { posts } = await shown(await Series.findOne().populate({ path: 'posts', options: { lean: true } }));
      expect(posts.map(({ ownership }: any) => ownership)).to.deep.equal([null, blog.ownership]);
    });

    describe('of several models in one array', () => {
      let Zoo: any, animals: any[];
      before(async () => {
        configureForTest({ ownableModels: ['Cat', 'Dog', 'Eel'] });
        const make = (name: string, type: unknown, _id: unknown) =>
          define(blog.connection, name, { _id: type, kind: String }).create({ _id, kind: name });
        animals = [await make('Cat', Number, 1), await make('Dog', Number, 1), await make('Eel', String, 'e')];
        await Owner.giveMany(blog.ada, animals);
        const paths = { kinds: [String], animals: [{ type: Schema.Types.Mixed, refPath: 'kinds' }] };
        Zoo = define(blog.connection, 'Zoo', paths, [tracked]);
      });

      async function typesIn(arrange: (list: unknown[]) => unknown[]): Promise<unknown[]> {
        const zoo = Zoo.hydrate({ _id: blog.post._id, kinds: ['Cat', 'Dog', 'Eel'], animals: [1, 1, 'e'] });
        zoo.animals = animals;
        const transform = (_: unknown, copy: any) => (copy.animals ? { animals: arrange(copy.animals) } : copy);
        const json = await shown(zoo.toJSON({ transform }));
        return json.animals.map(({ kind, ownership }: any) => [kind, ownership?.ownable_type]);
      }

      it('although two share an id', async () => {
        expect(await typesIn((list) => list)).to.deep.equal(['Cat', 'Dog', 'Eel'].map((kind) => [kind, kind]));
      });

      it('but leaves out those that it cannot tell apart after a transform', async () => {
        expect(await typesIn((list) => list.toReversed())).to.deep.equal([
          ['Eel', 'Eel'],
          ['Dog', undefined],
          ['Cat', undefined],
        ]);
      });
    });
  });
});
