import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { Flag, flagable, ref } from 'mongoose-ties';
import { rejectsWith } from '../support';
import { flagableModel, flagRows, openSite, queriesDuring, type Site, some, titles } from './fixtures';

describe('flags: Listings', () => {
  let site: Site;
  let ada: any, posts: any[];
  before(async () => (site = await openSite()));
  beforeEach(async () => {
    [ada] = await some(site.User, 1);
    posts = await some(site.Post, 7, (index) => ({ draft: index % 2 === 1, author: ada._id }));
    await ada.flagMany(posts, 'bookmark');
  });

  const saved = (options?: object): any => ada.flaggedItems('bookmark', site.Post, options);

  async function pagesOf(listing: any, limit: number): Promise<string[]> {
    const pages: string[] = [];
    let after: string | null = null;
    do {
      const page: any = await listing.page({ limit, after });
      pages.push(titles(page.items).join(''));
      after = page.next;
    } while (after !== null);
    return pages;
  }

  it('gives the same documents awaited, streamed, paged and counted, newest flag first', async () => {
    await ada.unflag(posts[2], 'bookmark');
    await ada.flag(posts[2], 'bookmark');
    await ada.flag(posts[3], 'like');
    const listing = saved();
    const streamed = [];
    for await (const post of listing) streamed.push(post);
    expect(streamed[0]).to.be.instanceOf(site.Post);
    expect([titles(await listing).join(''), titles(streamed).join('')]).to.deep.equal(['2654310', '2654310']);
    expect(await pagesOf(listing, 3)).to.deep.equal(['265', '431', '0']);
    expect(await pagesOf(listing, 7)).to.deep.equal(['2654310']);
    expect(await listing.count()).to.equal(7);
  });

  it('pages through flags of one millisecond', async () => {
    await flagRows(site.connection).updateMany({ flagger_id: ada._id }, { $set: { created_at: new Date(5) } });
    expect(await pagesOf(saved(), 2)).to.deep.equal(['65', '43', '21', '0']);
  });

  it('neither repeats nor skips while flags come and go', async () => {
    const first = await saved().page({ limit: 3 });
    await ada.unflagMany([posts[6], posts[4], posts[2]], 'bookmark');
    await ada.flagMany([posts[4], ...(await some(site.Post, 2))], 'bookmark');
    const second = await saved().page({ limit: 3, after: first.next });
    expect([titles(first.items), titles(second.items), second.next]).to.deep.equal([[...'654'], [...'310'], null]);
  });

  it('fills its pages although documents are gone or fail where', async () => {
    await site.Post.collection.deleteOne({ _id: posts[0]._id });
    const published = saved({ where: { draft: 'false' } });
    expect(await pagesOf(published, 2)).to.deep.equal(['64', '2']);
    expect(await pagesOf(published, 3)).to.deep.equal(['642']);
    expect([await published.count(), await saved().count()]).to.deep.equal([3, 6]);
    expect(await saved({ where: { title: 'none' } }).page()).to.deep.equal({ items: [], next: null });
  });

  it('is not widened by where', async () => {
    const [stranger] = await some(site.Post, 1);
    expect(await saved({ where: { _id: stranger._id } })).to.deep.equal([]);
    expect(titles(await saved({ where: { $or: [{ _id: stranger._id }, { title: '1' }] } }))).to.deep.equal(['1']);
  });

  it("leaves out what the application's hooks hide", async () => {
    const schema = new Schema({ title: String, hidden: Boolean }).plugin(flagable).pre('find', function () {
      this.where({ hidden: false });
    });
    const Note = site.connection.model('Note', schema);
    await ada.flagMany(await some(Note, 30, (index) => ({ hidden: index > 2 })), 'like');
    expect(await pagesOf(ada.flaggedItems('like', Note), 2)).to.deep.equal(['21', '0']);
    expect(await ada.flaggedItems('like', Note).count()).to.equal(3);
  });

  it('selects, populates and gives lean results that are still subjects', async () => {
    const [post] = await saved({ select: 'title author -_id', populate: 'author', lean: true });
    expect(post).to.have.all.keys('_id', 'title', 'author');
    expect(post.author.name).to.equal('0');
    expect(await ada.hasFlagged(post, 'bookmark')).to.equal(true);
  });

  it('lists the flaggers of one model, named or given', async () => {
    const Team = flagableModel(site.connection, 'Team');
    const [team, [first, second]] = [await Team.create({ _id: ada._id, title: 'team' }), await some(site.User, 2)];
    for (const follower of [first, team, second]) await Flag.flag(follower, posts[0], 'follow');
    for (const model of [site.User, 'User']) {
      expect((await posts[0].flaggers('follow', model)).map(({ id }: any) => id)).to.deep.equal([second.id, first.id]);
    }
    expect(titles(await posts[0].flaggers('follow', Team))).to.deep.equal(['team']);
  });

  it("lists a discriminator's documents alone, or with its base's", async () => {
    const Video = site.Post.discriminator('Video', new Schema({}));
    await ada.flagMany([posts[0], await Video.create({ title: 'video' })], 'like');
    expect(titles(await ada.flaggedItems('like', Video))).to.deep.equal(['video']);
    expect((await ada.flaggedItems('like', 'Post')).map((post: any) => post instanceof Video)).to.deep.equal([
      true,
      false,
    ]);
  });

  it('streams a batch at a time, and reads no further than it is asked to', async () => {
    const gone = Array.from({ length: 1000 }, () => ref(site.Post, new Types.ObjectId()));
    await ada.flagMany([...gone, ...(await some(site.Post, 1))], 'bookmark');
    const sent = await queriesDuring(site.connection, () => saved()[Symbol.asyncIterator]().next());
    expect(sent).to.have.length(2);
    expect(sent[0].command.limit).to.equal(1000);
    expect([(await saved()).length, await saved().count()]).to.deep.equal([8, 8]);
    expect(await pagesOf(saved(), 4)).to.deep.equal(['0654', '3210']);
  });

  it('refuses a damaged cursor', async () => {
    const { next } = await saved().page({ limit: 1 });
    const altered = (next[0] === 'A' ? 'B' : 'A') + next.slice(1);
    for (const after of [altered, next.slice(1), `${next}A`, 'junk', 5, { $gt: '' }, [next]]) {
      await rejectsWith(saved().page({ after }), 'INVALID_INPUT', /after/);
    }
  });

  it('refuses a bad limit, model or option', async () => {
    for (const limit of [0, -1, 1.5, 'many']) await rejectsWith(saved().page({ limit }), 'INVALID_INPUT', /limit/);
    await rejectsWith(saved().page({ limit: 1001 }), 'LIMIT_EXCEEDED');
    for (const model of ['Nothing', undefined, {}]) expect(() => ada.flaggedItems('like', model)).to.throw(/model/);
    expect(() => saved({ sort: 'title' })).to.throw(/no option "sort"/);
  });
});
