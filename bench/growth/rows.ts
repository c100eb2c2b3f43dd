import { migrate, Owner, ref, type Ref, Role } from '../../index';
import { fill, grantRow, likeRow, ownershipRow, postId, postRow, times, userId, userRow } from '../sample-rows';
import type { Lab } from '../lab';
import { type TiedModels, tiedModels } from '../models';
import { formatCount } from '../report';

const PAGE = 20;
const ROLES_HELD = 10;

/**
 * A database with `rows` flags, ownerships and grants. A tenth of the flags are on the post `hit`, and the user `star`
 * owns a tenth of the posts, so that the longest lists grow with the rest. Other posts have nine likes or none.
 */
interface Site extends TiedModels {
  rows: number;
  /** The same posts, under a schema with counters. */
  CountedPost: TiedModels['Post'];
  star: InstanceType<TiedModels['User']>;
  hit: InstanceType<TiedModels['Post']>;
  /** Another of the ordinary users and posts on each call, from all over the indexes. */
  anyone: () => Site['star'];
  anyPost: () => Site['hit'];
  /** A subject that has no tie yet, with an id among those that do. */
  newcomer: () => Ref;
  /** Cursors from the middle of the two long lists. */
  middles: { flaggers: string | null; ownables: string | null };
}

async function store(lab: Lab, rows: number): Promise<void> {
  const connection = await lab.connect(`rows_${String(rows)}`);
  const users = rows / 10;
  await fill(connection, 'users', users, userRow);
  // Only the first tenth of the posts is ever loaded.
  await fill(connection, 'posts', users + 1, (post) => ({
    ...postRow(post),
    flag_counts: { like: post === 0 ? users : 9 },
  }));
  await connection.collection('posts').createIndex({ 'flag_counts.like': -1, _id: -1 });
  await fill(connection, 'ties_flags', rows, (row) =>
    row < users ? likeRow(row, 0, row) : likeRow(row % users, 1 + Math.floor((row - users) / 9), row),
  );
  await fill(connection, 'ties_ownerships', rows, (post) =>
    ownershipRow(post < users ? 0 : 1 + (post % (users - 1)), post),
  );
  await fill(connection, 'ties_grants', rows, (row) =>
    grantRow(Math.floor(row / ROLES_HELD), `role${String(row % ROLES_HELD)}`),
  );
  await migrate({ connection });
  const names = times(ROLES_HELD + 1, (role) => `role${String(role)}`);
  await Role.using(connection).define(
    Object.fromEntries(names.map((name) => [name, { permissions: [`use_${name}`] }])),
  );
}

async function middleOf(
  listing: { page: (options: object) => Promise<{ next: string | null }> },
  length: number,
): Promise<string | null> {
  let after: string | null = null;
  for (let passed = 0; passed < length / 2; passed += 100) after = (await listing.page({ limit: 100, after })).next;
  return after;
}

async function openSite(lab: Lab, rows: number): Promise<Site> {
  await store(lab, rows);
  const { User, Post } = tiedModels(await lab.connect(`rows_${String(rows)}`));
  const CountedPost = tiedModels(await lab.connect(`rows_${String(rows)}`), { counters: true }).Post;
  const [star, hit] = [User.hydrate({ _id: userId(0) }), Post.hydrate({ _id: postId(0) })];
  const users = rows / 10;
  let turn = 0;
  const scattered = (): number => 1 + ((++turn * 7919) % (users - 1));
  return {
    rows,
    User,
    Post,
    CountedPost,
    star,
    hit,
    anyone: () => User.hydrate({ _id: userId(scattered()) }),
    anyPost: () => Post.hydrate({ _id: postId(scattered()) }),
    newcomer: () => ref(User, userId(users + ++turn)),
    middles: {
      flaggers: await middleOf(hit.flaggers('like', User, { lean: true }), users),
      ownables: await middleOf(star.ownables(Post, { lean: true }), users),
    },
  };
}

/** Does some work, and tells whether its answer is right. */
type Work = (site: Site) => Promise<boolean>;

const isFull = ({ items }: { items: unknown[] }): boolean => items.length === PAGE;

const READS: Record<string, Work> = {
  'hasFlagged()': ({ anyone, hit }) => anyone().hasFlagged(hit, 'like'),
  'flagCount() of an ordinary post': async ({ anyPost }) => (await anyPost().flagCount('like')) === 9,
  'owns()': ({ star, anyPost }) => star.owns(anyPost()),
  'hasPermission()': ({ anyone }) => anyone().hasPermission('use_role3'),
  'can()': ({ star, anyPost }) => star.can('update', anyPost()),
  'flaggers(), the first page': async ({ hit, User }) => isFull(await hit.flaggers('like', User).page({ limit: PAGE })),
  'flaggers(), a page in the middle': async ({ hit, User, middles }) =>
    isFull(await hit.flaggers('like', User).page({ limit: PAGE, after: middles.flaggers })),
  'ownables(), the first page': async ({ star, Post }) => isFull(await star.ownables(Post).page({ limit: PAGE })),
  'ownables(), a page in the middle': async ({ star, Post, middles }) =>
    isFull(await star.ownables(Post).page({ limit: PAGE, after: middles.ownables })),
};

/**
 * Calls whose cost grows with the data. Each is followed by an alternative that does not; for the last, see
 * `ownables()`.
 */
const GROWING: Record<string, Work> = {
  'flagCount() of the popular post': async ({ hit, rows }) => (await hit.flagCount('like')) === rows / 10,
  'Its counter, with the post': async ({ CountedPost, hit, rows }) =>
    (await CountedPost.findById(hit._id).orFail()).get('flag_counts.like') === rows / 10,
  'mostFlagged() without counters': async ({ Post, rows }) => (await Post.mostFlagged('like'))[0]?.count === rows / 10,
  'mostFlagged() with indexed counters': async ({ CountedPost, rows }) =>
    (await CountedPost.mostFlagged('like'))[0]?.count === rows / 10,
  'whereOwnedBy(), the first page': async ({ Post, star }) =>
    isFull({ items: await Post.find().whereOwnedBy(star).limit(PAGE) }),
};

/** These come last, and undo what they can, so that both databases keep their size. */
const WRITES: Record<string, Work> = {
  'flag(), then unflag()': async ({ anyone, anyPost }) => {
    const [user, post] = [anyone(), anyPost()];
    await user.flag(post, 'bookmark');
    return user.unflag(post, 'bookmark');
  },
  'addRole(), then removeRole()': async ({ anyone }) => {
    const [user, role] = [anyone(), `role${String(ROLES_HELD)}`];
    return (await user.addRole(role)) && user.removeRole(role);
  },
  'A transfer by give()': async ({ newcomer, anyPost }) =>
    (await Owner.give(newcomer(), anyPost())).action === 'transferred',
};

export async function rows(lab: Lab): Promise<void> {
  const [large, small] = [await openSite(lab, lab.settings.rows), await openSite(lab, lab.settings.rows / 10)];
  for (const [title, work] of Object.entries({ ...READS, ...GROWING, ...WRITES })) {
    const on = (site: Site): { name: string; run: () => Promise<boolean> } => ({
      name: `${formatCount(site.rows)} rows`,
      run: () => work(site),
    });
    const target = title in GROWING ? undefined : 1.5;
    await lab.compare({ title, target, contenders: [on(large), on(small)], isPlausible: (isRight) => isRight });
  }
}
