import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Flag, hasOwnables, Owner, ref, tracked } from 'mongoose-ties';
import { commandsDuring, configureForTest, rejectsWith, replicaSet } from '../../support';
import { type Blog, modelOf, openBlog, postSchema } from '../fixtures';
import { tiedPosts } from '../tied-posts';

describe('the delete cascade', () => {
  let blog: Blog;
  before(async () => {
    blog = await openBlog();
  });
  const fresh = (schema?: any): ReturnType<typeof tiedPosts> => tiedPosts(blog, schema);

  const CALLS: [string, (Post: any, b: any) => unknown, string][] = [
    ["a document's deleteOne", (_, b) => b.deleteOne(), 'ac'],
    ['deleteOne, of its first match only', (Post) => Post.deleteOne({ rank: { $gt: 0 } }), 'ac'],
    ['deleteMany', (Post) => Post.deleteMany({ rank: { $gt: '0' } }), 'a'],
    ['deleteMany with no filter', (Post) => Post.deleteMany(), ''],
    ['find().deleteMany()', (Post) => Post.find({ title: 'b' }).deleteMany(), 'ac'],
    ['a cloned query', (Post) => Post.deleteMany({ title: 'b' }).clone(), 'ac'],
    ['findOneAndDelete', (Post) => Post.findOneAndDelete({}, { sort: { rank: -1 } }), 'ab'],
    ['findByIdAndDelete without _id in its result', (Post, b) => Post.findByIdAndDelete(b.id).select('-_id'), 'ac'],
    ['a transformed findOneAndDelete', (Post) => Post.findOneAndDelete({ title: 'b' }).transform(() => null), 'ac'],
    ['a delete with middleware: false', (Post) => Post.deleteMany({ title: 'b' }, { middleware: false }), 'ac'],
    ['a collated delete', (Post) => Post.deleteMany({ title: 'B' }).collation({ locale: 'en', strength: 2 }), 'ac'],
    [
      'a delete with variables',
      (Post) => Post.deleteOne({ $expr: { $eq: ['$title', '$$t'] } }, { let: { t: 'b' } }),
      'ac',
    ],
    [
      'bulkWrite with variables',
      (Post) => Post.bulkWrite([{ deleteOne: { filter: { $expr: { $eq: ['$title', '$$t'] } } } }], { let: { t: 'b' } }),
      'ac',
    ],
    ['a delete that matches nothing', (Post) => Post.deleteMany({ title: 'z' }), 'abc'],
    ['bulkWrite by id', (Post, b) => Post.bulkWrite([{ deleteOne: { filter: { _id: b.id } } }]), 'ac'],
    ['bulkWrite with deleteMany', (Post) => Post.bulkWrite([{ deleteMany: { filter: { rank: { $lt: '2' } } } }]), 'c'],
    [
      'bulkWrite that repeats a deleteOne',
      (Post) => Post.bulkWrite([{ deleteOne: { filter: {} } }, { deleteOne: { filter: {} } }]),
      'c',
    ],
    [
      'bulkWrite whose update spares a document',
      (Post) =>
        Post.bulkWrite([
          { updateOne: { filter: { title: 'b' }, update: { rank: 9 } } },
          { deleteMany: { filter: { rank: { $lt: 2 } } } },
        ]),
      'bc',
    ],
  ];
  for (const [name, call, left] of CALLS) {
    it(`follows ${name}`, async () => {
      const { Post, posts, tied } = await fresh();
      await call(Post, posts[1]);
      expect((await Post.distinct('title')).join('')).to.equal(left);
      expect(await tied()).to.equal(left);
    });
  }

  it('gives what plain Mongoose gives', async () => {
    const paths = { _id: Number, title: String, rank: Number };
    const outcomes = async (Model: any): Promise<unknown[]> => {
      await Model.insertMany([...'abcdefghijklmn'].map((title, rank) => ({ _id: rank, title, rank })));
      const document = await Model.findById(0);
      const calls = [
        () => document.deleteOne(),
        () => document.deleteOne(),
        () => Model.deleteOne({ title: 'B' }, { collation: { locale: 'en', strength: 2 } }),
        () => Model.deleteOne({ title: 'z' }),
        () => Model.deleteOne({ title: 'z' }).orFail(),
        () => Model.deleteOne({ rank: 'high' }),
        () => Model.deleteOne({}, { hint: 'no_such_index' }),
        () => Model.deleteMany({ title: 'z' }),
        () => Model.deleteMany({ title: 'z' }).orFail(),
        () => Model.deleteMany({ title: 'z' }, { writeConcern: { w: 0 } }),
        () => Model.deleteMany({ rank: { $in: [2, 3] } }).orFail(),
        () => Model.deleteMany({ rank: { $in: [4, 5] } }).limit(1),
        () => Model.findOneAndDelete({}, { sort: '-rank', projection: { title: 1, _id: 0 } }),
        () => Model.findOneAndDelete({}).sort({ title: -1 }).lean(),
        () => Model.findOneAndDelete({ rank: 6 }, { includeResultMetadata: true }),
        () => Model.findOneAndDelete({ rank: 6 }, { includeResultMetadata: true }),
        () => Model.findOneAndDelete({ rank: 6 }),
        () => Model.findOneAndDelete({ rank: 6 }).orFail(),
        () => Model.findOneAndDelete({ rank: 7 }, { includeResultMetadata: true }).lean(),
        () => Model.bulkWrite([{ deleteOne: { filter: { rank: 8 } } }, { deleteMany: { filter: { rank: 99 } } }]),
        () => Model.bulkWrite([{ deleteOne: { filter: { rank: 'high' } } }]),
        () => Model.bulkWrite([]),
        () => Model.distinct('title'),
      ];
      const results = [];
      const stable = (key: string, value: unknown): unknown =>
        ['$clusterTime', 'operationTime', 'opTime', 'electionId'].includes(key) ? undefined : value;
      for (const call of calls) {
        results.push(
          await call().then(
            (value: unknown) => JSON.stringify(value, stable),
            ({ name }: Error) => name,
          ),
        );
      }
      return results;
    };
    const ours = await outcomes(modelOf(blog.connection, new Schema(paths).plugin(tracked)));
    expect(ours).to.eql(await outcomes(modelOf(blog.connection, new Schema(paths))));
  });

  it("sends the caller's write concern and comment", async () => {
    const { Post } = await fresh();
    const options = { writeConcern: { w: 1, wtimeout: 1234 }, comment: 'tidy' };
    const sent = await commandsDuring(blog.connection, async () => {
      for (const call of ['deleteOne', 'findOneAndDelete', 'deleteMany']) await Post[call]({}, { ...options });
    });
    const writes = sent.filter(({ name, collection }) => collection === Post.collection.name && name !== 'find');
    expect(writes.map(({ command: { writeConcern, comment } }) => ({ writeConcern, comment }))).to.eql([
      options,
      options,
      options,
    ]);
  });

  it("holds its own search for the documents to the caller's time limit", async () => {
    const { Post } = await fresh();
    const [first] = await commandsDuring(blog.connection, () => Post.deleteMany({}, { maxTimeMS: 60_000 }));
    expect(first?.command.maxTimeMS).to.equal(60_000);
  });

  it("spares what a later pre hook of the application's spares", async () => {
    const { Post, tied } = await fresh(
      postSchema().pre('deleteMany', function (this: any) {
        this.where({ title: { $ne: 'b' } });
      }),
    );
    await Post.deleteMany();
    expect(await tied()).to.equal('b');
  });

  it('spares what a pre hook takes out of a bulkWrite', async () => {
    const { Post, tied } = await fresh(
      postSchema().pre('bulkWrite', async function (first: any, second: any) {
        // Mongoose 8 passes `next` first.
        (typeof first === 'function' ? second : first)[0].deleteMany.filter.rank = 2;
      }),
    );
    await Post.bulkWrite([{ deleteMany: { filter: {} } }]);
    expect(await tied()).to.equal('ab');
  });

  it("cleans up documents that the application's find hooks hide", async () => {
    const { Post, tied } = await fresh(
      postSchema().pre(['find', 'findOne', 'distinct'], function (this: any) {
        this.where({ title: 'none' });
      }),
    );
    await Post.deleteMany({ rank: { $gt: 0 } });
    expect(await tied()).to.equal('a');
  });

  it('works in batches, past the limit on ids', async () => {
    const ada = await blog.User.create({});
    const Row = modelOf(blog.connection, postSchema({ _id: Number }));
    await Row.collection.insertMany(Array.from({ length: 2001 }, (_, _id) => ({ _id })));
    await ada.flagMany(
      [0, 999, 1000, 2000].map((id) => ref(Row, id)),
      'like',
    );
    configureForTest({ limits: { ids: 2 } });
    expect(await Row.deleteMany()).to.eql({ acknowledged: true, deletedCount: 2001 });
    expect(await ada.flagsGiven().countDocuments({ target_type: Row.modelName })).to.equal(0);
  });

  it('refuses the whole call for one owner that restricts, by any route', async () => {
    const Team = modelOf(blog.connection, new Schema({}).plugin(hasOwnables, { onDelete: 'restrict' }));
    const [, team] = await Team.insertMany([{}, {}]);
    await Owner.give(team, await blog.Post.create({}));
    const calls = [
      () => Team.deleteMany(),
      () => Team.findByIdAndDelete(team.id),
      () => Team.deleteMany({}, { middleware: false }),
      () => Team.bulkWrite([{ deleteMany: { filter: {} } }]),
    ];
    for (const call of calls) await rejectsWith(call(), 'STILL_OWNS');
    expect(await Team.countDocuments()).to.equal(2);
  });

  it('follows deletes by text search and by distance', async () => {
    const schema = postSchema({ at: [Number] })
      .index({ title: 'text' }, { default_language: 'none' })
      .index({ at: '2d' });
    const { Post, tied } = await fresh(schema);
    await Post.init();
    await Post.updateOne({ title: 'c' }, { at: [1, 1] });
    await Post.deleteMany({ $text: { $search: 'b' } });
    await Post.findOneAndDelete({ at: { $near: [0, 0] } });
    expect(await tied()).to.equal('a');
  });

  it('deletes documents whose ids cannot be tied', async () => {
    const Day = modelOf(blog.connection, new Schema({ _id: { year: Number, day: Number } }).plugin(tracked));
    await Day.insertMany([1, 2, 3].map((day) => ({ _id: { year: 2020, day } })));
    expect([(await Day.deleteOne({})).deletedCount, (await Day.deleteMany()).deletedCount]).to.eql([1, 2]);
  });

  it('deletes from a time series, which takes no condition on _id', async () => {
    const options = { timeseries: { timeField: 'at', metaField: 'sensor' } };
    const Reading = blog.connection.model('Reading', new Schema({ at: Date, sensor: String }, options).plugin(tracked));
    await Reading.init();
    await Reading.insertMany(['a', 'b'].map((sensor) => ({ at: new Date(0), sensor })));
    await Reading.deleteMany({ sensor: 'a' });
    expect(await Reading.distinct('sensor')).to.eql(['b']);
  });

  it('leaves the rows of a model with no plugin, and of a delete through the driver', async () => {
    const bare = await fresh(new Schema({ title: String }));
    await bare.Post.deleteMany();
    const { Post, tied } = await fresh();
    await Post.collection.deleteMany({});
    expect([await bare.tied(), await tied()]).to.eql(['abc', 'abc']);
    expect(await Flag.getFlagCount(bare.posts[0])).to.equal(1);
  });

  if (replicaSet) {
    it('commits and aborts with the transaction of the delete', async () => {
      const { Post, posts, tied } = await fresh();
      const work = async (session: any): Promise<void> => {
        await Post.deleteMany({ title: 'a' }).session(session);
        await (await Post.findById(posts[1]._id).session(session)).deleteOne();
        await Post.bulkWrite([{ deleteOne: { filter: { title: 'c' } } }], { session });
        expect(await tied()).to.equal('abc');
      };
      const session = await blog.connection.startSession();
      session.startTransaction();
      await work(session);
      await session.abortTransaction();
      expect(await tied()).to.equal('abc');
      await session.withTransaction(work);
      await session.endSession();
      expect(await tied()).to.equal('');
    });
  }
});
