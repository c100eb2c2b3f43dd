import { expect } from 'chai';
import { Owner, ref } from 'mongoose-ties';
import { openSite, type Site } from '../../ownership/mirror/fixtures';
import { rejectsWith } from '../../support';
import { createPosts, streamed, throwsWith, titles } from '../fixtures';

describe('the option accessibleBy', () => {
  let site: Site, Post: any, ada: any, bob: any;

  before(async () => {
    ({ Post } = site = await openSite({ mirror: false }));
    [ada, bob] = await site.User.create([{}, {}]);
    for (const post of await createPosts(Post, 'hers 1', 'his 1', 'hers 2', 'his 2', 'his 3')) {
      await post.ownedBy(post.title.startsWith('hers') ? ada : bob);
      await bob.flag(post, 'like');
    }
  });

  it('keeps a Listing to what that user may view, with full pages and a true count', async () => {
    const liked = bob.flaggedItems('like', Post, { accessibleBy: ada });
    expect([titles(await liked), titles(await streamed(liked)), await liked.count()]).to.eql([
      ['hers 2', 'hers 1'],
      ['hers 2', 'hers 1'],
      2,
    ]);
    const first = await liked.page({ limit: 1 });
    expect([titles(first.items), titles((await liked.page({ after: first.next })).items)]).to.eql([
      ['hers 2'],
      ['hers 1'],
    ]);
    expect(await bob.ownables(undefined, { accessibleBy: ada })).to.eql([]);
  });

  it('keeps a ranking and several holdings to it too', async () => {
    const ranking = await Post.mostFlagged('like', { accessibleBy: ada, limit: 2 });
    expect(titles(ranking.map(({ document }: any) => document))).to.eql(['hers 2', 'hers 1']);
    expect((await Owner.loadOwnables([ada, bob], Post, { accessibleBy: ada })).map(titles)).to.eql([
      ['hers 2', 'hers 1'],
      [],
    ]);
  });

  it('takes a missing user for a guest', async () => {
    for (const accessibleBy of [null, undefined]) {
      const liked = bob.flaggedItems('like', Post, { accessibleBy });
      expect([await liked, await liked.count(), await Post.mostFlagged('like', { accessibleBy })]).to.eql([[], 0, []]);
      expect(await Owner.loadOwnables([bob], Post, { accessibleBy, limit: 1 })).to.eql([[]]);
    }
  });

  it('refuses a model with no policy, and a user who is no subject', async () => {
    throwsWith(() => bob.flaggedItems('like', site.User, { accessibleBy: ada }), 'INVALID_SETUP', /User has none/);
    throwsWith(() => bob.flaggedItems('like', Post, { accessibleBy: ada.id }), 'INVALID_SUBJECT');
    await Owner.give(bob, ref(site.Team, 1));
    await rejectsWith(bob.ownables(undefined, { accessibleBy: bob }), 'INVALID_SETUP', /Team has none/);
  });
});
