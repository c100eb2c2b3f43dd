import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { type Connection, mongo, Schema } from 'mongoose';
import { canFlag, Flag, flagable, ref } from 'mongoose-ties';
import { openConnection } from '../support';
import { flagRows, listen, titles } from './fixtures';

const KINDS: Record<string, { type: unknown; texts: string[]; native: (text: string) => unknown }> = {
  ObjectId: {
    type: Schema.Types.ObjectId,
    texts: ['a'.repeat(24), 'b'.repeat(24)],
    native: (text) => new mongo.ObjectId(text),
  },
  UUID: { type: Schema.Types.UUID, texts: [randomUUID(), randomUUID()], native: (text) => new mongo.UUID(text) },
  String: { type: String, texts: ['$type', 'a'.repeat(24)], native: String },
  Number: { type: Number, texts: ['0', '-5'], native: Number },
};

describe('flags: kinds of id', () => {
  let connection: Connection;
  const models: Record<string, any> = {};
  before(async () => {
    connection = await openConnection();
    for (const [kind, { type }] of Object.entries(KINDS)) {
      const schema = new Schema({ _id: type, title: String } as any);
      models[kind] = connection.model(`By${kind}`, schema.plugin(canFlag).plugin(flagable, { counters: true }));
    }
  });

  for (const [from, flaggers] of Object.entries(KINDS)) {
    for (const [to, targets] of Object.entries(KINDS)) {
      it(`keeps one flag with native ids from ${from} to ${to}`, async () => {
        const [User, Post] = [models[from], models[to]];
        const [userId, postId] = [flaggers.texts[0]!, targets.texts[1]!];
        await Promise.all([User.collection.deleteMany({}), Post.collection.deleteMany({})]);
        const [user, post] = await Promise.all([
          User.create({ _id: userId, title: 'user' }),
          Post.create({ _id: postId, title: 'post' }),
        ]);
        const lean = [await User.findById(userId).lean(), await Post.findById(postId).lean()] as const;
        const heard = listen();

        await user.flag(post, 'downvote');
        const record = await Flag.flag(ref(User, userId), ref(Post, postId), 'upvote');
        await Flag.flag(...lean, 'upvote');
        expect(await user.flagMany([post, lean[1], ref(Post, postId)], 'upvote')).to.equal(0);
        expect(record).to.deep.include({ flagger_id: flaggers.native(userId), target_id: targets.native(postId) });
        expect([await user.flagsGiven(), await post.flagsReceived()]).to.deep.equal([[record], [record]]);

        expect(await user.flagStatus([post, lean[1]])).to.deep.equal([['upvote'], ['upvote']]);
        expect(await Post.flagCounts([ref(Post, postId)])).to.deep.equal([{ upvote: 1 }]);
        expect(titles(await post.flaggers('upvote', User))).to.deep.equal(['user']);
        const found = [
          ...(await user.flaggedItems('upvote', Post, { lean: true })),
          ...(await Post.find({ flag_score: 1 }).whereFlaggedBy(user)),
          (await user.flagsGiven().populate('target'))[0].target,
          (await Post.mostFlagged('upvote'))[0].document,
          (await Post.mostFlagged('upvote', { since: 0 }))[0].document,
        ];
        expect(titles(found)).to.deep.equal(Array(5).fill('post'));
        expect(await Post.findById(postId).whereNotFlaggedBy(user)).to.equal(null);
        expect(await Post.recountFlags()).to.equal(0);

        await User.deleteOne({ _id: userId });
        expect((await Post.findById(postId)).flag_score).to.equal(0);
        expect([await flagRows(connection).countDocuments(), heard.length]).to.deep.equal([0, 4]);
      });
    }
  }
});
