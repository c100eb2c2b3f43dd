import { expect } from 'chai';
import { Schema } from 'mongoose';
import { configureForTest, rejectsWith } from '../support';
import { flagableModel, openSite, queriesDuring, type Site, some, titles } from './fixtures';

describe('flags: query helpers', () => {
  let site: Site;
  let Post: any, ada: any, bob: any, posts: any[];
  before(async () => {
    site = await openSite({ counters: true });
    Post = site.Post;
  });
  beforeEach(async () => {
    await Post.collection.deleteMany({});
    [ada, bob] = await some(site.User, 2);
    posts = await some(Post, 5);
    await Promise.all([
      ada.flagMany(posts.slice(0, 2), 'like'),
      ada.flag(posts[2], 'bookmark'),
      bob.flagMany([posts[1], posts[3]], 'like'),
    ]);
  });

  const found = async (query: any): Promise<string> => titles(await query.sort('title')).join('');
  const liked = (filter = {}): any => Post.find(filter).whereFlaggedBy(ada, 'like');

  it('splits the documents in two, by one type or by any', async () => {
    const splits = [];
    for (const args of [[ada, 'like'], [ada], [ada, 'unknown'], [null], [undefined, 'like']]) {
      const [flagged, others] = [Post.find().whereFlaggedBy(...args), Post.find().whereNotFlaggedBy(...args)];
      splits.push(`${await found(flagged)}|${await found(others)}`);
    }
    expect(splits).to.deep.equal(['01|234', '012|34', '|01234', '|01234', '|01234']);
  });

  it('combines with itself', async () => {
    expect(await found(liked().whereFlaggedBy(bob))).to.equal('1');
    expect(await found(liked().whereNotFlaggedBy(bob))).to.equal('0');
    expect(await found(liked().whereNotFlaggedBy(ada))).to.equal('');
  });

  it('narrows every kind of read', async () => {
    expect((await Post.findOne().sort('-title').whereFlaggedBy(ada, 'like')).title).to.equal('1');
    expect(await Post.findById(posts[3].id).whereFlaggedBy(ada)).to.equal(null);
    expect(await Post.exists({ title: '3' }).whereFlaggedBy(ada)).to.equal(null);
    expect(await Post.countDocuments().whereNotFlaggedBy(ada)).to.equal(2);
    expect(await Post.distinct('title').whereFlaggedBy(bob)).to.have.members(['1', '3']);
    expect([await found(liked().clone().lean()), await found(Post.find().merge(liked()))]).to.deep.equal(['01', '01']);
    const streamed = [];
    for await (const post of liked().cursor()) streamed.push(post);
    expect(titles(streamed)).to.have.members(['0', '1']);
  });

  it('narrows updates', async () => {
    await Post.updateMany({}, { draft: true }).whereFlaggedBy(ada, 'like');
    await Post.updateOne({}, { draft: true }).whereNotFlaggedBy(ada).whereNotFlaggedBy(bob);
    expect(await Post.findByIdAndUpdate(posts[3].id, { draft: true }).whereFlaggedBy(ada)).to.equal(null);
    expect((await Post.replaceOne({ title: '3' }, { draft: true }).whereFlaggedBy(ada)).matchedCount).to.equal(0);
    expect(await found(Post.find({ draft: true }))).to.equal('014');
  });

  it('narrows deletes, which clean up', async () => {
    expect((await Post.deleteMany({}).whereFlaggedBy(null)).deletedCount).to.equal(0);
    expect((await Post.deleteMany({}).whereFlaggedBy(ada, 'like')).deletedCount).to.equal(2);
    expect((await Post.findOneAndDelete({}).whereFlaggedBy(bob)).title).to.equal('3');
    await Post.deleteOne({}).whereNotFlaggedBy(ada);
    expect([await found(Post.find()), await bob.flagsGiven()]).to.deep.equal(['2', []]);
  });

  it('is widened by no condition, before or after', async () => {
    const either = [{ title: '0' }, { title: '3' }];
    const ids = { _id: { $in: [posts[0]._id, posts[3]._id] } };
    const replaced = liked();
    replaced.setQuery(ids);
    const queries = [liked({ $or: either }), liked().or(either), liked(ids), liked().find(ids), replaced];
    for (const query of [...queries, liked().where('$and', [ids])]) expect(await found(query)).to.equal('0');
    expect(await found(liked().setOptions({ middleware: false }))).to.equal('01');
  });

  it('keeps string ids apart under a collation', async () => {
    const Tag = flagableModel(site.connection, 'Tag', {}, { _id: String });
    const [lower] = await Tag.create(['a', 'A'].map((_id) => ({ _id, title: _id })));
    await ada.flag(lower, 'follow');
    const tags = (): any => Tag.find().collation({ locale: 'en', strength: 1 });
    expect([await found(tags().whereFlaggedBy(ada)), await found(tags().whereNotFlaggedBy(ada))]).to.deep.equal([
      ...'aA',
    ]);
  });

  it('keeps to its own model and discriminator', async () => {
    await ada.flag(await flagableModel(site.connection, 'Photo').create({ _id: posts[4]._id }), 'like');
    const Video = Post.discriminator('Video', new Schema({}));
    await ada.flag(await Video.create({ title: 'v' }), 'like');
    expect([await found(liked()), await found(Video.find().whereFlaggedBy(ada))]).to.deep.equal(['01v', 'v']);
  });

  it('looks the flags up when the query runs, in one more query', async () => {
    const query = liked();
    await ada.flag(posts[4], 'like');
    const sent = await queriesDuring(site.connection, async () => expect(await found(query)).to.equal('014'));
    expect(sent).to.have.length(2);
  });

  it('fails where it cannot narrow', async () => {
    await rejectsWith(Post.updateOne({}, { title: 'x' }, { upsert: true }).whereFlaggedBy(ada), 'INVALID_INPUT');
    await rejectsWith(liked().estimatedDocumentCount(), 'INVALID_INPUT');
    expect(() => Post.find().whereNotFlaggedBy(ada.id)).to.throw(/flagger/);
    expect(() => Post.find().whereFlaggedBy(ada, { $ne: null })).to.throw(/must be text/);
    configureForTest({ limits: { ids: 2 } });
    expect(await found(liked())).to.equal('01');
    await rejectsWith(Post.deleteMany({}).whereNotFlaggedBy(ada), 'LIMIT_EXCEEDED', /Listing/);
    expect(await Post.countDocuments()).to.equal(5);
  });
});
