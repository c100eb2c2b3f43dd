import { expect } from 'chai';
import { Types } from 'mongoose';
import { Flag, ref } from 'mongoose-ties';
import type { SentCommand } from '../support';
import { flagableModel, openSite, queriesDuring, type Site, some } from './fixtures';

describe('flags: costs', () => {
  let site: Site;
  let Counted: any, ada: any;
  before(async () => {
    site = await openSite();
    Counted = flagableModel(site.connection, 'Counted', { counters: true });
  });
  beforeEach(async () => ([ada] = await some(site.User, 1)));

  async function cost(action: () => unknown): Promise<number> {
    return (await queriesDuring(site.connection, action)).length;
  }

  async function examined({ command }: SentCommand): Promise<{ keys: number; rows: number }> {
    const { find, filter, projection, sort, limit } = command;
    const explain = { find, filter, projection, limit, sort: sort ?? {} };
    const { executionStats } = await site.connection.db!.command({ explain }, { ignoreUndefined: true });
    return { keys: executionStats.totalKeysExamined, rows: executionStats.totalDocsExamined };
  }

  async function costsOfSteps(post: any, type: string, next = type): Promise<number[]> {
    return [
      await cost(() => ada.flag(post, type)),
      await cost(() => ada.flag(post, next)),
      await cost(() => ada.hasFlagged(post, next)),
      await cost(() => ada.unflag(post, next)),
      await cost(() => ada.unflag(post, next)),
    ];
  }

  it('takes one query to set, switch, check or remove a flag', async () => {
    const [post] = await some(site.Post, 1);
    await Flag.using(site.connection).addFlagType('report');
    for (const type of ['like', 'report']) expect(await costsOfSteps(post, type)).to.deep.equal([1, 1, 1, 1, 1]);
    expect(await costsOfSteps(post, 'upvote', 'downvote')).to.deep.equal([1, 1, 1, 1, 1]);
  });

  it('takes one more only when a counter changes', async () => {
    const [post] = await some(Counted, 1);
    expect(await costsOfSteps(post, 'like')).to.deep.equal([2, 1, 1, 2, 1]);
    expect(await costsOfSteps(post, 'upvote', 'downvote')).to.deep.equal([2, 2, 1, 2, 1]);
    expect(await costsOfSteps(post, 'bookmark')).to.deep.equal([1, 1, 1, 1, 1]);
  });

  it('works in batches of a thousand, and reads a page of any size in one query', async () => {
    const posts = await some(Counted, 1100);
    expect(await cost(() => ada.flagMany(posts, 'upvote'))).to.equal(4);
    expect(await cost(() => ada.flagMany(posts, 'upvote'))).to.equal(4);
    expect(await Counted.countDocuments({ flag_score: 1 })).to.equal(1100);
    expect(await cost(() => ada.flagStatus(posts.slice(0, 1000)))).to.equal(1);
    expect(await cost(() => Counted.flagCounts(posts.slice(0, 1000)))).to.equal(1);
    expect(await cost(() => ada.unflagMany(posts, 'upvote'))).to.be.at.most(12);
    expect(await Counted.countDocuments({ flag_score: 1 })).to.equal(0);
  });

  it('reads only the rows that it needs for a viewer with 10,000 flags', async function () {
    this.timeout(120_000);
    const elsewhere = Array.from({ length: 9950 }, () => ref(site.Post, new Types.ObjectId()));
    await ada.flagMany(elsewhere, 'like');
    await some(site.Post, 100, () => ({ draft: true }));
    const page = await site.Post.find({ draft: true }).lean();
    await ada.flagMany(page.slice(0, 50), 'like');

    let status: unknown;
    const sent = await queriesDuring(site.connection, async () => (status = await ada.flagStatus(page)));
    expect(status).to.deep.equal([...Array(50).fill(['like']), ...Array(50).fill([])]);
    expect(sent).to.have.length(1);
    const work = await examined(sent[0]!);
    expect(work.rows).to.equal(50);
    expect(work.keys).to.be.at.most(200);

    const [check] = await queriesDuring(site.connection, () => ada.hasFlagged(page[99], 'like'));
    expect((await examined(check!)).keys).to.be.at.most(2);

    const listing = await queriesDuring(site.connection, () => ada.flaggedItems('like', 'Post').page({ limit: 10 }));
    expect(listing).to.have.length(2);
    expect((await examined(listing[0]!)).keys).to.be.at.most(12);
  });
});
