import { expect } from 'chai';
import { Types } from 'mongoose';
import { Flag, ref } from 'mongoose-ties';
import { openConnection } from '../../support';
import { flagableModel, flagRows, openSite, type Site, some, stored, storedCounters, titles, ZEROS } from '../fixtures';

describe('flags: counters', () => {
  let site: Site;
  let ada: any, bob: any, post: any;
  before(async () => (site = await openSite({ counters: true })));
  beforeEach(async () => {
    await site.Post.deleteMany({});
    [ada, bob] = await some(site.User, 2);
    [post] = await some(site.Post, 1);
  });

  it('counts the public types and sums their weights', async () => {
    for (const type of ['like', 'follow', 'favorite', 'bookmark', 'upvote']) await ada.flag(post, type);
    await bob.flag(post, 'upvote');
    expect(await storedCounters(post)).to.deep.equal({
      ...ZEROS,
      like: 1,
      follow: 1,
      favorite: 1,
      upvote: 2,
      score: 2,
    });
    await Promise.all([ada.flag(post, 'downvote'), bob.unflag(post, 'upvote')]);
    expect(await storedCounters(post)).to.include({ upvote: 0, downvote: 1, score: -1 });
  });

  it('counts and weighs only the listed types', async () => {
    const [link] = await some(flagableModel(site.connection, 'Link', { counters: ['bookmark', 'upvote'] }), 1);
    for (const type of ['like', 'bookmark', 'upvote', 'downvote']) await ada.flag(link, type);
    expect(await storedCounters(link)).to.deep.equal({ bookmark: 1, upvote: 0, score: 0 });
  });

  it('adds nothing to a model that does not ask for them', async () => {
    const Plain = flagableModel(site.connection, 'Plain');
    const [plain] = await some(Plain, 1);
    await ada.flag(plain, 'like');
    expect(await Plain.recountFlags()).to.equal(0);
    expect(await stored(plain)).to.not.have.any.keys('flag_counts', 'flag_score');
  });

  it('leaves updatedAt and __v alone', async () => {
    await site.Post.collection.updateOne({ _id: post._id }, { $set: { updatedAt: new Date(0) } });
    const before = await stored(post);
    await ada.flag(post, 'like');
    expect(await stored(post)).to.deep.equal({ ...before, flag_counts: { ...ZEROS, like: 1 } });
    await ada.unflag(post, 'like');
    expect(await stored(post)).to.deep.equal(before);
  });

  it('sorts an unflagged document between the upvoted and the downvoted', async () => {
    const [, down, up] = await some(site.Post, 3);
    await Promise.all([post.deleteOne(), ada.flag(down, 'downvote'), ada.flag(up, 'upvote')]);
    expect(titles(await site.Post.find().sort('-flag_score'))).to.deep.equal(['2', '0', '1']);
  });

  it('creates no document for a flag on an id that has none', async () => {
    await ada.flag(ref(site.Post, new Types.ObjectId()), 'like');
    expect(await site.Post.countDocuments()).to.equal(1);
  });

  it("counts when the flagger comes from another connection to the target's database", async () => {
    const second = await openConnection({ dbName: site.connection.name });
    const guest = ref(flagableModel(second, 'Visitor'), new Types.ObjectId());
    await Flag.flag(guest, post, 'like');
    expect((await storedCounters(post)).like).to.equal(1);
    await Flag.unflag(guest, post, 'like');
    expect((await storedCounters(post)).like).to.equal(0);
  });

  describe('recountFlags()', () => {
    it('fills in missing counters and corrects wrong ones, and then finds nothing', async () => {
      const _id = new Types.ObjectId();
      await site.Post.collection.insertOne({ _id, updatedAt: new Date(0) });
      await ada.flag(post, 'like');
      const row = await flagRows(site.connection).findOneAndDelete({ target_id: post._id }, { projection: { _id: 0 } });
      const imported = [1, 2, 3].map(() => ({ ...row, target_id: _id, flagger_id: new Types.ObjectId() }));
      await flagRows(site.connection).insertMany(imported);
      await site.Post.collection.updateOne({ _id: post._id }, { $set: { 'flag_counts.like': 99 } });
      for (const corrected of [2, 0]) {
        expect(await site.Post.recountFlags()).to.equal(corrected);
        expect(await storedCounters(post)).to.deep.equal({ ...ZEROS, score: 0 });
        expect(await site.Post.collection.findOne({ _id })).to.deep.equal({
          ...{ _id, updatedAt: new Date(0) },
          ...{ flag_counts: { ...ZEROS, like: 3 }, flag_score: 0 },
        });
      }
    });

    it('replaces counters that are not numbers', async () => {
      await ada.flag(post, 'downvote');
      for (const junk of [null, 'many', NaN, { like: '1' }, { downvote: { $gt: 1 } }]) {
        await site.Post.collection.updateOne({ _id: post._id }, { $set: { flag_counts: junk, flag_score: junk } });
        expect(await site.Post.recountFlags()).to.equal(1);
        expect(await storedCounters(post)).to.deep.equal({ ...ZEROS, downvote: 1, score: -1 });
      }
    });

    it('goes through more documents than one batch', async () => {
      await site.Post.collection.insertMany(Array.from({ length: 1005 }, () => ({})));
      expect(await site.Post.recountFlags()).to.equal(1005);
      expect(await site.Post.countDocuments({ flag_score: 0 })).to.equal(1006);
    });

    it('takes no rounding of fractional weights for an error', async () => {
      const types = [{ name: 'counters_tenth', weight: 0.1 }];
      const Tip = flagableModel(site.connection, 'Tip', { types, counters: ['counters_tenth'] });
      const [tip] = await some(Tip, 1);
      for (const user of await some(site.User, 6)) await user.flag(tip, 'counters_tenth');
      expect(await Tip.recountFlags()).to.equal(0);
    });
  });
});
