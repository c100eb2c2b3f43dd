import { expect } from 'chai';
import mongoose, { type ClientSession } from 'mongoose';
import { defer, failCommand, rejectsWith, replicaSet } from '../support';
import { listen, openSite, type Site, some, storedCounters, told } from './fixtures';

if (replicaSet) {
  describe('flags: transactions', () => {
    let site: Site;
    let ada: any, post: any;
    before(async () => (site = await openSite({ counters: true })));
    beforeEach(async () => {
      [ada] = await some(site.User, 1);
      [post] = await some(site.Post, 1);
    });

    const ways: Record<string, (session: ClientSession) => Promise<unknown>> = {
      'the session option': (session) => ada.flag(post, 'like', { session }),
      "the flagger's session": async (session) =>
        (await site.User.findById(ada.id).session(session)).flag(post, 'like'),
      "the target's session": async (session) => ada.flag(await site.Post.findById(post.id).session(session), 'like'),
      'the surrounding transaction': () => ada.flag(post, 'like'),
      'a toggle': (session) => ada.toggleFlag(post, 'like', { session }),
      'a bulk call': (session) => ada.flagMany([post], 'like', { session }),
    };

    for (const [way, like] of Object.entries(ways)) {
      it(`leaves nothing of an aborted like and all of a committed one, through ${way}`, async () => {
        if (way === 'the surrounding transaction') {
          mongoose.set('transactionAsyncLocalStorage', true);
          defer(() => mongoose.set('transactionAsyncLocalStorage', false));
        }
        const heard = listen();
        const state = async () => [await post.flagCount(), (await storedCounters(post)).like, heard.length];
        const aborted = site.connection.transaction(async (session) => {
          await like(session);
          throw Object.assign(new Error('Changed her mind'), { code: 'ABORT' });
        });
        await rejectsWith(aborted, 'ABORT');
        expect(await state()).to.deep.equal([0, 0, 0]);
        await site.connection.transaction(async (session) => {
          await like(session);
          expect(heard).to.deep.equal([]);
        });
        expect(await state()).to.deep.equal([1, 1, 1]);
      });
    }

    it('shows its own writes to every read, and to no one else', async () => {
      const { Post } = site;
      const reads = async (options: object): Promise<number[]> => [
        Number(await ada.hasFlagged(post, undefined, options)),
        Number(await post.isFlaggedBy(ada, 'follow', options)),
        await post.flagCount(undefined, options),
        (await ada.flagStatus([post], options))[0].length,
        (await Post.flagCounts([post], options))[0].follow ?? 0,
        await ada.flaggedItems('follow', Post, options).count(),
        (await post.flaggers('follow', 'User', options)).length,
        (await ada.flagsGiven(undefined, options)).length,
        (await post.flagsReceived('follow', options)).length,
        (await Post.mostFlagged('follow', options)).length,
        (await Post.mostFlagged('follow', { ...options, since: 0 })).length,
        await Post.find().whereFlaggedBy(ada, undefined, options).countDocuments(),
        await Post.find().whereFlaggedBy(ada).setOptions(options).countDocuments(),
      ];
      await site.connection.transaction(async (session) => {
        await ada.flag(post, 'follow', { session });
        expect(await reads({ session })).to.deep.equal(Array(13).fill(1));
        expect(await reads({})).to.deep.equal(Array(13).fill(0));
        expect(await Post.recountFlags({ session })).to.equal(0);
      });
    });

    it('announces once when the transaction is run again', async () => {
      await ada.flag(post, 'upvote');
      const heard = listen();
      const failure = { failCommands: ['update'], errorCode: 112, errorLabels: ['TransientTransactionError'] };
      await failCommand(site.connection, failure, () =>
        site.connection.transaction(async (session) => {
          await ada.flag(post, 'bookmark', { session });
          await ada.unflagMany([post], 'upvote', { session });
        }),
      );
      expect(told(heard)).to.deep.equal(['flagged bookmark', 'unflagged upvote']);
      expect((await storedCounters(post)).score).to.equal(0);
    });

    it('loses the flag too when its counter cannot be written', async () => {
      const like = () => site.connection.transaction((session) => ada.flag(post, 'like', { session }));
      await rejectsWith(failCommand(site.connection, { failCommands: ['update'], errorCode: 8 }, like), 8);
      expect(await post.flagCount()).to.equal(0);
    });

    it('makes one flag of racing transactions', async () => {
      const heard = listen();
      const like = () => site.connection.transaction((session) => ada.flag(post, 'like', { session }));
      await Promise.all([like(), like(), like(), like()]);
      expect([await post.flagCount(), (await storedCounters(post)).like, heard.length]).to.deep.equal([1, 1, 1]);
    });
  });
}
