import { expect } from 'chai';
import express from 'express';
import { Types } from 'mongoose';
import { hasOwnables, hasPolicy, Owner, ownershipRouter, policy, rule } from 'mongoose-ties';
import request from 'supertest';
import { doctor } from '../../lib/maintenance/doctor';
import { type Blog, createPosts, modelOf, openBlog, postSchema, titles, userSchema } from '../core/fixtures';
import { allowed } from '../policies/fixtures';

describe('an imported ownership row that is current but not the latest', () => {
  let blog: Blog, ada: any, bob: any, Post: any, posts: any[];

  async function imported(owner: any, post: any, fields: object = {}): Promise<void> {
    const ends = {
      owner_type: owner.constructor.modelName,
      owner_id: owner._id,
      ownable_type: Post.modelName,
      ownable_id: post._id,
    };
    await blog.connection
      .collection('ties_ownerships')
      .insertOne({ ...ends, is_current: true, created_at: new Date(), ...fields });
  }

  beforeEach(async () => {
    blog = await openBlog();
    [ada, bob] = await blog.User.create([{ name: 'Ada' }, { name: 'Bob' }]);
    const rules = { own: rule.owner(), chain: rule.owner({ chain: true }), other: rule.not(rule.owner()) };
    Post = modelOf(blog.connection, postSchema({ name: String }).plugin(hasPolicy, policy({ rules })));
    posts = await createPosts(Post, 'hers', 'unowned', 'his');
    await Post.updateMany({}, { name: 'post' });
    await Promise.all([posts[0].ownedBy(ada), posts[2].ownedBy(bob)]);
    await imported(ada, posts[1]);
    await imported(ada, posts[2], { latest: false });
  });

  it('makes nobody an owner, in any check or list', async () => {
    expect(await Promise.all(posts.map((post) => ada.owns(post)))).to.eql([true, false, false]);
    for (const [action, count] of [
      ['own', 1],
      ['chain', 1],
      ['other', 2],
    ] as const) {
      expect(await allowed(ada, action, Post)).to.have.length(count);
    }
    const lists = [
      Post.find().whereOwnedBy(ada),
      Post.find().whereOwnedBy(ada, { chain: true }),
      ada.ownables(),
      (await ada.ownables(Post).page({ limit: 1 })).items,
    ];
    for (const list of lists) expect(titles(await list)).to.eql(['hers']);
    expect([await posts[1].owners(), await posts[1].ownerships(), await Owner.history(posts[1])]).to.eql([[], [], []]);
    expect(await ada.possessions()).to.have.length(1);
    const app = express().use(
      (req, _res, next) => void next((Object.assign(req, { user: ada }), undefined)),
      ownershipRouter(),
    );
    expect((await request(app).get('/ownerships?is_current=true').expect(200)).body.data).to.have.length(1);
  });

  it('does not keep its supposed owner from being deleted', async () => {
    const Keeper = modelOf(blog.connection, userSchema().plugin(hasOwnables, { onDelete: 'restrict' }));
    const keeper = await Keeper.create({});
    await imported(keeper, posts[1]);
    expect((await keeper.deleteOne()).deletedCount).to.equal(1);
  });

  it('is reported by doctor, which makes it the owner of an unowned thing and otherwise history', async () => {
    const id = new Types.ObjectId();
    await imported(bob, posts[1], { _id: id, id, created_at: new Date(Date.now() + 1000) });
    const findings = [{ kind: 'stray_ownerships', where: 'ties_ownerships', count: 3 }];
    expect((await doctor(blog.connection, { fix: true })).findings).to.eql(findings);
    expect((await doctor(blog.connection, { fix: false })).findings).to.eql([]);
    expect(titles(await Post.find().whereOwnedBy(bob))).to.eql(['unowned', 'his']);

    await Owner.transfer(bob, ada, posts[1]);
    const history = async (post: any) =>
      (await Owner.history(post)).map(({ owner, is_current }) => `${owner?.name} ${is_current}`);
    expect(await history(posts[1])).to.eql(['Ada true', 'Bob false', 'Ada false']);
    expect(await history(posts[2])).to.have.members(['Ada false', 'Bob true']);
  });
});
