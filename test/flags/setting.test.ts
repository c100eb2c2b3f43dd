import { expect } from 'chai';
import { Schema } from 'mongoose';
import { asModel, canFlag, Flag, flagable, ref } from 'mongoose-ties';
import { configureForTest, openConnection, rejectsWith } from '../support';
import { flagableModel, listen, openSite, queriesDuring, type Site, some, told } from './fixtures';

describe('flags: setting and reading', () => {
  let site: Site;
  let ada: any, bob: any, post: any, other: any;
  before(async () => (site = await openSite()));
  beforeEach(async () => {
    [ada, bob] = await some(site.User, 2);
    [post, other] = await some(site.Post, 2);
  });

  it('gives a record with exactly the public fields', async () => {
    const record = await ada.flag(post, 'like');
    expect(record.id).to.match(/^[\da-f]{24}$/);
    expect(record.created_at).to.be.a('date');
    expect(record).to.deep.equal({
      id: record.id,
      type: 'like',
      flagger_type: 'User',
      flagger_id: ada._id,
      target_type: 'Post',
      target_id: post._id,
      meta: null,
      created_at: record.created_at,
      updated_at: record.created_at,
    });
  });

  for (const type of ['like', 'follow', 'favorite', 'bookmark', 'upvote', 'downvote']) {
    it(`sets ${type} once, keeps its first meta and removes it once`, async () => {
      const heard = listen();
      const first = await ada.flag(post, type, { meta: { from: 'feed' } });
      expect(await ada.flag(post, type, { meta: { from: 'search' } })).to.deep.equal(first);
      expect(await post.flagCount(type)).to.equal(1);
      expect([await ada.unflag(post, type), await ada.unflag(post, type)]).to.deep.equal([true, false]);
      expect(told(heard)).to.deep.equal([`flagged ${type}`, `unflagged ${type}`]);
      for (const { record, previous, connection } of heard) {
        expect([record, previous]).to.deep.equal([first, null]);
        expect(connection).to.equal(site.connection);
      }
    });
  }

  it('replaces one vote with the other, and announces the old one first', async () => {
    const up = await ada.flag(post, 'upvote', { meta: 'up' });
    const heard = listen();
    const down = await ada.flag(post, 'downvote');
    expect(down).to.include({ type: 'downvote', meta: null });
    expect(await post.flagsReceived()).to.deep.equal([down]);
    expect(heard.map(({ name, record, previous }) => [name, record, previous])).to.deep.equal([
      ['unflagged', up, null],
      ['flagged', down, up],
    ]);
  });

  it('leaves a vote alone when the other one is removed', async () => {
    await ada.flag(post, 'upvote');
    expect(await ada.unflag(post, 'downvote')).to.equal(false);
    expect(await ada.unflagMany([post], 'downvote')).to.equal(0);
    expect(await ada.hasFlagged(post, 'upvote')).to.equal(true);
  });

  it('toggles, also from one vote to the other', async () => {
    const results = [];
    for (const type of ['like', 'like', 'upvote', 'downvote']) results.push(await ada.toggleFlag(post, type));
    expect(results).to.deep.equal([true, false, true, true]);
    expect(await ada.flagStatus([post])).to.deep.equal([['downvote']]);
  });

  it('checks and counts one type or all of them', async () => {
    await Promise.all([ada.flag(post, 'like'), ada.flag(post, 'bookmark'), bob.flag(post, 'like')]);
    const checks = [ada.hasFlagged(post), ada.hasFlagged(other), bob.hasFlagged(post, 'bookmark')];
    expect(await Promise.all(checks)).to.deep.equal([true, false, false]);
    expect([await post.isFlaggedBy(bob), await post.isFlaggedBy(bob, 'follow')]).to.deep.equal([true, false]);
    expect([await post.flagCount(), await post.flagCount('like'), await other.flagCount()]).to.deep.equal([3, 2, 0]);
  });

  it('takes a missing user for a guest, who has flagged nothing', async () => {
    await ada.flag(post, 'like');
    expect([await post.isFlaggedBy(null), await post.isFlaggedBy(undefined, 'like')]).to.deep.equal([false, false]);
  });

  it('counts what a bulk call changed, each target once', async () => {
    const [third] = await some(site.Post, 1);
    await Promise.all([ada.flag(post, 'upvote'), ada.flag(other, 'downvote')]);
    const heard = listen();
    expect(await ada.flagMany([post, other, third, third, other], 'upvote')).to.equal(2);
    expect(told(heard)).to.have.members(['flagged upvote', 'flagged upvote', 'unflagged downvote']);
    expect(await ada.unflagMany([post, post, other], 'upvote')).to.equal(2);
    expect(await ada.flagStatus([post, other, third])).to.deep.equal([[], [], ['upvote']]);
    expect([await ada.flagMany([], 'like'), await ada.unflagMany([], 'upvote')]).to.deep.equal([0, 0]);
  });

  it('answers for a page in its order, with repeats and several models', async () => {
    const twin = await flagableModel(site.connection, 'Photo').create({ _id: post._id });
    await ada.flagMany([post, twin], 'like');
    await Promise.all([ada.flag(post, 'bookmark'), bob.flag(twin, 'like')]);
    const page = [twin, other, post, twin];
    expect(await ada.flagStatus(page)).to.deep.equal([['like'], [], ['bookmark', 'like'], ['like']]);
    expect(await site.Post.flagCounts(page)).to.deep.equal([{ like: 2 }, {}, { like: 1, bookmark: 1 }, { like: 2 }]);
    expect([await ada.flagStatus([]), await site.Post.flagCounts([])]).to.deep.equal([[], []]);
  });

  it('takes a document, a lean result, a copy, a marked object and a ref for one target', async () => {
    const { Post } = site;
    const forms = [post, await Post.findById(post.id).lean(), post.toObject(), asModel(Post, { _id: post._id })];
    for (const form of [...forms, ref(Post, post.id)]) await ada.flag(form, 'like');
    expect(await post.flagCount()).to.equal(1);
  });

  it('works through the facade on models with no plugin', async () => {
    const [Robot, Page] = ['Robot', 'Page'].map((name) => site.connection.model(name, new Schema({})));
    const [robot, page] = await Promise.all([Robot!.create({}), Page!.create({})]);
    expect(await Flag.flag(robot, page, 'like')).to.include({ flagger_type: 'Robot', target_type: 'Page' });
    expect([await Flag.isFlaggedBy(page, robot), await Flag.isFlaggedBy(robot, page)]).to.deep.equal([true, false]);
    expect([await Flag.getFlagCount(page, 'like'), await Flag.getFlagCount(robot)]).to.deep.equal([1, 0]);
    expect((await Flag.getFlaggers(page, 'like', 'Robot')).map(({ id }) => id)).to.deep.equal([robot.id]);
    expect(await Flag.unflag(robot, page, 'like')).to.equal(true);
  });

  it('reads flags() as those given or those received, by the plugin', async () => {
    const record = await ada.flag(post, 'like');
    expect([await ada.flags(), await post.flags('like'), await post.flags('follow')]).to.deep.equal([
      [record],
      [record],
      [],
    ]);
  });

  for (const [name, first, second] of [
    ['Giver', canFlag, flagable],
    ['Taker', flagable, canFlag],
  ] as const) {
    it(`keeps given and received apart with ${first === canFlag ? 'canFlag' : 'flagable'} applied first`, async () => {
      const [a, b] = await some(site.connection.model(name, new Schema({}).plugin(first).plugin(second)), 2);
      await a.flag(b, 'follow');
      const lists = await Promise.all([a.flagsGiven(), a.flagsReceived(), b.flagsGiven(), b.flagsReceived()]);
      expect(lists.map((list) => list.length)).to.deep.equal([1, 0, 0, 1]);
      expect(() => a.flags()).to.throw(/flagsGiven.*flagsReceived/);
    });
  }

  describe('bad input', () => {
    const WRITES = ['flag', 'unflag', 'toggleFlag', 'flagMany', 'unflagMany'];

    async function refused(code: string, call: () => Promise<unknown>): Promise<void> {
      expect(await queriesDuring(site.connection, () => rejectsWith(call(), code))).to.deep.equal([]);
    }

    function write(method: string, target: unknown, ...rest: unknown[]): Promise<unknown> {
      return ada[method](method.endsWith('Many') ? [post, target] : target, ...rest);
    }

    it('refuses to write an unknown type, and reads nothing for it', async () => {
      await ada.flag(post, 'like');
      for (const method of WRITES) await refused('UNKNOWN_FLAG_TYPE', () => write(method, post, 'Like'));
      expect([await ada.hasFlagged(post, 'Like'), await post.flagCount('Like')]).to.deep.equal([false, 0]);
      const lists = [ada.flaggedItems('Like', 'Post'), post.flaggers('Like', 'User'), site.Post.mostFlagged('Like')];
      expect(await Promise.all([...lists, ada.flagsGiven('Like')])).to.deep.equal([[], [], [], []]);
    });

    it('refuses a type that could not name a field', async () => {
      for (const type of ['a.b', '$like', '__proto__', 'constructor', '', ' ', 'a\0', undefined, null, 1, ['like']]) {
        for (const method of WRITES) await refused('INVALID_INPUT', () => write(method, post, type));
      }
      await refused('LIMIT_EXCEEDED', () => ada.flag(post, 'x'.repeat(129)));
    });

    it('refuses an operator or null where a read takes a type', async () => {
      for (const type of [{ $ne: null }, null]) {
        await refused('INVALID_INPUT', () => ada.hasFlagged(post, type));
        await refused('INVALID_INPUT', () => post.flagCount(type));
        await refused('INVALID_INPUT', () => site.Post.mostFlagged(type));
        expect(() => ada.flagsGiven(type)).to.throw(/must be text/);
        expect(() => post.flaggers(type, 'User')).to.throw(/must be text/);
      }
    });

    it('refuses what is not a saved document of the same database', async () => {
      const foreign = ref(flagableModel(await openConnection(), 'Post'), post.id);
      for (const target of [new site.Post(), null, post.id, post._id, { _id: post._id }, foreign]) {
        for (const method of WRITES) await refused('INVALID_SUBJECT', () => write(method, target, 'like'));
      }
      await refused('INVALID_SUBJECT', () => new site.User().flag(post, 'like'));
      await refused('INVALID_SUBJECT', () => Flag.flag(null as any, post, 'like'));
    });

    it('refuses one target where a list belongs, and a list past the limit', async () => {
      configureForTest({ limits: { ids: 2 } });
      for (const [code, targets] of [
        ['INVALID_INPUT', post],
        ['LIMIT_EXCEEDED', [post, other, post]],
      ]) {
        await refused(code, () => ada.flagMany(targets, 'like'));
        await refused(code, () => ada.unflagMany(targets, 'like'));
        await refused(code, () => ada.flagStatus(targets));
        await refused(code, () => site.Post.flagCounts(targets));
      }
      expect(await ada.flagMany([post, other], 'like')).to.equal(2);
    });

    it('refuses oversized meta', async () => {
      const meta = { text: 'x'.repeat(16_384) };
      for (const method of ['flag', 'toggleFlag', 'flagMany']) {
        await refused('LIMIT_EXCEEDED', () => write(method, post, 'like', { meta }));
      }
    });

    it('refuses an unknown option', async () => {
      for (const method of WRITES) await refused('INVALID_SETUP', () => write(method, post, 'like', { reason: 'x' }));
    });
  });
});
