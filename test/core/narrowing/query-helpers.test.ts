import { expect } from 'chai';
import { Schema } from 'mongoose';
import { isOwnable, Owner, scopeAccessibleOwners } from 'mongoose-ties';
import { commandsDuring, failCommand, rejectsWith } from '../../support';
import { type Blog, createPosts, modelOf, openBlog, postSchema, streamed, throwsWith, titles } from '../fixtures';

describe('query helpers', () => {
  let blog: Blog, ada: any, bob: any, Post: any;

  /** Ada owns a and b, Bob owns c, and d has no owner. Ada likes b and c. */
  async function fill(Model: any): Promise<any> {
    const [a, b, c] = await createPosts(Model, 'a', 'b', 'c', 'd');
    await Promise.all([Owner.giveMany(ada, [a, b]), Owner.give(bob, c), ada.flagMany([b, c], 'like')]);
    return Model;
  }
  const fresh = (schema = postSchema()): Promise<any> => fill(modelOf(blog.connection, schema));
  const mine = (): any => Post.find().whereOwnedBy(ada);
  const found = async (query: any): Promise<string> =>
    titles(await query)
      .sort()
      .join('');

  before(async () => {
    blog = await openBlog();
    [ada, bob] = await blog.User.create([{}, {}]);
    Post = await fill(blog.Post);
  });

  it('return the query at once, and send nothing until it runs', async () => {
    const query = Post.find();
    expect(await commandsDuring(blog.connection, () => expect(query.whereOwnedBy(ada)).to.equal(query))).to.eql([]);
  });

  it('narrow findOne, findById, exists, countDocuments and distinct', async () => {
    const theirs = await Post.findOne({ title: 'c' });
    expect(await Post.findOne({ title: 'c' }).whereOwnedBy(ada)).to.equal(null);
    expect(await Post.findById(theirs._id).whereOwnedBy(ada)).to.equal(null);
    expect(await Post.exists({ title: 'c' }).whereOwnedBy(ada)).to.equal(null);
    expect((await Post.findById(theirs._id).whereOwnedBy(bob)).title).to.equal('c');
    expect([await Post.countDocuments().whereOwnedBy(ada), await mine().countDocuments()]).to.eql([2, 2]);
    expect(await mine().distinct('title')).to.eql(['a', 'b']);
  });

  const KEPT: [string, () => any, string][] = [
    [
      'or() before',
      () =>
        Post.find()
          .or([{ title: 'a' }, { title: 'c' }])
          .whereOwnedBy(ada),
      'a',
    ],
    ['or() after', () => mine().or([{ title: 'a' }, { title: 'c' }]), 'a'],
    [
      'and() and nor()',
      () =>
        mine()
          .and([{ rank: { $gte: 0 } }])
          .nor([{ title: 'a' }]),
      'b',
    ],
    ['a condition on _id', () => mine().where({ _id: { $exists: true } }), 'ab'],
    ['another find()', () => mine().find({ $and: [{ rank: { $gt: 0 } }] }), 'b'],
    ["where('$and')", () => mine().where('$and', [{ rank: { $gt: 0 } }]), 'b'],
    [
      'setQuery()',
      () => {
        const query = mine();
        query.setQuery({ rank: { $gt: 0 } });
        return query;
      },
      'b',
    ],
    [
      'a deeply nested $and',
      () => Post.find({ $and: [{ $and: [{ $and: [{ $and: [{ title: 'b' }] }] }] }] }).whereOwnedBy(ada),
      'b',
    ],
    ['clone()', () => mine().clone().clone(), 'ab'],
    ['cursor()', () => streamed(mine().cursor()), 'ab'],
    ['for await over a lean clone', () => streamed(mine().lean().clone()), 'ab'],
    ['toConstructor()', () => new (mine().toConstructor())(), 'ab'],
    ['merge() into another query', () => Post.find({ rank: { $gt: 0 } }).merge(mine()), 'b'],
    ['merge() of two narrowed queries', () => mine().merge(Post.find().whereFlaggedBy(ada)), 'b'],
    ['use as the filter of another query', () => Post.find(mine()), 'ab'],
    ['a second helper', () => mine().whereNotFlaggedBy(ada), 'a'],
    ['the same helper for someone else', () => mine().whereOwnedBy(bob), ''],
    ['middleware: false', () => mine().setOptions({ middleware: false }), 'ab'],
    ['middleware: false on a cursor', () => streamed(mine().setOptions({ middleware: false }).cursor()), 'ab'],
    ['sanitizeFilter', () => mine().setOptions({ sanitizeFilter: true }), 'ab'],
    ['sort, skip and limit', () => mine().sort('-rank').skip(1).limit(5), 'a'],
  ];
  for (const [name, build, expected] of KEPT) {
    it(`hold through ${name}`, async () => {
      expect(await found(build())).to.equal(expected);
    });
  }

  it('match nothing where only the filter is copied', async () => {
    expect(await found(Post.find(mine().getFilter()))).to.equal('');
    expect(await found(Post.find(mine().getFilter()).whereFlaggedBy(ada))).to.equal('');
    expect(await Post.aggregate([{ $match: mine().getFilter() }])).to.eql([]);
  });

  it('leave the original alone when a clone is narrowed further', async () => {
    const original = mine();
    expect(await found(original.clone().whereFlaggedBy(ada))).to.equal('b');
    expect(await found(original)).to.equal('ab');
  });

  it("leave the caller's filter object alone", async () => {
    const filter = { $and: [{ rank: 1 }] };
    await Post.find(filter).whereOwnedBy(ada);
    expect(filter).to.eql({ $and: [{ rank: 1 }] });
  });

  it('look the ties up anew for a clone of a query that has run', async () => {
    const Note = await fresh();
    const query = Note.find().whereOwnedBy(ada);
    await query;
    await Owner.give(ada, await Note.findOne({ title: 'd' }));
    await Owner.remove(await Note.findOne({ title: 'a' }));
    expect(await found(query.clone())).to.equal('bd');
  });

  it("hold when a later hook of the application's replaces $and", async () => {
    const schema = postSchema().pre(['find', 'deleteMany'], function (this: any) {
      this.setQuery({ ...this.getFilter(), $and: [{ rank: { $gt: 0 } }] });
    });
    const Note = await fresh(schema);
    expect(await found(Note.find().whereOwnedBy(ada))).to.equal('b');
    expect((await Note.deleteMany().whereOwnedBy(ada)).deletedCount).to.equal(1);
  });

  it("show their condition to the application's hooks, declared before or after the plugin", async () => {
    const seen: string[] = [];
    async function note(this: any): Promise<void> {
      seen.push(await found(this.model.find(this.getFilter())));
    }
    const schema = new Schema({ title: String }).pre('deleteMany', note).plugin(isOwnable).pre('deleteMany', note);
    await (await fresh(schema)).deleteMany().whereOwnedBy(ada);
    expect(seen).to.eql(['ab', 'ab']);
  });

  it("hold when a later hook of the application's adds them", async () => {
    const Note = await fresh(
      postSchema().pre('find', function (this: any) {
        this.whereOwnedBy(ada);
      }),
    );
    expect(await found(Note.find())).to.equal('ab');
  });

  const WRITES: [string, (Note: any) => any, string][] = [
    ['updateOne', (Note) => Note.updateOne({ rank: { $gt: 0 } }, { title: 'x' }), 'abdx'],
    ['updateMany', (Note) => Note.updateMany({}, { title: 'x' }), 'abdx'],
    ['replaceOne', (Note) => Note.replaceOne({}, { title: 'x' }), 'abdx'],
    ['findOneAndUpdate', (Note) => Note.findOneAndUpdate({}, { title: 'x' }), 'abdx'],
    ['findOneAndReplace', (Note) => Note.findOneAndReplace({}, { title: 'x' }), 'abdx'],
    ['deleteOne', (Note) => Note.deleteOne({}), 'abd'],
    ['deleteMany', (Note) => Note.deleteMany({}), 'abd'],
    ['findOneAndDelete', (Note) => Note.findOneAndDelete({}), 'abd'],
  ];
  for (const [name, write, left] of WRITES) {
    it(`narrow ${name}`, async () => {
      const Note = await fresh();
      await write(Note).whereOwnedBy(null);
      expect(await found(Note.find())).to.equal('abcd');
      await write(Note).whereOwnedBy(bob).setOptions({ middleware: false });
      expect(await found(Note.find())).to.equal(left);
    });
  }

  it("narrow a document's own updateOne and deleteOne", async () => {
    const theirs = await Post.findOne({ title: 'c' });
    expect((await theirs.updateOne({ title: 'x' }).whereOwnedBy(ada)).matchedCount).to.equal(0);
    expect((await theirs.deleteOne().whereOwnedBy(ada)).deletedCount).to.equal(0);
  });

  it('refuse an upsert, set before or after', async () => {
    const upserts = [
      Post.updateOne({ title: 'c' }, { rank: 9 }, { upsert: true }).whereOwnedBy(ada),
      mine().findOneAndUpdate({ title: 'c' }, { rank: 9 }, { upsert: true }),
      Post.replaceOne({ title: 'c' }, {}).whereOwnedBy(ada).setOptions({ upsert: true }),
    ];
    for (const upsert of upserts) await rejectsWith(upsert, 'INVALID_INPUT', /upsert/);
    expect(await Post.countDocuments()).to.equal(4);
  });

  it('refuse estimatedDocumentCount, which ignores filters', async () => {
    await rejectsWith(mine().estimatedDocumentCount(), 'INVALID_INPUT', /countDocuments/);
  });

  it('fail the query when the ties cannot be looked up', async () => {
    const failure = { failCommands: ['aggregate'], errorCode: 8, mode: 'alwaysOn' as const };
    await failCommand(blog.connection, failure, async () => {
      await rejectsWith(mine(), 8);
      await rejectsWith(streamed(mine().cursor()), 8);
      await rejectsWith(mine().deleteMany(), 8);
    });
    expect(await Post.countDocuments()).to.equal(4);
  });

  it('throw at once for a value that is no subject, and for a model without the hooks', () => {
    throwsWith(() => Post.find().whereOwnedBy({ _id: ada._id }), 'INVALID_SUBJECT');
    const Bare = modelOf(blog.connection, new Schema({}));
    throwsWith(() => scopeAccessibleOwners(Bare.find(), ada), 'INVALID_SETUP', /tracked/);
  });

  describe('over string ids', () => {
    const collation = { locale: 'en', strength: 1 };
    const IDS = ['ada', 'ADA', 'àda', 'a.a', 'aXa', 'a.a\n'];

    async function pagesOf(schema: any): Promise<any> {
      const Page = modelOf(blog.connection, schema);
      // Made by hand, since Mongoose would give the collection the schema's collation and refuse these ids.
      await blog.connection.createCollection(Page.collection.name);
      const pages = await Page.insertMany(IDS.map((_id) => ({ _id, title: 'Same' })));
      await Promise.all([Owner.giveMany(ada, [pages[0], pages[3]]), ada.flag(pages[0], 'like')]);
      return Page;
    }
    const ids = async (query: any): Promise<string[]> => (await query).map(({ _id }: any) => _id);

    it("let no other document in through the query's collation, which still applies to its own conditions", async () => {
      const Page = await pagesOf(postSchema({ _id: String }));
      const same = (): any => Page.find({ title: 'same' }).collation(collation);
      expect(await ids(same().whereOwnedBy(ada))).to.have.members(['ada', 'a.a']);
      expect(await ids(streamed(same().whereOwnedBy(ada).cursor()))).to.have.members(['ada', 'a.a']);
      expect(await ids(same().whereNotFlaggedBy(ada))).to.have.members(IDS.slice(1));
      await same().whereOwnedBy(ada).deleteMany();
      expect(await ids(Page.find())).to.have.members(['ADA', 'àda', 'aXa', 'a.a\n']);
    });

    it("let no other document in through the schema's collation", async () => {
      const Page = await pagesOf(postSchema({ _id: String }, { collation }));
      expect(await ids(Page.find().whereOwnedBy(ada))).to.have.members(['ada', 'a.a']);
      expect(await ids(ada.ownables(Page))).to.have.members(['ada', 'a.a']);
    });

    it('let no other document in through a collation that a later hook sets', async () => {
      const Page = await pagesOf(
        postSchema({ _id: String }).pre('find', function (this: any) {
          this.collation(collation);
        }),
      );
      expect(await ids(Page.find().whereOwnedBy(ada))).to.have.members(['ada', 'a.a']);
    });
  });
});
