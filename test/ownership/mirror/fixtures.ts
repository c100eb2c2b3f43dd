import { expect } from 'chai';
import { type Connection, type ConnectOptions, Schema } from 'mongoose';
import { flagable, hasPolicy, isOwnable, migrate, Owner, policy, rule } from 'mongoose-ties';
import { userSchema } from '../../core/fixtures';
import { openConnection } from '../../support';

export interface Site extends Record<'User' | 'Team' | 'Post', any> {
  connection: Connection;
}

const RULES = { view: rule.owner(), reach: rule.owner({ chain: true }), review: rule.not(rule.owner()) };

/** Posts with the mirror. With `mirror: false`, the same application as it was before it turned the mirror on. */
export async function openSite({
  mirror = true,
  ...options
}: ConnectOptions & { mirror?: boolean } = {}): Promise<Site> {
  const connection = await openConnection(options);
  const post = new Schema({ title: String })
    .plugin(isOwnable, { mirror })
    .plugin(flagable)
    .plugin(hasPolicy, policy({ rules: RULES }));
  const site = {
    connection,
    User: connection.model('User', userSchema({ passwordHash: String })),
    Team: connection.model('Team', new Schema({ _id: Number, name: String, secret: String })),
    Post: connection.model('Post', post),
  };
  await Promise.all([site.User.init(), site.Team.init(), site.Post.init(), migrate({ connection })]);
  return site;
}

/** The owner that is stored on a document. */
export async function mirrorOn(post: any): Promise<unknown[]> {
  const { owner_type, owner_id } = await post.collection.findOne({ _id: post._id });
  return [owner_type, owner_id];
}

/** Holds every kind of list by owner against the check of each post. */
export async function expectExactLists({ Post }: Pick<Site, 'Post'>, owners: any[]): Promise<void> {
  const posts = await Post.find().sort('_id');
  const listed = async (query: any) => (await query.sort('_id')).map(({ id }: any) => id);
  for (const owner of owners) {
    for (const chain of [false, true]) {
      const owned = await Promise.all(posts.map((post: any) => Owner.check(owner, post, { chain })));
      const ids = (wanted: boolean) => posts.flatMap(({ id }: any, at: number) => (owned[at] === wanted ? id : []));
      expect(await listed(Post.find().whereOwnedBy(owner, { chain })), `owned, chain: ${chain}`).to.eql(ids(true));
      expect(await listed(Post.find().accessibleBy(owner, chain ? 'reach' : 'view')), 'allowed').to.eql(ids(true));
      if (!chain) expect(await listed(Post.find().accessibleBy(owner, 'review')), 'not owned').to.eql(ids(false));
    }
  }
}
