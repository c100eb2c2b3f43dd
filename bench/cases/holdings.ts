/* eslint-disable @typescript-eslint/explicit-function-return-type -- Mongoose infers the models' types from their schemas */
import { type Connection, Schema } from 'mongoose';
import { canFlag, flagable, hasPolicy, isOwnable, migrate, Owner, policy, ref, rule, withPlugins } from '../../index';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { plainModels } from '../models';
import { formatCount } from '../report';
import { fill, ownershipRow, POST_FIELDS, postId, postRow, times, USER_FIELDS, userId, userRow } from '../sample-rows';

const PAGE = 20;
const FOLLOWED = 10;

function modelsOn(connection: Connection, mirror: boolean) {
  const post = withPlugins(new Schema(POST_FIELDS), [isOwnable, { mirror }], flagable, [
    hasPolicy,
    policy({ rules: { view: rule.owner() } }),
  ]);
  return {
    User: connection.model('User', withPlugins(new Schema(USER_FIELDS), canFlag)),
    Post: connection.model('Post', post),
  };
}

/**
 * A database in which `star` owns this many posts. After every tenth of hers comes one by one of nine others, and
 * `reader` follows all ten. The rival's owner field is `author_id`, on the same documents.
 */
async function openSite(lab: Lab, holdings: number, mirror: boolean) {
  const name = `${mirror ? 'mirrored' : 'unmirrored'}_${String(holdings)}`;
  const connection = await lab.connect(name);
  const count = holdings + holdings / 10;
  const ownerOf = (post: number): number => (post % 11 < 10 ? 0 : 1 + (Math.floor(post / 11) % (FOLLOWED - 1)));
  await fill(connection, 'users', FOLLOWED + 1, userRow);
  await fill(connection, 'ties_ownerships', count, (post) => ({
    ...ownershipRow(ownerOf(post), post),
    ...(mirror && { mirror }),
  }));
  await fill(connection, 'posts', count, (post) => {
    const row = postRow(post, ownerOf(post));
    return mirror
      ? { ...row, owner_type: 'User', owner_id: userId(ownerOf(post)), owner_stamp: row.published_at as Date }
      : row;
  });
  await connection.collection('posts').createIndex({ author_id: 1, _id: -1 });
  const { User, Post } = modelsOn(connection, mirror);
  await Promise.all([Post.init(), migrate({ connection })]);
  const [star, reader] = [User.hydrate({ _id: userId(0) }), User.hydrate({ _id: userId(FOLLOWED) })];
  await reader.flagMany(
    times(FOLLOWED, (user) => ref(User, userId(user))),
    'follow',
  );
  return { name, holdings, User, Post, star, reader, PlainPost: plainModels(await lab.connect(name)).Post };
}

type Site = Awaited<ReturnType<typeof openSite>>;

type Page = (site: Site) => PromiseLike<{ _id: unknown }[]>;

const byAuthor: Page = ({ PlainPost, star }) => PlainPost.find({ author_id: star._id }).sort('-_id').limit(PAGE).lean();

/** The rival finds the authors that she follows on her document, which is loaded already. */
const byAuthors: Page = ({ PlainPost }) =>
  PlainPost.find({ author_id: { $in: times(FOLLOWED, userId) } })
    .sort('-_id')
    .limit(PAGE)
    .lean();

const accessiblePage: Page = ({ Post, star }) => Post.find().accessibleBy(star).sort('-_id').limit(PAGE).lean();

const LISTS: { title: string; target: number; page: Page; rival: Page }[] = [
  {
    title: 'whereOwnedBy()',
    target: 2.2,
    page: ({ Post, star }) => Post.find().whereOwnedBy(star).sort('-_id').limit(PAGE).lean(),
    rival: byAuthor,
  },
  {
    title: 'accessibleBy() under rule.owner()',
    target: 3.5,
    page: accessiblePage,
    rival: byAuthor,
  },
  {
    title: 'a feed',
    target: 3.5,
    page: ({ Post, reader }) =>
      Post.find().whereFlaggedBy(reader, 'follow', { path: 'owner' }).sort('-_id').limit(PAGE).lean(),
    rival: byAuthors,
  },
];

function atSize<Output>(site: Site, run: (site: Site) => PromiseLike<Output>): Contender<Output> {
  return { name: `${formatCount(site.holdings)} holdings`, run: () => run(site) };
}

async function compareLists(lab: Lab, large: Site, small: Site): Promise<void> {
  const isPlausible = (posts: unknown[]): boolean => posts.length === PAGE;
  for (const { title, target, page, rival } of LISTS) {
    await lab.compare({
      title: `The first page of ${title}, mirrored`,
      target,
      contenders: [atSize(large, page), { name: 'an indexed owner field', run: () => rival(large) }],
      answer: (posts) => posts.map(({ _id }) => String(_id)),
      isPlausible,
    });
    await lab.compare({
      title: `Tenfold holdings: ${title}`,
      target: 1.2,
      contenders: [atSize(large, page), atSize(small, page)],
      answer: ({ length }) => length,
      isPlausible,
    });
  }
}

async function compareWithDelay(lab: Lab, site: Site): Promise<void> {
  const { User, Post } = modelsOn(await lab.connectWithDelay(site.name), true);
  const PlainPost = plainModels(await lab.connectWithDelay(site.name)).Post;
  const delayed = { ...site, User, Post, PlainPost, star: User.hydrate({ _id: site.star._id }) };
  await lab.compare({
    title: 'The first page under rule.owner(), mirrored, with the delay',
    target: 2.8,
    mostWaits: 2,
    contenders: [atSize(delayed, accessiblePage), { name: 'an indexed owner field', run: () => byAuthor(delayed) }],
    answer: (posts) => posts.map(({ _id }) => String(_id)),
    isPlausible: (posts) => posts.length === PAGE,
  });
}

export async function holdings(lab: Lab): Promise<void> {
  const { rows } = lab.settings;
  const small = await openSite(lab, rows / 10, true);
  const large = await openSite(lab, rows, true);
  await compareLists(lab, large, small);
  await compareWithDelay(lab, large);

  const [many, few] = [await openSite(lab, rows / 10, false), await openSite(lab, 100, false)];
  const findOne = async ({ Post, star }: Site): Promise<boolean> =>
    (await Post.findById(postId(7)).accessibleBy(star).lean()) !== null;
  await lab.compare({
    title: 'findById().accessibleBy() with no mirror',
    target: 1.2,
    contenders: [atSize(many, findOne), atSize(few, findOne)],
    isPlausible: (isFound) => isFound,
  });

  let turn = FOLLOWED;
  const transfer = async ({ User, Post }: Site): Promise<string> =>
    (await Owner.give(ref(User, userId(++turn)), ref(Post, postId(turn % 1000)))).action;
  await lab.compare({
    title: 'A transfer with the mirror',
    contenders: [
      { name: 'mirrored', run: () => transfer(small) },
      { name: 'not mirrored', run: () => transfer(many) },
    ],
    isPlausible: (action) => action === 'transferred',
  });
}
