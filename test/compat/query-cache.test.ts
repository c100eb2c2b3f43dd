import { expect } from 'chai';
import { createPosts, mongooseSet, openBlog, runScript, streamed } from '../core/fixtures';
import { freshDatabaseUri } from '../support';

describe('beside a query cache', () => {
  let runs: any[];

  before(async function () {
    this.timeout(60_000);
    runs = await Promise.all([1, 2].map(() => runScript(require.resolve('./cached-notes'), freshDatabaseUri())));
  });

  it('every query helper gives each user, and a guest, their own result under ts-cache-mongoose', () => {
    const own = ['mira', 'otto', ''];
    expect(runs[0].seen).to.eql({
      accessibleBy: own,
      whereOwnedBy: own,
      whereFlaggedBy: own,
      whereNotFlaggedBy: ['otto', 'mira', 'mira,otto'],
      withRole: own,
      withPermission: own,
      scopeAccessibleOwners: own,
      flagsGiven: ['mira', 'otto'],
      // This shows that the cache was at work.
      plainQueryAfterDelete: 'mira,otto',
    });
  });

  it('two processes that share a cache never make the same key for a narrowed query', () => {
    expect(runs[0].key).to.be.a('string').and.not.equal(runs[1].key);
  });

  it('a cache that reads only the filter can tell narrowed queries apart too', async () => {
    const { User, Post } = await openBlog();
    const filters = (await User.create([{}, {}])).map((user: any) => Post.find().whereOwnedBy(user).getFilter());
    expect(JSON.stringify(filters[0])).not.to.equal(JSON.stringify(filters[1]));
  });

  it('what tells them apart passes sanitizeFilter and strictQuery, also in the cursor of a clone', async () => {
    const { User, Post } = await openBlog();
    const [post] = await createPosts(Post, 'a', 'b');
    const ada = await User.create({});
    await post.ownedBy(ada);
    mongooseSet('sanitizeFilter', true);
    const query = Post.find().setOptions({ strictQuery: 'throw' }).whereOwnedBy(ada);
    expect(await streamed(query.clone().cursor())).to.have.length(1);
  });
});
