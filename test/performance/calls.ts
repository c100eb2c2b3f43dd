import { events, Flag, Owner, permitted } from 'mongoose-ties';
import { CROWD, type Town } from './town';

/** Each call leaves the town as it found it, but for history, so that it can run any number of times. */
export interface Call {
  title: string;
  /** The most keys or rows that any one of its commands may examine. */
  budget: number;
  /** Work that is not profiled. Its result goes to `run`. */
  prepare?: (town: Town) => Promise<unknown>;
  run: (town: Town, prepared: any) => unknown;
}

/** A subject's few rows, and the key past the end of each range. */
const FEW = 12;
const PAGE = 10;
/** A list over several models merges one range of the index for each, and looks at the start of every range. */
const PAGE_BUDGET = 3 * PAGE;

const call = (title: string, run: Call['run'], budget = FEW): Call => ({ title, run, budget });

type Pager = (town: Town, limit: number, after?: string) => Promise<{ next: string | null }>;

/** The first page of a long list, and one from its middle. */
function pages(title: string, page: Pager): Call[] {
  const run: Call['run'] = (town, after) => page(town, PAGE, after ?? undefined);
  const prepare = async (town: Town) => (await page(town, CROWD / 2)).next ?? (await page(town, 1)).next;
  return [
    { title: `the first page of ${title}`, budget: PAGE_BUDGET, run },
    { title: `a page deep in ${title}`, budget: PAGE_BUDGET, run, prepare },
  ];
}

function routePages(title: string, user: string, path: (town: Town) => string): Call[] {
  return pages(title, (town, limit, after) =>
    town.get(town[user], `${path(town)}&limit=${limit}${after ? `&after=${after}` : ''}`),
  );
}

/** Listeners send bulk calls and clean-ups down other paths, which read back what they changed. */
function alsoHeard(quiet: Call): Call[] {
  const names = ['unflagged', 'ownershipTransferred', 'ownershipRevoked', 'roleRemoved'] as const;
  const listener = () => undefined;
  const run: Call['run'] = async (town, prepared) => {
    for (const name of names) events.on(name, listener);
    try {
      await quiet.run(town, prepared);
    } finally {
      for (const name of names) events.off(name, listener);
    }
  };
  return [quiet, { ...quiet, title: `${quiet.title}, with listeners`, run }];
}

const FLAGS: Call[] = [
  call('flag() and unflag()', async ({ star, hit }) => {
    await star.flag(hit, 'like');
    await star.unflag(hit, 'like');
  }),
  call('unflag() of a flag that is not set', ({ star, hit }) => star.unflag(hit, 'like')),
  call('a vote switch and toggleFlag()', async ({ star, hit }) => {
    await star.flag(hit, 'upvote');
    await star.toggleFlag(hit, 'downvote');
    await star.toggleFlag(hit, 'downvote');
  }),
  ...alsoHeard(
    call('flagMany() and unflagMany()', async ({ star, hit, posts }) => {
      await star.flag(hit, 'downvote');
      for (const type of ['like', 'upvote']) {
        await star.flagMany([hit, ...posts], type);
        await star.unflagMany([hit, ...posts], type);
      }
    }),
  ),
  call('hasFlagged() with a type', ({ star, hit }) => star.hasFlagged(hit, 'like')),
  call('isFlaggedBy() with no type', ({ star, hit }) => hit.isFlaggedBy(star)),
  call('flagStatus()', ({ star, hit, posts }) => star.flagStatus([hit, ...posts])),
  call('flagCount() of a quiet target', async ({ posts: [post] }) => [
    await post.flagCount('like'),
    await post.flagCount(),
  ]),
  call('flagCount() of a rare type on a busy target', ({ hit }) => hit.flagCount('bookmark')),
  call('flagCounts()', ({ Post, posts }) => Post.flagCounts(posts)),
  call('mostFlagged() on a model with few flags', ({ Note }) => Note.mostFlagged('like')),
  call('mostFlagged() since a date', ({ Post }) => Post.mostFlagged('like', { since: Date.now() + 60_000 })),
  call('flagsGiven() and flagsReceived()', async ({ ada, note }) => [await ada.flagsGiven(), await note.flags('like')]),
  call('whereFlaggedBy()', ({ Post, ada }) => Post.find().whereFlaggedBy(ada, 'like')),
  call('whereNotFlaggedBy()', ({ Post, ada }) => Post.findOne().whereNotFlaggedBy(ada)),
  call('removing a flag type', async ({ connection }) => {
    await Flag.using(connection).addFlagType('passing');
    await Flag.using(connection).removeFlagType('passing');
  }),
  ...pages('flaggers()', ({ hit, User }, limit, after) => hit.flaggers('like', User).page({ limit, after })),
  ...pages('flaggedItems()', ({ star, Post }, limit, after) => star.flaggedItems('like', Post).page({ limit, after })),
  ...routePages('GET /mine', 'star', () => '/mine/Post/like?'),
];

const OWNERSHIP: Call[] = [
  call('give(), transfer() and revoke()', async ({ star, bob, team, hit }) => {
    await Owner.give(star, hit);
    await Owner.transfer(star, bob, hit);
    await Owner.give(star, hit);
    await Owner.revoke(star, hit);
    await Owner.give(team, hit, { ifUnowned: true });
  }),
  call('remove() and takeOwnershipFrom()', async ({ star, team, hit }) => {
    await Owner.remove(hit);
    await star.giveOwnershipTo(hit);
    await star.takeOwnershipFrom(hit);
    await Owner.give(team, hit);
  }),
  call('a transfer by one who is not the owner', ({ star, bob, hit }) => star.transferOwnership(hit, bob)),
  call('giveMany() of a thing with a long history', async ({ star, team, hit }) => {
    for (const owner of [star, team]) await Owner.giveMany(owner, [hit]);
  }),
  ...alsoHeard({
    ...call('giveMany() and transferAll()', async ({ star, bob }, things) => {
      await Owner.giveMany(bob, things);
      await Owner.transferAll(bob, star);
    }),
    prepare: ({ Note }) => Note.create([{}, {}]),
  }),
  call('owns()', ({ star, hit }) => star.owns(hit)),
  call('owns() through a chain', ({ star, hit }) => star.owns(hit, { chain: true })),
  call('currentOwner() and chain()', async ({ hit }) => [await hit.currentOwner(), await Owner.chain(hit)]),
  call('loadOwners()', ({ hit, posts }) => Owner.loadOwners([hit, ...posts])),
  call('history(), ownerAt(), owners() and ownerships() of a quiet thing', async ({ posts: [post] }) => [
    await Owner.history(post),
    await Owner.ownerAt(post, new Date()),
    await post.owners(),
    await post.ownerships(),
  ]),
  call('possessions()', ({ ada }) => ada.possessions()),
  call('whereOwnedBy()', ({ Post, ada }) => Post.find().whereOwnedBy(ada)),
  call('whereOwnedBy() through a chain', ({ Post, ada }) => Post.find().whereOwnedBy(ada, { chain: true })),
  ...pages('ownables(Model)', ({ star, Post }, limit, after) => star.ownables(Post).page({ limit, after })),
  ...pages('ownables()', ({ star }, limit, after) => star.ownables().page({ limit, after })),
  ...routePages('GET /ownerships', 'auditor', () => '/ownerships?'),
  ...routePages("one's own GET /ownerships", 'star', () => '/ownerships?'),
  ...routePages("one's own current GET /ownerships", 'star', () => '/ownerships?is_current=true&ownable_type=Post'),
  ...routePages(
    "a thing's GET /ownerships",
    'auditor',
    ({ hit }) => `/ownerships?ownable_type=Post&ownable_id=${hit.id}`,
  ),
  call('a response with ownership and flags', ({ get, star, posts }) =>
    get(star, `/feed?${posts.map(({ id }: any) => `id=${id}`).join('&')}`),
  ),
];

const ACCESS: Call[] = [
  call('granting and removing in a busy team', async ({ star, team }) => {
    await star.addRole('member', { in: team });
    await star.removeRole('member', { in: team });
    await star.addPermission('update_posts', { in: team });
    await star.removePermission('update_posts', { in: team });
  }),
  ...alsoHeard(
    call('syncRoles()', async ({ star, team }) => {
      for (const roles of [['member'], ['editor'], []]) await star.syncRoles(roles, { in: team });
    }),
  ),
  call('hasRole() and hasPermission()', async ({ bob, team }) => [
    await bob.hasRole('member', { in: team }),
    await bob.hasPermission('create_posts'),
  ]),
  call('access()', ({ ada }) => ada.access()),
  call('withRole()', ({ User }) => User.find().withRole('member')),
  call('withPermission()', ({ User }) => User.find().withPermission('create_posts')),
  call('can() for one who owns much', ({ star, hit }) => star.can('update', hit)),
  call('permitted() for one who owns much', ({ star, hit, posts }) => permitted(star, 'update', [hit, ...posts])),
  call('permitted() for a guest', ({ posts }) => permitted(null, 'view', posts)),
  call('accessibleBy()', ({ Post, ada }) => Post.find().accessibleBy(ada, 'delete')),
];

const DELETES: Call[] = [
  {
    ...call('deleting a user', (_, user) => user.deleteOne()),
    async prepare({ User, Note, hit, team }: Town) {
      const user = await User.create({});
      await user.flag(hit, 'like');
      await user.addRole('member', { in: team });
      await Note.createOwnedBy(user, {});
      return user;
    },
  },
  {
    ...call('deleting posts', ({ Post }, posts) => Post.deleteMany({ _id: posts.map(({ _id }: any) => _id) })),
    async prepare({ Post, star, bob }: Town) {
      const posts = await Post.create([{}, {}]);
      await star.flagMany(posts, 'like');
      await Owner.giveMany(star, posts);
      await bob.addRole('editor', { in: posts[0] });
      return posts;
    },
  },
].flatMap(alsoHeard);

export const CALLS = [...FLAGS, ...OWNERSHIP, ...ACCESS, ...DELETES];
