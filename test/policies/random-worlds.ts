// Random users, posts and policies, and an evaluation of those policies that shares no code with the library.
import fc from 'fast-check';

// Users, teams and posts all have small numbers for ids, so that a rule which ignores a type is caught.
const USERS = [1, 2, 3];
const TEAMS = [1, 2];
export const PERMISSIONS = ['read', 'write'];
export const ROLES: Record<string, { permissions: string[]; inherits: string[] }> = {
  reader: { permissions: ['read'], inherits: [] },
  writer: { permissions: ['write'], inherits: ['reader'] },
};

export type Tree =
  | { kind: 'permission' | 'scoped' | 'role'; id: string }
  | { kind: 'owner'; chain: boolean; asTeam: boolean }
  | { kind: 'author' | 'sameClient' | 'draft' | 'popular' | 'myLevel' | 'editor' | 'commenter' | 'tagged' }
  | { kind: 'anyOf' | 'allOf'; parts: Tree[] }
  | { kind: 'not'; part: Tree };

const maybe = <Value>(...values: Value[]) =>
  fc.constantFrom<Value | null | undefined>(...values, ...values, null, undefined);
const clients = maybe('a', 'A', 'b', '');

const { tree: trees } = fc.letrec<{ tree: Tree; leaf: Tree }>((tie) => ({
  leaf: fc.oneof(
    fc.record({ kind: fc.constantFrom('permission', 'scoped', 'scoped'), id: fc.constantFrom(...PERMISSIONS) }),
    fc.record({ kind: fc.constant('role'), id: fc.constantFrom('reader', 'writer', 'authenticated', 'anonymous') }),
    fc.record({ kind: fc.constant('owner'), chain: fc.boolean(), asTeam: fc.boolean() }),
    {
      weight: 4,
      arbitrary: fc.record({ kind: fc.constantFrom('author', 'sameClient', 'draft', 'popular', 'myLevel') }),
    },
    { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom('editor', 'commenter', 'tagged') }) },
  ),
  tree: fc.oneof(
    { maxDepth: 3, depthIdentifier: 'tree' },
    tie('leaf'),
    fc.record({ kind: fc.constant('anyOf'), parts: fc.array(tie('tree'), { maxLength: 3 }) }),
    fc.record({ kind: fc.constant('allOf'), parts: fc.array(tie('tree'), { minLength: 1, maxLength: 3 }) }),
    fc.record({ kind: fc.constant('not'), part: tie('tree') }),
  ),
}));

const grants = fc.oneof(
  {
    weight: 20,
    arbitrary: fc.record({ id: fc.constantFrom(...PERMISSIONS, ...Object.keys(ROLES)), team: maybe(...TEAMS) }),
  },
  { weight: 1, arbitrary: fc.constant({ id: 'administrator', team: null }) },
);

export const worlds = fc.record({
  rules: fc.array(trees, { minLength: 4, maxLength: 4 }),
  hook: fc.constantFrom('none', 'adds a condition', 'replaces the filter', 'sets a collation'),
  write: fc.constantFrom('updateOne', 'updateMany', 'findOneAndUpdate'),
  remove: fc.constantFrom('deleteOne', 'deleteMany', 'findOneAndDelete'),
  signedIn: fc.constantFrom(true, true, true, true, true, false),
  me: fc.record({ client_id: clients, level: maybe(0, 1), team: maybe(...TEAMS) }),
  grants: fc.array(grants, { maxLength: 3 }),
  teamOwners: fc.tuple(maybe(...USERS), maybe(...USERS)),
  posts: fc.array(
    fc.record({
      author_id: maybe(...USERS),
      client_id: clients,
      team_id: maybe(...TEAMS),
      draft: maybe(true, false),
      level: maybe(0, 1, 2),
      owner: maybe('User 1', 'User 2', 'Team 1', 'Team 2'),
      editors: fc.option(fc.shuffledSubarray(USERS, { minLength: 1 }), { nil: undefined }),
      commenters: fc.shuffledSubarray(USERS, { minLength: 2 }),
      tags: fc.shuffledSubarray(['old', 'new', 'open']),
      archived: fc.constantFrom(false, false, false, true),
    }),
    { minLength: 5, maxLength: 5 },
  ),
  mirror: fc.boolean(),
});

export type World = typeof worlds extends fc.Arbitrary<infer Value> ? Value : never;
type Post = World['posts'][number];

export const ME = 1;

export function heldIn({ signedIn, grants }: World, team?: number): string[] {
  if (!signedIn) return ['anonymous'];
  const expand = (id: string): string[] => [
    id,
    ...(ROLES[id]?.permissions ?? []),
    ...(ROLES[id]?.inherits ?? []).flatMap(expand),
  ];
  return [
    'authenticated',
    ...grants.filter((grant) => grant.team == null || grant.team === team).flatMap(({ id }) => expand(id)),
  ];
}

/** The rule in plain JavaScript, where `undefined` stands for a missing value. */
export function evaluate(tree: Tree, world: World, post: Post, isDraft = false): boolean | undefined {
  const me = world.signedIn ? world.me : undefined;
  switch (tree.kind) {
    case 'permission':
    case 'role':
      return heldIn(world).includes(tree.id);
    case 'scoped':
      if (heldIn(world).includes(tree.id)) return true;
      return post.team_id == null ? undefined : heldIn(world, post.team_id).includes(tree.id);
    case 'author':
      return me && post.author_id != null ? post.author_id === ME : undefined;
    case 'sameClient':
      return me?.client_id && post.client_id ? me.client_id === post.client_id : undefined;
    case 'editor':
      return me && post.editors ? post.editors.includes(ME) : undefined;
    case 'commenter':
      return me && post.commenters.includes(ME);
    case 'tagged':
      return post.tags.includes('open');
    case 'draft':
      return post.draft === true;
    case 'popular':
      return post.level != null && post.level >= 1;
    case 'myLevel':
      return me?.level == null ? undefined : post.level === me.level;
    case 'owner': {
      if (!me || isDraft || (tree.asTeam && me.team == null)) return undefined;
      const above = post.owner?.startsWith('Team') ? world.teamOwners[Number(post.owner.at(-1)) - 1] : undefined;
      const owners = tree.chain ? [post.owner, `User ${above}`] : [post.owner];
      return owners.includes(tree.asTeam ? `Team ${me.team}` : `User ${ME}`);
    }
    case 'not': {
      const inner = evaluate(tree.part, world, post, isDraft);
      return inner === undefined ? undefined : !inner;
    }
    default: {
      const answers = tree.parts.map((part) => evaluate(part, world, post, isDraft));
      const deciding = tree.kind === 'anyOf';
      if (answers.includes(deciding)) return deciding;
      return answers.includes(undefined) ? undefined : !deciding;
    }
  }
}
