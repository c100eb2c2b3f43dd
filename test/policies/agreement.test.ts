import { expect } from 'chai';
import fc from 'fast-check';
import type { Connection } from 'mongoose';
import {
  accessFilter,
  can,
  explain,
  hasPolicy,
  isOwnable,
  Owner,
  Permission,
  permitted,
  policy,
  ref,
  Role,
  type Rule,
  rule,
} from 'mongoose-ties';
import { openConnection } from '../support';
import { namesOf, schemaOf, usersOn } from './fixtures';
import { evaluate, heldIn, ME, PERMISSIONS, ROLES, type Tree, type World, worlds } from './random-worlds';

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
      case 'editor':
        return rule.author('editors');
      case 'commenter':
        return rule.author('comments.by');
      case 'tagged':
        return rule.where({ tags: 'open' });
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

  async function store(world: World, hook?: (this: any) => void): Promise<{ user: any; Post: any; posts: any[] }> {
    const collections = ['users', 'posts', 'ties_grants', 'ties_ownerships'];
    await Promise.all(collections.map((name) => connection.collection(name).deleteMany({})));
    const fields = {
      _id: Number,
      author_id: Number,
      client_id: String,
      team_id: { type: Number, ref: 'Team' },
      draft: Boolean,
      level: Number,
      editors: { type: [Number], default: undefined },
      comments: [{ _id: Number, by: Number, text: String }],
      tags: [String],
      archived: Boolean,
    };
    const rules: any = { ...world.rules.map(build) };
    const schema = schemaOf(fields, { collection: 'posts' })
      .plugin(isOwnable, { mirror: world.mirror })
      .plugin(hasPolicy, policy({ rules }));
    if (hook) schema.pre(/^(find|count|update|delete)/, { query: true, document: false }, hook);
    // One name for every world, since each mirrored name gets an index of its own.
    if (connection.models.Post) connection.deleteModel('Post');
    const Post: any = connection.model('Post', schema);
    const user = await User.create({ _id: ME, ...world.me });
    const posts = await Post.insertMany(
      world.posts.map((post, _id) => ({
        ...post,
        _id,
        name: `post ${_id}`,
        comments: post.commenters.map((by, _id) => ({ _id, by })),
      })),
    );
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

  it('let saveAs create or edit exactly where the stored record would pass', async function () {
    this.timeout(300_000);
    const seen = { created: 0, 'not created': 0, edited: 0, 'not edited': 0 };
    const asksOwner = (tree: Tree): boolean => JSON.stringify(tree).includes('"owner"');
    const succeeds = (saving: Promise<unknown>): Promise<boolean> =>
      saving.then(
        () => true,
        (error) => (expect(error.code).to.be.oneOf(['FORBIDDEN', 'UNAUTHENTICATED']), false),
      );

    const property = fc.asyncProperty(worlds, async (world) => {
      const { user, Post, posts } = await store(world);
      const rows = await connection.collection('posts').find().sort({ _id: 1 }).toArray();
      const isAdministrator = heldIn(world).includes('administrator');
      const passes = (tree: Tree, post: World['posts'][number], isDraft = false): boolean =>
        isAdministrator || evaluate(tree, world, post, isDraft) === true;

      for (const [action, tree] of Object.entries(world.rules)) {
        for (const [index, post] of world.posts.entries()) {
          const draft = new Post({ editors: undefined, ...rows[index], _id: 100 + Number(action) * 10 + index });
          const created = await succeeds(draft.saveAs(user, { action }));
          expect(created, 'created').to.equal(passes(tree, post, true));
          expect(await Post.countDocuments({ _id: draft._id }), 'stored').to.equal(Number(created));
          if (!created) await draft.save();
          // A draft's owner is a missing value, while a stored record is known to have none.
          if (created || !asksOwner(tree)) expect(await can(user, action, draft), 'once stored').to.equal(created);
          seen[created ? 'created' : 'not created']++;
        }

        const index = Number(action);
        const { author_id, client_id, team_id, draft, level, tags } = world.posts[index + 1];
        const changes = { author_id, client_id, team_id, draft, level, tags };
        const edited = await succeeds(posts[index].set({ ...changes, name: 'edited' }).saveAs(user, { action }));
        expect(edited, 'edited').to.equal(
          passes(tree, world.posts[index]) && passes(tree, { ...world.posts[index], ...changes }),
        );
        expect(await Post.countDocuments({ _id: index, name: 'edited' }), 'written').to.equal(Number(edited));
        seen[edited ? 'edited' : 'not edited']++;
      }
    });
    await fc.assert(property, { seed: 20_240_609, numRuns: 40 });
    for (const [outcome, times] of Object.entries(seen)) expect(times, outcome).to.be.above(25);
  });

  const HOOKS: Record<World['hook'], ((this: any) => void) | undefined> = {
    none: undefined,
    'adds a condition'() {
      this.where({ archived: false });
    },
    'replaces the filter'() {
      const own = Object.entries(this.getFilter()).filter(([key]) => key !== '$and');
      this.setQuery({ ...Object.fromEntries(own), archived: false });
    },
    'sets a collation'() {
      this.where({ archived: false }).collation({ locale: 'en', strength: 2 });
    },
  };

  it("update and delete just what a plain evaluation allows, beside the application's hooks", async function () {
    this.timeout(300_000);
    const seen = { written: 0, spared: 0 };
    const stored = (): Promise<any[]> => connection.collection('posts').find().sort({ _id: 1 }).toArray();
    const property = fc.asyncProperty(worlds, async (world) => {
      const { user, Post, posts } = await store(world, HOOKS[world.hook]);
      const isAdministrator = heldIn(world).includes('administrator');
      const send = async (operation: string, action: string, filter: object, ...update: object[]): Promise<void> => {
        const filters = operation.endsWith('Many') ? [filter] : posts.map(({ _id }) => ({ _id, ...filter }));
        for (const each of filters)
          await Post[operation](each, ...update).accessibleBy(user, action, { reassign: true });
      };

      let reached: boolean[] = [];
      for (const [action, tree] of Object.entries(world.rules)) {
        reached = world.posts.map(
          (post) =>
            (isAdministrator || evaluate(tree, world, post) === true) && (world.hook === 'none' || !post.archived),
        );
        expect(await Post.countDocuments().accessibleBy(user, action), 'counted').to.equal(
          reached.filter(Boolean).length,
        );
        const comment = Number(action) % 2;
        await send(world.write, action, { 'comments._id': comment }, { $set: { 'comments.$.text': action } });
        const changed = (await stored()).map(({ comments }) =>
          comments.flatMap(({ _id, text }: any) => (text === action ? _id : [])),
        );
        expect(changed, 'comments changed').to.eql(reached.map((isReached) => (isReached ? [comment] : [])));
        for (const isReached of reached) seen[isReached ? 'written' : 'spared']++;
      }

      await send(world.remove, String(world.rules.length - 1), {});
      const kept = posts.filter((_, index) => !reached[index]);
      expect(namesOf(await stored()), 'not deleted').to.eql(namesOf(kept));
      const owned = await connection
        .collection('ties_ownerships')
        .distinct('ownable_id', { ownable_type: Post.modelName });
      expect(owned, 'still owned').to.have.members(kept.flatMap(({ _id }) => (world.posts[_id]?.owner ? _id : [])));
    });
    await fc.assert(property, { seed: 20_240_608, numRuns: 60 });
    for (const [outcome, times] of Object.entries(seen)) expect(times, `posts ${outcome}`).to.be.above(200);
  });
});
