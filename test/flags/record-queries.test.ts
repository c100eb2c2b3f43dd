import { expect } from 'chai';
import mongoose from 'mongoose';
import { Flag } from 'mongoose-ties';
import { defer, rejectsWith } from '../support';
import { flagableModel, openSite, queriesDuring, type Site, some } from './fixtures';

describe('flags: queries of records', () => {
  let site: Site;
  let ada: any, bob: any, post: any, photo: any;
  let like: any, vote: any, bookmark: any;
  before(async () => {
    site = await openSite();
    [ada, bob] = await some(site.User, 2);
    [post] = await some(site.Post, 1, () => ({ author: bob._id }));
    photo = await flagableModel(site.connection, 'Picture', {}, { _id: String }).create({ _id: 'a', title: 'photo' });
    like = await ada.flag(post, 'like', { meta: { stars: 5 } });
    vote = await ada.flag(photo, 'upvote', { meta: { stars: 2 } });
    bookmark = await ada.flag(post, 'bookmark');
    await bob.flag(post, 'like');
  });

  it('is a Mongoose query of the same records that flag() gave, newest first', async () => {
    expect(ada.flagsGiven()).to.be.instanceOf(mongoose.Query);
    for (const query of [ada.flagsGiven(), ada.flagsGiven().lean(), ada.flagsGiven().clone()]) {
      expect(await query).to.deep.equal([bookmark, vote, like]);
    }
    expect([(await post.flagsReceived()).length, (await post.flagsReceived('like')).length]).to.deep.equal([3, 2]);
  });

  it('takes conditions', async () => {
    expect(await ada.flagsGiven().where('meta.stars').gte(3)).to.deep.equal([like]);
    expect(await ada.flagsGiven().find({ target_type: 'Picture' })).to.deep.equal([vote]);
    expect(await post.flagsReceived('like').where({ flagger_id: ada._id })).to.deep.equal([like]);
    expect(await ada.flagsGiven().where({ created_at: { $gt: '2000-01-01' } })).to.have.length(3);
  });

  it('finds and sorts by the id that a record shows', async () => {
    expect(await ada.flagsGiven().where({ id: vote.id })).to.deep.equal([vote]);
    expect(await ada.flagsGiven().sort('-id')).to.deep.equal([bookmark, vote, like]);
    expect(await ada.flagsGiven().sort('id')).to.deep.equal([like, vote, bookmark]);
  });

  it('is never widened by a condition', async () => {
    expect(await ada.flagsGiven().where({ flagger_id: bob._id })).to.deep.equal([]);
    expect(await ada.flagsGiven('like').where({ type: 'upvote' })).to.deep.equal([]);
    expect(await ada.flagsGiven().or([{ flagger_id: bob._id }, { type: 'like' }])).to.deep.equal([like]);
    const replaced = ada.flagsGiven('like');
    replaced.setQuery({});
    expect(await replaced).to.deep.equal([like]);
  });

  it('sorts, skips, limits, counts and finds one', async () => {
    expect(await ada.flagsGiven().sort('-type').skip(1).limit(1)).to.deep.equal([like]);
    expect(await ada.flagsGiven().countDocuments()).to.equal(3);
    expect(await ada.flagsGiven().distinct('target_type')).to.have.members(['Post', 'Picture']);
    expect([await ada.flagsGiven().findOne(), await ada.flagsGiven('follow').findOne()]).to.deep.equal([
      bookmark,
      null,
    ]);
  });

  it('selects', async () => {
    expect(await ada.flagsGiven('like').select('type')).to.deep.equal([{ id: like.id, type: 'like' }]);
    expect(await ada.flagsGiven('like').select('id slot')).to.deep.equal([{ id: like.id }]);
    const [record] = await ada.flagsGiven('like').select('-meta');
    expect({ ...record, meta: like.meta }).to.deep.equal(like);
    expect(record).to.not.have.property('meta');
  });

  it('streams through a cursor, also with populate', async () => {
    const seen = [];
    for await (const record of ada.flagsGiven().cursor()) seen.push(record);
    expect(seen).to.deep.equal([bookmark, vote, like]);
    const titles: string[] = [];
    const cursor = ada.flagsGiven().populate('target').cursor({ batchSize: 2 });
    await cursor.eachAsync(({ target }: any) => titles.push(target.title));
    expect(titles).to.deep.equal(['0', 'photo', '0']);
  });

  it('populates either end, with one query for each model', async () => {
    let records: any[] = [];
    const sent = await queriesDuring(site.connection, async () => {
      records = await ada.flagsGiven().populate('target flagger');
    });
    expect(sent).to.have.length(4);
    expect(records.map(({ target }) => target.constructor.modelName)).to.deep.equal(['Post', 'Picture', 'Post']);
    expect(records[0].flagger).to.be.instanceOf(site.User);
  });

  it("takes populate's select, match and nested populate, and gives lean ends on a lean query", async () => {
    const options = { path: 'target', select: 'author', populate: 'author' };
    const [{ target }] = await ada.flagsGiven('like').select('type').populate(options).lean();
    expect(target).to.have.all.keys('_id', 'author');
    expect(target.author.name).to.equal('1');
    const records = await post.flagsReceived('like').populate({ path: 'flagger', match: { name: '0' } });
    expect(records.map(({ flagger }: any) => flagger && flagger.name)).to.deep.equal([null, '0']);
  });

  it('populates null for a document that is gone, and refuses other paths', async () => {
    const [[carol], [gone]] = [await some(site.User, 1), await some(site.Post, 1)];
    await Flag.flag(carol, gone, 'like');
    await site.Post.collection.deleteOne({ _id: gone._id });
    expect((await carol.flagsGiven().populate('target'))[0].target).to.equal(null);
    await rejectsWith(carol.flagsGiven().populate('meta'), 'INVALID_INPUT', /flagger and target/);
  });

  it('refuses to write', async () => {
    await rejectsWith(ada.flagsGiven().deleteMany(), 'INVALID_INPUT');
    await rejectsWith(ada.flagsGiven().findOneAndDelete(), 'INVALID_INPUT');
    await rejectsWith(ada.flagsGiven().updateMany({}, { type: 'follow' }), 'INVALID_INPUT');
    expect(await ada.flagsGiven()).to.deep.equal([bookmark, vote, like]);
  });

  it('works under sanitizeFilter, as every other read does', async () => {
    mongoose.set('sanitizeFilter', true);
    defer(() => mongoose.set('sanitizeFilter', false));
    const reads = [
      ada.flagsGiven().populate('target'),
      ada.flaggedItems('like', 'Post'),
      site.Post.find().whereFlaggedBy(ada),
      site.Post.mostFlagged('like'),
    ];
    expect((await Promise.all(reads)).map(({ length }) => length)).to.deep.equal([3, 1, 1, 1]);
  });
});
