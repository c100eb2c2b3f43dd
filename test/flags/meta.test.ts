import { expect } from 'chai';
import { Types } from 'mongoose';
import { rejectsWith } from '../support';
import { listen, openSite, type Site, some } from './fixtures';

const KEPT: Record<string, unknown> = {
  'keys that start with $': { $set: { type: 'like' }, inner: { $gt: 1 } },
  'a lone operator': { $literal: 1 },
  'an incomplete reference': { $id: 1, inner: { $db: 'a' } },
  'dotted and empty keys': { 'a.b': 1, '': { '.': 2 } },
  'an own __proto__ key': JSON.parse('{"__proto__":{"admin":true}}'),
  'text that looks like a path': '$type',
  'values that look like expressions': { root: '$$ROOT', gone: '$$REMOVE', list: ['$_id', { $add: [1, 2] }] },
  'the names of record fields': { _id: 1, type: 'like', slot: 'x', created_at: 0 },
  'dates and ids': { at: new Date(0), id: new Types.ObjectId() },
  'an empty object': {},
  'a list': [1, [null]],
  zero: 0,
  false: false,
};

describe('flags: meta', () => {
  let site: Site;
  let ada: any;
  before(async () => {
    site = await openSite({ counters: true });
    [ada] = await some(site.User, 1);
  });

  for (const [what, meta] of Object.entries(KEPT)) {
    it(`keeps ${what} through every write`, async () => {
      const [post, other] = await some(site.Post, 2);
      const heard = listen();
      for (const type of ['like', 'upvote', 'downvote']) {
        await ada.flag(post, type, { meta });
        expect((await ada.flag(post, type, { meta: 'later' })).meta).to.deep.equal(meta);
        await ada.flagMany([other], type, { meta });
        expect((await other.flagsReceived(type))[0].meta).to.deep.equal(meta);
      }
      expect(await ada.unflagMany([post, other], 'downvote')).to.equal(2);
      await site.Post.deleteMany({ _id: [post._id, other._id] });
      expect(heard.map(({ record }) => record.meta)).to.deep.equal(Array(12).fill(meta));
    });
  }

  it('is kept by a toggle that sets the flag', async () => {
    const [post] = await some(site.Post, 1);
    await ada.toggleFlag(post, 'bookmark', { meta: { folder: 'later' } });
    expect((await post.flagsReceived())[0].meta).to.deep.equal({ folder: 'later' });
  });

  it('refuses what MongoDB would not store as it is', async () => {
    const [post] = await some(site.Post, 1);
    const circular: any = {};
    circular.self = circular;
    const reference = { $ref: 'a.b', $id: 1 };
    for (const meta of [circular, reference, { run: () => 1 }, new Map(), { post }, { 'a\0b': 1 }, new Date(NaN)]) {
      await rejectsWith(ada.flag(post, 'like', { meta }), 'INVALID_INPUT', /meta/);
    }
    expect(await post.flagCount()).to.equal(0);
  });
});
