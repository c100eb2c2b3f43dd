import { expect } from 'chai';
import { rejectsWith } from '../../support';
import { type Blog, createPosts, openBlog, streamed } from '../fixtures';

describe('a query of records', () => {
  let blog: Blog, ada: any, bob: any, post: any, like: any, follow: any;
  before(async () => {
    blog = await openBlog();
    [ada, bob] = await blog.User.create([{ name: 'Ada' }, { name: 'Bob' }]);
    [post] = await createPosts(blog.Post, 'a');
    like = await ada.flag(post, 'like', { meta: { stars: 5 } });
    follow = await ada.flag(post, 'follow');
    await bob.flag(post, 'like');
  });

  it('gives the same plain records as the writes, newest first, however it is read', async () => {
    for (const records of [
      ada.flagsGiven(),
      ada.flagsGiven().lean(),
      ada.flagsGiven().clone(),
      streamed(ada.flagsGiven().cursor()),
    ]) {
      expect(await records).to.eql([follow, like]);
    }
  });

  it('takes conditions, an order, a limit and a selection', async () => {
    expect(await ada.flagsGiven().where('meta.stars').gte(4)).to.eql([like]);
    expect(await ada.flagsGiven().sort('-type').limit(1).select('type')).to.eql([{ id: like.id, type: 'like' }]);
    expect(await ada.flagsGiven().findOne({ type: 'follow' })).to.eql(follow);
    expect(await post.flagsReceived().distinct('type')).to.eql(['follow', 'like']);
  });

  it('takes the text of an id in a condition', async () => {
    for (const filter of [
      { target_id: post.id },
      { target_id: { $in: [post.id] } },
      { $or: [{ target_id: post.id }] },
    ]) {
      expect(await ada.flagsGiven().where(filter)).to.eql([follow, like]);
    }
    expect(await post.flagsReceived().where('flagger_id').ne(bob.id)).to.eql([follow, like]);
  });

  it('finds a record by the id that it shows', async () => {
    await post.ownedBy(ada);
    const [tenure] = await post.ownerships();
    expect(await post.ownerships().where({ id: tenure.id })).to.eql([tenure]);
    expect(await ada.flagsGiven().where({ id: like.id })).to.eql([like]);
  });

  it("never reaches another subject's records", async () => {
    expect(await ada.flagsGiven().where({ flagger_id: bob._id })).to.eql([]);
    expect(await ada.flagsGiven().or([{ flagger_id: bob._id }, { type: 'like' }])).to.eql([like]);
  });

  it('populates an end, and names the ends for any other path', async () => {
    const [{ flagger }] = await post.flagsReceived('follow').populate('flagger', 'name');
    expect(flagger).to.be.instanceOf(blog.User).and.include({ name: 'Ada' });
    await rejectsWith(post.flagsReceived().populate('user'), 'INVALID_INPUT', /flagger and target/);
  });

  it('only reads', async () => {
    for (const write of [
      'deleteOne',
      'deleteMany',
      'findOneAndDelete',
      'updateOne',
      'updateMany',
      'replaceOne',
      'findOneAndUpdate',
    ]) {
      const change = /delete/i.test(write) ? undefined : { type: 'bookmark' };
      await rejectsWith(ada.flagsGiven()[write]({}, change), 'INVALID_INPUT', /only reads/);
    }
    expect(await ada.flagsGiven()).to.eql([follow, like]);
  });
});
