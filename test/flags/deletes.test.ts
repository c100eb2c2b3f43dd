import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { canFlag, Flag, flagable, ref, tracked } from 'mongoose-ties';
import { rejectsWith, replicaSet } from '../support';
import { flagRows, listen, openSite, queriesDuring, type Site, some, storedCounters, told } from './fixtures';

type Delete = (model: any, document: any, options: object) => PromiseLike<unknown>;

const DELETES: Record<string, Delete> = {
  "a document's deleteOne": (_, document, options) => document.deleteOne(options),
  deleteOne: (model, { id }, options) => model.deleteOne({ _id: id }, options),
  deleteMany: (model, { id }, options) => model.deleteMany({ _id: { $in: [id] } }, options),
  'find().deleteMany': (model, { id }, options) => model.find({ _id: id }, null, options).deleteMany(),
  findOneAndDelete: (model, { id }, options) => model.findOneAndDelete({ _id: id }, options).select('-_id'),
  findByIdAndDelete: (model, { id }, options) => model.findByIdAndDelete(id, options),
  'a bulk deleteOne': (model, { id }, options) => model.bulkWrite([{ deleteOne: { filter: { _id: id } } }], options),
  'a bulk deleteMany': (model, { id }, options) =>
    model.bulkWrite([{ deleteMany: { filter: { _id: { $in: [id] } } } }], options),
};

describe('flags: clean-up after deletes', () => {
  let site: Site;
  let ada: any, bob: any, posts: any[];
  before(async () => (site = await openSite({ counters: true })));
  beforeEach(async () => {
    await flagRows(site.connection).deleteMany({});
    [[ada, bob], posts] = await Promise.all([some(site.User, 2), some(site.Post, 3)]);
    await Promise.all([ada.flagMany(posts, 'like'), bob.flagMany(posts, 'like')]);
  });

  const rows = (filter = {}): Promise<number> => flagRows(site.connection).countDocuments(filter);
  const likes = async (): Promise<unknown[]> => (await Promise.all(posts.map(storedCounters))).map(({ like }) => like);

  for (const [way, remove] of Object.entries(DELETES)) {
    it(`removes the flags of a flagger and of a target after ${way}`, async () => {
      const heard = listen();
      await remove(site.User, ada, {});
      expect([await rows({ flagger_id: ada._id }), await rows(), await likes()]).to.deep.equal([0, 3, [1, 1, 1]]);
      await remove(site.Post, posts[0], {});
      expect([await rows({ target_id: posts[0]._id }), await rows()]).to.deep.equal([0, 2]);
      expect(told(heard)).to.deep.equal(Array(4).fill('unflagged like'));
    });

    if (replicaSet) {
      it(`does so only with the commit after ${way} in a transaction`, async () => {
        const heard = listen();
        const work = async (session: any): Promise<void> => {
          await remove(site.User, await site.User.findById(ada.id), { session });
          await remove(site.Post, await site.Post.findById(posts[0].id), { session });
          expect([await Flag.getFlagCount(posts[1], 'like', { session }), heard.length]).to.deep.equal([1, 0]);
        };
        const abort = Object.assign(new Error('Changed her mind'), { code: 'ABORT' });
        const aborted = site.connection.transaction((session) => work(session).then(() => Promise.reject(abort)));
        await rejectsWith(aborted, 'ABORT');
        expect([await rows(), await likes()]).to.deep.equal([6, [2, 2, 2]]);
        await site.connection.transaction(work);
        posts.shift();
        expect([await rows(), await likes(), heard.length]).to.deep.equal([2, [1, 1], 4]);
      });
    }
  }

  it('cleans up and corrects the score when nobody listens', async () => {
    await ada.flag(posts[1], 'downvote');
    await Promise.all([ada.deleteOne(), posts[0].deleteOne()]);
    expect(await rows()).to.equal(2);
    expect(await storedCounters(posts[1])).to.include({ like: 1, downvote: 0, score: 0 });
  });

  it('touches only the document that deleteOne took of several', async () => {
    await site.User.deleteOne({ _id: { $in: [ada._id, bob._id] } });
    await site.User.deleteMany({ name: 'nobody' });
    const left = await site.User.findOne({ _id: { $in: [ada._id, bob._id] } });
    expect([await rows(), await rows({ flagger_id: left._id })]).to.deep.equal([3, 3]);
  });

  it('removes both directions and a flag on oneself, each once', async () => {
    const schema = new Schema({}).plugin(canFlag).plugin(flagable, { counters: ['follow'] });
    const [a, b] = await some(site.connection.model('Member', schema), 2);
    await Promise.all([a.flagMany([a, b], 'follow'), b.flagMany([a, b], 'follow')]);
    const heard = listen();
    await a.deleteOne();
    expect([heard.length, await b.flagCount(), (await storedCounters(b)).follow]).to.deep.equal([3, 1, 1]);
  });

  it("cleans up for a model that is only tracked, and spares another model's document of the same id", async () => {
    const robot = await site.connection.model('Robot', new Schema({}).plugin(tracked)).create({ _id: ada._id });
    await Flag.flag(robot, posts[0], 'like');
    await robot.deleteOne();
    expect([await rows(), await likes()]).to.deep.equal([6, [2, 2, 2]]);
  });

  it('cleans up for a discriminator, through either model', async () => {
    const Admin = site.User.discriminator('Admin', new Schema({}));
    const admins = await some(Admin, 2);
    for (const admin of admins) await admin.flag(posts[0], 'like');
    await site.User.deleteOne({ _id: admins[0]._id });
    await Admin.deleteMany({});
    expect([await rows(), await likes()]).to.deep.equal([6, [2, 2, 2]]);
  });

  it('works in batches for a flagger with more flags than one', async () => {
    const many = Array.from({ length: 1100 }, () => ref(site.Post, new Types.ObjectId()));
    await ada.flagMany(many, 'favorite');
    const heard = listen();
    expect((await queriesDuring(site.connection, () => ada.deleteOne())).length).to.be.below(25);
    expect([heard.length, await rows(), await likes()]).to.deep.equal([1103, 3, [1, 1, 1]]);
  });

  it('still counts, but does not list, a flagger who was deleted past Mongoose', async () => {
    await site.User.collection.deleteOne({ _id: ada._id });
    expect([await posts[0].flagCount(), await posts[0].flaggers('like', 'User').count()]).to.deep.equal([2, 1]);
  });
});
