import { expect } from 'chai';
import fc from 'fast-check';
import type { Connection } from 'mongoose';
import { accessFilter, can, explain, Owner, Permission, permitted, ref, Role, type Rule, rule } from 'mongoose-ties';
import { openConnection } from '../support';
import { guarded, namesOf, schemaOf, usersOn } from './fixtures';

// Users, teams and posts all have small numbers for ids, so that a rule which ignores a type is caught.
const USERS = [1, 2, 3];
const TEAMS = [1, 2];
const PERMISSIONS = ['read', 'write'];
const ROLES: Record<string, { permissions: string[]; inherits: string[] }> = {
  reader: { permissions: ['read'], inherits: [] },
  writer: { permissions: ['write'], inherits: ['reader'] },
};

type Tree =
  | { kind: 'permission' | 'scoped' | 'role'; id: string }
  | { kind: 'owner'; chain: boolean; asTeam: boolean }
  | { kind: 'author' | 'sameClient' | 'draft' | 'popular' | 'myLevel' }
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

const worlds = fc.record({
  rules: fc.array(trees, { minLength: 4, maxLength: 4 }),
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
    }),
    { minLength: 5, maxLength: 5 },
  ),
});

type World = typeof worlds extends fc.Arbitrary<infer Value> ? Value : never;
type Post = World['posts'][number];

const ME = 1;

function heldIn({ signedIn, grants }: World, team?: number): string[] {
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
function evaluate(tree: Tree, world: World, post: Post): boolean | undefined {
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
    case 'draft':
      return post.draft === true;
    case 'popular':
      return post.level != null && post.level >= 1;
    case 'myLevel':
      return me?.level == null ? undefined : post.level === me.level;
    case 'owner': {
      if (!me || (tree.asTeam && me.team == null)) return undefined;
      const above = post.owner?.startsWith('Team') ? world.teamOwners[Number(post.owner.at(-1)) - 1] : undefined;
      const owners = tree.chain ? [post.owner, `User ${above}`] : [post.owner];
      return owners.includes(tree.asTeam ? `Team ${me.team}` : `User ${ME}`);
    }
    case 'not': {
      const inner = evaluate(tree.part, world, post);
      return inner === undefined ? undefined : !inner;
    }
    default: {
      const answers = tree.parts.map((part) => evaluate(part, world, post));
      const deciding = tree.kind === 'anyOf';
      if (answers.includes(deciding)) return deciding;
      return answers.includes(undefined) ? undefined : !deciding;
    }
  }
}

describe('random policies', () => {
  let connection: Connection, User: any, Team: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { _id: Number, client_id: String, level: Number, team: Number });
    Team = connection.model('Team', schemaOf({ _id: Number }));
    await Role.using(connection).define(ROLES);
    expect(await Permission.using(connection).all()).to.have.length(PERMISSIONS.length);
  });

  function build(tree: Tree): Rule {
    switch (tree.kind) {
      case 'permission':
      case 'role':
        return rule[tree.kind](tree.id);
      case 'scoped':
        return rule.permission(tree.id, { scopePath: 'team_id' });
      case 'author':
      case 'sameClient':
        return rule[tree.kind]();
      case 'draft':
        return rule.where({ draft: true });
      case 'popular':
        return rule.where({ level: { $gte: '1' } });
      case 'myLevel':
        return rule.where((user) => ({ level: user.level }));
      case 'owner': {
        const as = (user: any) => (user.team == null ? [] : [ref(Team, user.team)]);
        return rule.owner({ chain: tree.chain, as: tree.asTeam ? as : undefined });
      }
      case 'not':
        return rule.not(build(tree.part));
      default:
        return rule[tree.kind](...tree.parts.map(build));
    }
  }

  async function store(world: World): Promise<{ user: any; Post: any; posts: any[] }> {
    const collections = ['users', 'posts', 'ties_grants', 'ties_ownerships'];
    await Promise.all(collections.map((name) => connection.collection(name).deleteMany({})));
    const fields = {
      _id: Number,
      author_id: Number,
      client_id: String,
      team_id: { type: Number, ref: 'Team' },
      draft: Boolean,
      level: Number,
    };
    const Post = guarded(connection, fields, { ...world.rules.map(build) } as any, { collection: 'posts' });
    const user = await User.create({ _id: ME, ...world.me });
    const posts = await Post.insertMany(world.posts.map((post, _id) => ({ ...post, _id, name: `post ${_id}` })));
    for (const { id, team } of world.grants) {
      await user[PERMISSIONS.includes(id) ? 'addPermission' : 'addRole'](id, team ? { in: ref(Team, team) } : {});
    }
    await Promise.all([
      ...world.teamOwners.map((owner, index) => owner && Owner.give(ref(User, owner), ref(Team, index + 1))),
      ...world.posts.map(({ owner }, index) => {
        const [type, id] = owner?.split(' ') ?? [];
        return type && Owner.give(ref(connection.model(type), id), posts[index]);
      }),
    ]);
    return { user: world.signedIn ? user : null, Post, posts };
  }

  it('give the same records from every check and list as a plain evaluation does', async function () {
    this.timeout(300_000);
    const seen = { none: 0, some: 0, all: 0 };
    const property = fc.asyncProperty(worlds, async (world) => {
      const { user, Post, posts } = await store(world);
      const isAdministrator = heldIn(world).includes('administrator');
      for (const [action, tree] of Object.entries(world.rules)) {
        const answers = world.posts.map((post) => isAdministrator || evaluate(tree, world, post) === true);
        const expected = namesOf(posts.filter((_, index) => answers[index]));
        const $match = await accessFilter(user, action, Post);
        expect(await Promise.all(posts.map((post) => can(user, action, post))), 'can').to.eql(answers);
        expect(namesOf(await permitted(user, action, posts)), 'permitted').to.eql(expected);
        expect(namesOf(await Post.find().accessibleBy(user, action)), 'accessibleBy').to.eql(expected);
        expect(namesOf(await Post.aggregate([{ $match }])), 'accessFilter').to.eql(expected);

        const { allowed, reasons } = await explain(user, action, posts[0]);
        expect(allowed, 'explain').to.equal(answers[0]);
        expect(reasons).not.to.be.empty;
        if (await can(user, action, Post)) expect($match, 'what the model allows').to.eql({});
        seen[expected.length === 0 ? 'none' : expected.length < posts.length ? 'some' : 'all']++;
      }
    });
    await fc.assert(property, { seed: 20_240_607, numRuns: 60 });
    for (const [outcome, times] of Object.entries(seen)) expect(times, `rules that allow ${outcome}`).to.be.above(25);
  });
});
