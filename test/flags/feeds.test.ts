import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Flag, flagable, Owner } from 'mongoose-ties';
import { createPosts, modelOf, throwsWith, titles } from '../core/fixtures';
import { openSite, type Site } from '../ownership/mirror/fixtures';
import { commandsDuring, configureForTest, failCommand, rejectsWith } from '../support';

const { ObjectId, Mixed } = Schema.Types;

describe('flags across documents', () => {
  let site: Site, Post: any, User: any, ada: any, bob: any, cy: any, team: any;

  beforeEach(async () => {
    ({ Post, User } = site = await openSite());
    [ada, bob, cy] = await User.insertMany([{ name: 'Ada' }, { name: 'Bob' }, { name: 'Cy' }]);
    team = await site.Team.create({ _id: 7 });
    await ada.flagMany([bob, team], 'follow');
    await ada.flag(cy, 'bookmark');
  });

  describe('a feed', () => {
    async function expectFeed(Model: any, path: string, followed: string[], others: string[]): Promise<void> {
      expect(titles(await Model.find().whereFlaggedBy(ada, 'follow', { path }).sort('_id'))).to.eql(followed);
      expect(titles(await Model.find().whereNotFlaggedBy(ada, 'follow', { path }).sort('_id'))).to.eql(others);
      for (const nobody of [bob, null]) {
        expect(await Model.countDocuments().whereFlaggedBy(nobody, 'follow', { path })).to.equal(0);
        expect(await Model.countDocuments().whereNotFlaggedBy(nobody, 'follow', { path })).to.equal(
          followed.length + others.length,
        );
      }
    }
    const modelWith = (paths: object) =>
      modelOf(site.connection, new Schema({ title: String, ...paths }).plugin(flagable));

    it('follows a ref, and a list of them', async () => {
      const Note = modelWith({ author: { type: ObjectId, ref: 'User' }, editors: [{ type: ObjectId, ref: 'User' }] });
      await Note.insertMany([
        { title: 'bob', author: bob },
        { title: 'cy', author: cy, editors: [cy, bob] },
        { title: 'nobody' },
      ]);
      await expectFeed(Note, 'author', ['bob'], ['cy', 'nobody']);
      await expectFeed(Note, 'editors', ['cy'], ['bob', 'nobody']);
      expect(await Note.countDocuments().whereFlaggedBy(ada, undefined, { path: 'author' })).to.equal(2);
    });

    it('follows a refPath, and does not take an equal id of another model for the followed one', async () => {
      const Note = modelWith({ kind: String, by: { type: Mixed, refPath: 'kind' } });
      await Note.insertMany([
        { title: 'team', kind: 'Team', by: 7 },
        { title: 'other', kind: 'Club', by: 7 },
        { title: 'bob', kind: 'User', by: bob._id },
      ]);
      await expectFeed(Note, 'by', ['team', 'bob'], ['other']);
    });

    it('follows the mirrored owner in three queries, also where the mirror is behind', async () => {
      const posts = await createPosts(Post, 'bob', 'team', 'cy', 'nobody');
      for (const [at, owner] of [bob, team, cy].entries()) await Owner.give(owner, posts[at]);
      await expectFeed(Post, 'owner', ['bob', 'team'], ['cy', 'nobody']);
      expect(
        await commandsDuring(site.connection, () => Post.find().whereFlaggedBy(ada, 'follow', { path: 'owner' })),
      ).to.have.length(3);

      configureForTest({ onError: () => undefined });
      await failCommand(site.connection, { failCommands: ['update'], mode: 'alwaysOn', errorCode: 8 }, async () => {
        await Owner.give(cy, posts[0]);
        await Owner.give(bob, posts[2]);
      });
      await expectFeed(Post, 'owner', ['team', 'cy'], ['bob', 'nobody']);
    });

    it('refuses a path that refers to nothing', () => {
      const Note = modelWith({ author: ObjectId });
      for (const path of ['author', 'owner', 'autor']) {
        throwsWith(() => Note.find().whereNotFlaggedBy(ada, 'follow', { path }), 'INVALID_SETUP', /cannot follow/);
      }
    });
  });

  describe('with some liked posts', () => {
    let posts: any[];

    beforeEach(async () => {
      posts = await createPosts(Post, 'one', 'two', 'quiet');
      for (const user of [ada, bob, cy]) await user.flag(posts[0], user === cy ? 'bookmark' : 'like');
      for (const user of [bob, team]) await Flag.flag(user, posts[1], 'like');
      await bob.flag(posts[1], 'bookmark');
      await bob.flag(posts[1], 'favorite');
    });

    it('whereFlagging() keeps the flaggers of any target, each once', async () => {
      const names = async (...given: unknown[]) =>
        (
          await User.find()
            .whereFlagging(...given)
            .sort('name')
        ).map(({ name }: any) => name);
      expect(await names(posts, 'like')).to.eql(['Ada', 'Bob']);
      expect(await names(posts)).to.eql(['Ada', 'Bob', 'Cy']);
      expect(await names(posts[1])).to.eql(['Bob']);
      expect(await names([posts[2], team])).to.eql(['Ada']);
      expect(await names([])).to.eql([]);
      expect(await User.findById(cy._id).whereFlagging(posts, 'like')).to.equal(null);
      throwsWith(() => User.find().whereFlagging(undefined), 'INVALID_SUBJECT');
    });

    it("Flag.records() gives each target's newest records in one query", async () => {
      const flaggers = (lists: any[][]) => lists.map((records) => records.map(({ flagger_id }) => flagger_id));
      const targets = [posts[2], posts[1], posts[0], posts[1]];
      expect(flaggers(await Flag.records(targets, 'like'))).to.eql([
        [],
        [7, bob._id],
        [bob._id, ada._id],
        [7, bob._id],
      ]);
      expect(flaggers(await Flag.records([...targets, team], undefined, { limit: 1 }))).to.eql([
        [],
        [bob._id],
        [cy._id],
        [bob._id],
        [ada._id],
      ]);
      expect((await Flag.records([posts[0]], 'like', { limit: 5 }))[0]).to.eql(await posts[0].flagsReceived('like'));
      expect(await commandsDuring(site.connection, () => Flag.records(posts, 'like', { limit: 1 }))).to.have.length(1);
      expect([await Flag.records([]), await Flag.records([posts[2]], 'like', { limit: 1 })]).to.eql([[], [[]]]);
    });

    it('Flag.records() refuses to cut a result short, and a limit that is none', async () => {
      await rejectsWith(Flag.records(posts, 'like', { limit: 0 }), 'INVALID_INPUT');
      configureForTest({ limits: { ids: 3 } });
      await rejectsWith(Flag.records(posts), 'LIMIT_EXCEEDED');
    });

    it('a mistyped flag type is refused, also without strict mode', async () => {
      const calls = [
        Flag.records(posts, 'liek'),
        User.find().whereFlagging(posts, 'liek'),
        Post.find().whereNotFlaggedBy(ada, 'muet', { path: 'owner' }),
      ];
      await Promise.all(calls.map((call) => rejectsWith(call, 'UNKNOWN_FLAG_TYPE')));
    });

    it('mostFlagged() with no type ranks by all of them', async () => {
      const ranking = await Post.mostFlagged(undefined, { limit: 5 });
      expect(ranking.map(({ document, count }: any) => [document.title, count])).to.eql([
        ['two', 4],
        ['one', 3],
      ]);
    });
  });
});
