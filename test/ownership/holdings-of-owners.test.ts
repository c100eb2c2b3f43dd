import { expect } from 'chai';
import { Owner } from 'mongoose-ties';
import { type Blog, createPosts, openBlog, titles } from '../core/fixtures';
import { workDuring } from '../performance/profiler';
import { commandsDuring } from '../support';

describe('Owner.loadOwnables()', () => {
  let blog: Blog, Post: any, ada: any, bob: any, cy: any;

  before(async () => {
    ({ Post } = blog = await openBlog());
    [ada, bob, cy] = await blog.User.create([{}, {}, {}]);
    const posts = await createPosts(Post, 'a', 'b', 'c', 'd', 'e', 'f', 'sold');
    for (const post of posts) await post.ownedBy(ada);
    await posts[6].ownedBy(bob);
  });

  const load = async (options?: object) => (await Owner.loadOwnables([cy, bob, ada, bob], Post, options)).map(titles);

  it('gives for each owner, in order, what it owns now, most recent first', async () => {
    expect(await load()).to.eql([[], ['sold'], [...'fedcba'], ['sold']]);
    expect(await load({ limit: 2, lean: true })).to.eql([[], ['sold'], ['f', 'e'], ['sold']]);
    expect(await Owner.loadOwnables([], Post)).to.eql([]);
  });

  it('fills a list whose first documents are left out', async () => {
    expect(await load({ limit: 1, where: { title: 'a' } })).to.eql([[], [], ['a'], []]);
  });

  it('costs two queries, and reads no more rows than the limit needs', async () => {
    const star = await blog.User.create({});
    await Owner.giveMany(star, await createPosts(Post, ...Array.from({ length: 300 }, String)));
    const call = () => Owner.loadOwnables([ada, star], Post, { limit: 3 });
    expect(await commandsDuring(blog.connection, call)).to.have.length(2);
    for (const { examined, account } of await workDuring(blog.connection, call))
      expect(examined, account).to.be.at.most(20);
  });
});
