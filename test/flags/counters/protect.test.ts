import { expect } from 'chai';
import { Types } from 'mongoose';
import { legacy, rejectsWith } from '../../support';
import { openSite, type Site, some, stored, storedCounters, ZEROS } from '../fixtures';

const forged = () => ({ title: 'new', flag_counts: { like: 9 }, flag_score: 9 });
const PIPELINE = legacy ? {} : { updatePipeline: true };

class Form {
  title = 'new';
  flag_counts = { like: 9 };
  flag_score = 9;
  constructor(readonly _id: unknown) {}
}

describe("flags: counters under the application's writes", () => {
  let site: Site;
  let Post: any, ada: any;
  before(async () => {
    site = await openSite({ counters: true });
    Post = site.Post;
    [ada] = await some(site.User, 1);
  });

  const upsert = { upsert: true };
  const creations: Record<string, (_id: Types.ObjectId) => Promise<unknown>> = {
    save: (_id) => new Post({ _id, ...forged() }).save(),
    'save with null counters': (_id) => new Post({ _id, title: 'new', flag_counts: null, flag_score: null }).save(),
    'save without validation': (_id) => new Post({ _id, ...forged() }).save({ validateBeforeSave: false }),
    create: (_id) => Post.create([{ _id, ...forged() }]),
    insertOne: (_id) => Post.insertOne({ _id, ...forged() }),
    insertMany: (_id) => Post.insertMany([{ _id, ...forged() }]),
    'insertMany of one object with dotted keys': (_id) => Post.insertMany({ _id, title: 'new', 'flag_counts.like': 9 }),
    'insertMany of documents': (_id) => Post.insertMany([new Post({ _id, ...forged() })]),
    'insertMany of class instances': (_id) => Post.insertMany([new Form(_id)]),
    'lean insertMany': (_id) => Post.insertMany([{ _id, title: 'new' }], { lean: true }),
    bulkSave: (_id) => Post.bulkSave([new Post({ _id, ...forged() })]),
    updateOne: (_id) => Post.updateOne({ _id }, forged(), upsert),
    'updateMany with $setOnInsert': (_id) => Post.updateMany({ _id }, { $setOnInsert: forged() }, upsert),
    'an upsert without defaults': (_id) =>
      Post.findByIdAndUpdate(_id, { title: 'new' }, { ...upsert, setDefaultsOnInsert: false }),
    'an upsert whose filter names them': (_id) =>
      Post.updateOne({ _id, flag_score: 9, 'flag_counts.like': 9 }, { title: 'new' }, upsert),
    'a pipeline upsert': (_id) => Post.updateOne({ _id }, [{ $set: forged() }], { ...upsert, ...PIPELINE }),
    replaceOne: (_id) => Post.replaceOne({ _id }, forged(), upsert),
    findOneAndReplace: (_id) => Post.findOneAndReplace({ _id }, forged(), upsert),
    'a bulk insertOne': (_id) => Post.bulkWrite([{ insertOne: { document: { _id, ...forged() } } }]),
    'a bulk insertOne of a class instance': (_id) => Post.bulkWrite([{ insertOne: { document: new Form(_id) } }]),
    'a bulk updateOne': (_id) => Post.bulkWrite([{ updateOne: { filter: { _id }, update: forged(), ...upsert } }]),
    'a bulk replaceOne': (_id) =>
      Post.bulkWrite([{ replaceOne: { filter: { _id }, replacement: forged(), ...upsert } }]),
  };

  for (const [way, create] of Object.entries(creations)) {
    it(`start at zero after ${way}`, async () => {
      const _id = new Types.ObjectId();
      await create(_id);
      expect(await Post.collection.findOne({ _id })).to.deep.include({
        title: 'new',
        flag_counts: ZEROS,
        flag_score: 0,
      });
    });
  }

  const piped = (post: any, ...stages: object[]) => Post.updateOne({ _id: post._id }, stages, PIPELINE);
  const retitle = { $set: { title: 'new' } };
  const updates: Record<string, (post: any) => Promise<unknown>> = {
    'save of a stale document': (post) => post.set('title', 'new').save(),
    'save of new values': (post) => post.set(forged()).save(),
    'save of a dotted path': (post) => post.set({ title: 'new', 'flag_counts.like': 9 }).save(),
    'save of an increment': (post) => post.set('title', 'new').$inc('flag_score', 5).save(),
    'save of unset values': (post) => post.set({ title: 'new', flag_counts: undefined, flag_score: undefined }).save(),
    'save after markModified': (post) => (post.markModified('flag_counts'), post.set('title', 'new').save()),
    'save after overwrite': (post) => post.overwrite({ title: 'new' }).save(),
    'save of a partly selected document': async ({ id }) => (await Post.findById(id, 'title')).set(forged()).save(),
    'save of a document loaded without counters': ({ _id }) => Post.hydrate({ _id }).set('title', 'new').save(),
    bulkSave: (post) => Post.bulkSave([post.set(forged())]),
    'bulkSave of a document loaded without counters': ({ _id }) =>
      Post.bulkSave([Post.hydrate({ _id }).set('title', 'new')]),
    "a document's updateOne": (post) => post.updateOne(forged()),
    'an update with a stale document': (post) => Post.updateOne({ _id: post._id }, post.set('title', 'new')),
    'an update with a stale copy': (post) => Post.findByIdAndUpdate(post.id, { ...post.toObject(), title: 'new' }),
    'an update with a class instance': ({ _id }) => Post.updateOne({ _id }, { $set: new Form(_id) }),
    'an upsert that matches': ({ _id }) => Post.updateOne({ _id }, forged(), upsert),
    'a chained set': ({ _id }) => Post.updateOne({ _id }, {}).set('flag_score', 9).set('title', 'new'),
    'an update without strict mode': ({ _id }) => Post.updateOne({ _id }, forged(), { strict: false }),
    'an update without middleware': ({ _id }) => Post.updateOne({ _id }, forged(), { middleware: false }),
    '$inc and $mul': ({ _id }) =>
      Post.updateMany({ _id }, { ...retitle, $inc: { 'flag_counts.like': 1 }, $mul: { flag_score: 3 } }),
    '$unset and $max': ({ _id }) =>
      Post.updateOne({ _id }, { ...retitle, $unset: { flag_counts: 1 }, $max: { flag_score: 9 } }),
    '$rename in either direction': ({ _id }) =>
      Post.updateOne({ _id }, { ...retitle, $rename: { flag_counts: 'draft', __v: 'flag_score' } }),
    'a pipeline $set': (post) => piped(post, { $addFields: { flag_score: 9 } }, { $set: forged() }),
    'a pipeline $unset': (post) => piped(post, { $unset: 'flag_score' }, { $unset: ['flag_counts', 'tags'] }, retitle),
    'a pipeline $project that keeps fields': (post) => piped(post, { $project: { title: 1 } }, retitle),
    'a pipeline $project that computes them': (post) => piped(post, { $project: { flag_score: '$__v' } }, retitle),
    'a pipeline $project that drops them': (post) =>
      piped(post, { $project: { flag_score: 0 } }, { $project: { flag_counts: { like: 0 }, tags: false } }, retitle),
    'a pipeline $replaceWith': (post) => piped(post, { $replaceWith: { $mergeObjects: ['$$ROOT', forged()] } }),
    'a pipeline $replaceRoot': (post) => piped(post, { $replaceRoot: { newRoot: { _id: '$_id', title: 'new' } } }),
    'a bulk updateMany': ({ _id }) => Post.bulkWrite([{ updateMany: { filter: { _id }, update: { $set: forged() } } }]),
    'a bulk update with a class instance': ({ _id }) =>
      Post.bulkWrite([{ updateOne: { filter: { _id }, update: { $set: new Form(_id) } } }]),
    'a bulk pipeline': ({ _id }) => Post.bulkWrite([{ updateOne: { filter: { _id }, update: [{ $set: forged() }] } }]),
    'a bulk update of nothing else': ({ _id }) =>
      Post.bulkWrite(
        [{ flag_score: 9 }, { $inc: { flag_score: 1 } }, retitle].map((update) => ({
          updateOne: { filter: { _id }, update, timestamps: false },
        })),
      ),
  };

  async function flagged(): Promise<any> {
    const [post] = await some(Post, 1);
    await Promise.all([ada.flag(post, 'like'), ada.flag(post, 'upvote')]);
    return post;
  }

  for (const [way, update] of Object.entries(updates)) {
    it(`survive ${way}`, async () => {
      const post = await flagged();
      await update(post);
      const wanted = { title: 'new', flag_counts: { ...ZEROS, like: 1, upvote: 1 }, flag_score: 1 };
      expect(await stored(post)).to.deep.include(wanted);
    });
  }

  it('let a pipeline read them and project other fields', async () => {
    const post = await flagged();
    await piped(post, { $project: { flag_score: 0, tags: 0 } });
    expect(await stored(post))
      .to.include({ title: '0' })
      .and.not.have.property('tags');
    await piped(post, { $project: { rank: '$flag_score' } });
    expect(await stored(post))
      .to.include({ rank: 1 })
      .and.not.have.property('title');
  });

  it('let a pipeline fail on a missing root, rather than empty the document', async () => {
    const post = await flagged();
    await rejectsWith(piped(post, { $replaceWith: '$missing' }), 40400);
    expect(await stored(post)).to.include({ title: '0' });
  });

  it('let an update of nothing else find its document', async () => {
    const { _id } = await flagged();
    const found = await Post.findOneAndUpdate({ _id }, { $inc: { flag_score: 5 } }, { timestamps: false });
    expect(found.flag_score).to.equal(1);
  });

  it('go back to zero with a replacement, until a recount', async () => {
    const post = await flagged();
    await post.replaceOne(forged());
    expect(await storedCounters(post)).to.deep.equal({ ...ZEROS, score: 0 });
    await Post.recountFlags();
    expect(await storedCounters(post)).to.include({ like: 1, score: 1 });
  });

  it("leave the caller's objects as they were", async () => {
    const [row, update] = [forged(), { $set: forged() }];
    await Post.insertMany([row]);
    await Post.bulkWrite([{ updateOne: { filter: { title: 'none' }, update } }]);
    await Post.updateOne({ title: 'none' }, update);
    expect([row, update]).to.deep.equal([forged(), { $set: forged() }]);
  });
});
