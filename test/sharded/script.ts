import { can, Flag, Owner, permitted, Role } from 'mongoose-ties';
import type { Town } from '../performance/town';

/** The town, with enough posts and users that some of each are on either shard. Cards have the mirror. */
export type BusyTown = Town & { many: any[]; crew: any[]; cards: any[] };

const gift = (owner: any, post: any) => ({ owner_id: owner.id, ownable_type: 'Post', ownable_id: post.id });

async function inTurn(items: any[], call: (item: any) => unknown): Promise<unknown[]> {
  const results = [];
  for (const item of items) results.push(await call(item));
  return results;
}

/** Calls of every family, to be made in order. Each gives something that would show a missed or a doubled row. */
export const SCRIPT: ((town: BusyTown) => unknown)[] = [
  ({ star, many }) => star.flagMany(many, 'like'),
  ({ star, many }) => inTurn(many.slice(0, 20), (post) => star.flag(post, 'upvote')),
  ({ star, many }) => star.flagMany(many, 'downvote'),
  ({ bob, many }) => inTurn([...many, ...many.slice(20)], (post) => bob.toggleFlag(post, 'like')),
  ({ star, many }) => star.unflagMany(many.slice(10, 30), 'like'),
  ({ star, many }) => star.flagStatus(many),
  ({ bob, many }) => inTurn(many, (post) => bob.hasFlagged(post, 'like')),
  ({ Post, many }) => Post.flagCounts(many),
  ({ Post }) => Post.find().sort('_id'),
  ({ Post }) => Post.mostFlagged('like'),
  ({ Post }) => Post.mostFlagged('like', { since: 0 }),
  ({ Post, star }) => star.flaggedItems('like', Post).page({ limit: 15 }),
  ({ User, many }) => many[0].flaggers('like', User),
  ({ star }) => star.flagsGiven().countDocuments(),
  ({ Post, star }) => Post.find().whereNotFlaggedBy(star, 'like').sort('_id'),
  ({ connection }) => Flag.using(connection).addFlagType('passing'),
  ({ ada, many }) => ada.flagMany(many, 'passing'),
  ({ connection }) => Flag.using(connection).removeFlagType('passing', { force: true }),

  ({ star, many }) => Owner.giveMany(star, many),
  ({ star, bob, many }) => inTurn(many.slice(0, 20), (post) => Owner.transfer(star, bob, post)),
  ({ bob, team }) => Owner.transferAll(bob, team),
  ({ many }) => inTurn(many.slice(15, 25), (post) => Owner.remove(post)),
  ({ star, many }) => inTurn(many.slice(20, 30), (post) => star.takeOwnershipFrom(post)),
  ({ Post, ada }) => Post.createOwnedBy(ada, { title: 'New' }),
  ({ many }) => Owner.loadOwners(many),
  ({ many }) => inTurn(many, (post) => Owner.history(post)),
  ({ many }) => inTurn(many, (post) => post.owners()),
  ({ many }) => Owner.chain(many[0]),
  ({ star, many }) => inTurn(many, (post) => star.owns(post, { chain: true })),
  ({ star }) => star.ownables().count(),
  ({ bob }) => bob.possessions().countDocuments(),
  ({ Post, star }) => Post.find().whereOwnedBy(star, { chain: true }).sort('_id'),

  ({ star, cards }) => Owner.giveMany(star, cards),
  ({ star, bob, cards }) => inTurn(cards.slice(0, 20), (card) => Owner.transfer(star, bob, card)),
  ({ bob, cards }) => inTurn(cards.slice(0, 10), (card) => bob.takeOwnershipFrom(card)),
  ({ bob, team }) => Owner.transferAll(bob, team),
  ({ Card, star }) => Card.find().whereOwnedBy(star, { chain: true }).sort('_id').populate('owner'),
  ({ Card, star, team }) =>
    Owner.loadOwnables([star, team], Card, { limit: 30 }).then((lists) => lists.map(({ length }) => length)),
  ({ many }) => Flag.records(many, 'like', { limit: 1 }),
  ({ User, many }) => User.find().whereFlagging(many).sort('_id'),
  ({ Card }) => Card.syncOwners(),

  ({ crew, team }) => inTurn(crew, (user) => user.addRole('member', { in: team })),
  ({ crew }) => inTurn(crew.slice(10), (user) => user.syncRoles(['editor', 'reader'])),
  ({ crew }) => inTurn(crew.slice(0, 20), (user) => user.removeRole('editor')),
  ({ crew, many }) => inTurn(crew, (user) => can(user, 'update', many[0])),
  ({ crew }) => inTurn(crew, async (user) => (await user.access()).permissionIds()),
  ({ star, many }) => permitted(star, 'update', many),
  ({ many }) => permitted(null, 'view', many),
  ({ User }) => User.find().withPermission('update_posts').sort('_id'),
  ({ Post, star }) =>
    Post.updateMany({}, { title: 'Hers' })
      .accessibleBy(star, 'update')
      .then(({ modifiedCount }: any) => modifiedCount),
  ({ connection }) => Role.using(connection).update('member', { membership: true }),
  ({ crew, team }) => crew[0].addRole('editor', { in: team }).then(() => crew[0].heldGrants().countDocuments()),
  ({ crew }) => inTurn(crew.slice(1, 10), (user) => user.addRole('member', { in: crew[30] })),
  ({ crew, many }) => inTurn(crew.slice(0, 10), (user) => can(user, 'update', many[0])),
  ({ User, many }) => User.find().thatCan('update', many[0]).sort('_id'),
  ({ team }) => Role.grantsIn(team).countDocuments(),
  ({ connection }) => Role.using(connection).delete('reader'),

  ({ send, ada, many }) => inTurn(many, (post) => send(ada, 'PUT', `/Post/${post.id}/like`)),
  ({ send, star, many }) => inTurn(many, (post) => send(star, 'PUT', `/Post/${post.id}/favorite`)),
  ({ send, star, many }) => inTurn(many, (post) => send(star, 'DELETE', `/Post/${post.id}/like`)),
  ({ send, star }) => send(star, 'GET', '/mine/Post/favorite'),
  ({ send, star, bob, many }) => inTurn(many, (post) => send(star, 'POST', '/ownerships/give', gift(bob, post))),
  ({ send, auditor, many }) =>
    inTurn(many, (post) => send(auditor, 'GET', `/ownerships?ownable_type=Post&ownable_id=${post.id}`)),
  ({ get, star, many }) => get(star, `/feed?${many.map(({ id }) => `id=${id}`).join('&')}`),

  async ({ team, User }) => [await team.deleteOne(), await User.countDocuments().withRole('member', { in: team })],
  async ({ star, Post }) => [await star.deleteOne(), await Post.find().sort('_id')],
  ({ Card }) => Card.find().sort('_id'),
  ({ Post, many }) => Post.deleteMany({ _id: many.slice(20).map(({ _id }) => _id) }),
];
