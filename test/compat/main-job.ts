import { expect } from 'chai';
import express from 'express';
import type { Connection } from 'mongoose';
import { attachOwnership, flagable, hasPolicy, Owner, permitted, Role, standardAuthorPolicy } from 'mongoose-ties';
import request from 'supertest';
import { type Blog, postSchema, rowCount, streamed, titles, userSchema } from '../core/fixtures';

/** The JSON that a client gets for a body, behind `attachOwnership()`. */
export async function served(body: unknown): Promise<any> {
  const app = express().use(attachOwnership(), (_req, res) => void res.json(body));
  return (await request(app).get('/').expect(200)).body;
}

/** Users have string ids, so that a collation has something to confuse. */
export function applicationOn(connection: Connection): Blog {
  const posts = postSchema({ notes: [{ text: String }] })
    .plugin(flagable, { counters: true })
    .plugin(hasPolicy, standardAuthorPolicy({ name: 'posts' }));
  return {
    connection,
    User: connection.model('User', userSchema({ _id: String })),
    Post: connection.model('Post', posts),
  };
}

/** Uses every tie once, reads each back in every way, and deletes it all again. */
export async function expectMainJob({ connection, User, Post }: Blog, { committed = true } = {}): Promise<void> {
  await Role.using(connection).define({ editor: { permissions: ['update_posts'] } });
  const [ada, loud] = await User.insertMany([
    { _id: 'ada', name: 'Ada' },
    { _id: 'ADA', name: 'Loud' },
  ]);
  const first = await Post.createOwnedBy(loud, { title: 'first', rank: 1, notes: [{ text: 'hi' }] });
  const second = await Post.createOwnedBy(loud, { title: 'second', rank: 2 });
  const names = (users: any[]): string[] => users.map(({ name }) => name);

  await ada.flagMany([first, second], 'upvote');
  await ada.flag(second, 'downvote');
  await loud.flag(first, 'upvote');
  expect(await Post.flagCounts([first, second])).to.eql([{ upvote: 2 }, { downvote: 1 }]);
  expect((await Post.find().sort('rank')).map((post: any) => post.flag_score)).to.eql([2, -1]);
  expect(names(await second.flaggers('downvote', User))).to.eql(['Ada']);
  expect(titles((await ada.flaggedItems('upvote', Post, { where: { rank: 1 } }).page()).items)).to.eql(['first']);
  expect(titles(await streamed(Post.find().whereNotFlaggedBy(loud).cursor()))).to.eql(['second']);
  expect(await loud.flagsGiven().where({ type: 'upvote' }).countDocuments()).to.equal(1);
  expect((await Post.mostFlagged('upvote'))[0].count).to.equal(2);
  expect(await Post.recountFlags()).to.equal(0);

  await Owner.transfer(loud, ada, first);
  expect([await ada.owns(first), await loud.owns(first)]).to.eql([true, false]);
  expect(names((await first.ownerships().populate('owner')).map(({ owner }: any) => owner))).to.eql(['Ada', 'Loud']);
  expect(titles(await Post.find().whereOwnedBy(ada).clone())).to.eql(['first']);
  expect(titles(await loud.ownables())).to.eql(['second']);

  expect([await ada.can('update', first), await ada.can('update', second)]).to.eql([true, false]);
  expect(titles(await permitted(ada, 'update', [first, second]))).to.eql(['first']);
  expect(titles(await Post.find().accessibleBy(ada, 'update'))).to.eql(['first']);
  await ada.addRole('editor');
  expect([await ada.hasPermission('update_posts'), await loud.hasRole('editor')]).to.eql([true, false]);
  expect(names(await User.find().withRole('editor'))).to.eql(['Ada']);
  expect(await Post.countDocuments().accessibleBy(ada, 'update')).to.equal(2);

  // A response shows only what is committed.
  if (committed) {
    const body = await served({ posts: [first, await Post.findById(second.id).lean()] });
    expect(body.posts.map(({ ownership }: any) => ownership.owner)).to.eql([
      { id: 'ada', name: 'Ada' },
      { id: 'ADA', name: 'Loud' },
    ]);
    expect(body.posts[0].notes[0]).to.include({ text: 'hi' }).and.not.have.property('ownership');
  }

  await User.deleteOne({ name: 'Loud' });
  expect([await second.currentOwner(), (await Post.findById(first.id)).flag_score]).to.eql([null, 1]);
  await Post.deleteMany().whereOwnedBy(ada);
  await Post.bulkWrite([{ deleteMany: { filter: { _id: { $in: [second.id] } } } }]);
  await ada.deleteOne();
  expect(await rowCount(connection)).to.equal(0);
}
