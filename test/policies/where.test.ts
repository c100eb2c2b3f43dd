import { expect } from 'chai';
import mongoose, { type Connection } from 'mongoose';
import { accessFilter, can, explain, permitted, rule } from 'mongoose-ties';
import { defer, openConnection, rejectsWith } from '../support';
import { allowed, guarded, Mixed, newId, ObjectId, throwsSetup, usersOn } from './fixtures';

const FIELDS = {
  team_id: ObjectId,
  tag: String,
  score: Number,
  deleted_at: Date,
  seen_at: Date,
  labels: [String],
  extra: Mixed,
  seo: { slug: String },
  notes: [{ text: String }],
};

describe('rule.where()', () => {
  const team_id = newId();
  let connection: Connection, ada: any;

  const modelWith = (filter: any, options?: object): any =>
    guarded(
      connection,
      FIELDS,
      { is: rule.where(filter), not: rule.not(rule.where(filter)) },
      { collection: 'posts', ...options },
    );

  async function split(filter: any, user = ada): Promise<string[][]> {
    const Post = modelWith(filter);
    return [await allowed(user, 'is', Post), await allowed(user, 'not', Post)];
  }

  async function everyCallRejects(Post: any, check: (call: PromiseLike<unknown>) => Promise<unknown>): Promise<void> {
    const post = await Post.findOne();
    for (const action of ['is', 'not']) {
      await check(can(ada, action, post));
      await check(permitted(ada, action, [post]));
      await check(explain(ada, action, post));
      await check(accessFilter(ada, action, Post));
      await check(Post.find().accessibleBy(ada, action));
    }
  }

  before(async () => {
    connection = await openConnection();
    ada = await usersOn(connection, { teams: [ObjectId], tags: [String] }).create({ teams: [team_id] });
    await modelWith({}).insertMany([
      {
        name: 'full',
        team_id,
        tag: 'a',
        score: 5,
        seen_at: new Date(0),
        labels: ['x', 'y'],
        extra: { n: 1 },
        seo: { slug: 's' },
        notes: [{ text: 'x' }],
      },
      { name: 'bare' },
    ]);
  });

  const MATCHING: Record<string, unknown> = {
    'text that needs casting': { team_id: String(team_id), score: { $gt: '4' } },
    'a pattern': { tag: /^A/i },
    'a nested path': { 'seo.slug': 's' },
    'a path inside a Mixed one': { 'extra.n': 1 },
    $elemMatch: { notes: { $elemMatch: { text: 'x' } } },
    'a whole list': { labels: ['x', 'y'] },
    $all: { labels: { $all: ['x'] }, notes: { $size: 1 } },
    $not: { tag: { $not: { $in: [null, 'z'] } } },
    'a date': { seen_at: { $lt: '2020-01-02' } },
    $expr: { $expr: { $gt: ['$score', 4] } },
    'null, in a fixed filter': { tag: { $ne: null } },
    'a list of the user': (user: any) => ({ team_id: { $in: user.teams } }),
    'an async function': async () => ({ tag: 'a' }),
    'null on a date, from a function': () => ({ tag: 'a', deleted_at: null }),
  };
  for (const [what, filter] of Object.entries(MATCHING)) {
    it(`matches by ${what}`, async () => {
      expect(await split(filter)).to.eql([['full'], ['bare']]);
    });
  }

  it('takes an empty filter for every record, and for the model', async () => {
    expect(await split({})).to.eql([['bare', 'full'], []]);
    expect(await can(null, 'is', modelWith({}))).to.equal(true);
  });

  const GAPS: Record<string, unknown> = {
    'undefined in a fixed filter': { tag: undefined },
    'an undefined field of the user': (user: any) => ({ tag: user.tag }),
    'null from a function': () => ({ team_id: null }),
    'empty text from a function': () => ({ tag: { $ne: '' } }),
    'a gap in a list': () => ({ team_id: { $in: [team_id, undefined] } }),
    'a gap in one branch': () => ({ $or: [{ tag: 'a' }, { team_id: null }] }),
  };
  for (const [what, filter] of Object.entries(GAPS)) {
    it(`matches nothing for ${what}, under not too`, async () => {
      expect(await split(filter)).to.eql([[], []]);
    });
  }

  const EMPTY_LISTS: Record<string, unknown> = {
    'an $or made from an empty list': (user: any) => ({ $or: user.tags.map((tag: string) => ({ tag })) }),
    'an empty $or beside a condition': () => ({ tag: 'a', $or: [] }),
    'an empty $or inside another': () => ({ $or: [{ tag: 'z' }, { $or: [] }] }),
    'an empty $or in $elemMatch': () => ({ notes: { $elemMatch: { $or: [] } } }),
    'an empty $and': () => ({ $and: [] }),
    'an empty $nor': { $nor: [] },
  };
  for (const [what, filter] of Object.entries(EMPTY_LISTS)) {
    it(`matches nothing for ${what}, which Mongoose would drop`, async () => {
      expect(await split(filter)).to.eql([[], []]);
    });
  }

  it('gives a function null for a guest, and takes a field read from it as missing', async () => {
    expect(await split((user: any) => ({ tag: user === null ? 'a' : 'z' }), null)).to.eql([['full'], ['bare']]);
    expect(await split((user: any) => ({ team_id: user._id }), null)).to.eql([[], []]);
  });

  it('keeps the filter as it was declared', async () => {
    const filter = { team_id: { $in: [String(team_id)] } };
    const Post = modelWith(filter);
    filter.team_id.$in.pop();
    (await accessFilter(ada, 'is', Post)).team_id = null;
    expect(await allowed(ada, 'is', Post)).to.eql(['full']);
  });

  it('passes on what a function throws', async () => {
    const Post = modelWith(() => {
      throw Object.assign(new TypeError('broken'), { code: 'BROKEN' });
    });
    await everyCallRejects(Post, (call) => rejectsWith(call, 'BROKEN'));
  });

  for (const value of [undefined, null, true, []]) {
    it(`refuses a function that returns ${JSON.stringify(value)}`, async () => {
      const Post = modelWith(() => value);
      await everyCallRejects(Post, (call) => rejectsWith(call, 'INVALID_SETUP', /must return a filter/));
    });
  }

  const UNKNOWN_PATHS = [
    { tpyo: 1 },
    { $or: [{ tag: 'a' }, { tpyo: 1 }] },
    { 'seo.tpyo': 1 },
    { 'notes.tpyo': 1 },
    { notes: { $elemMatch: { tpyo: 1 } } },
    { notes: { $not: { $elemMatch: { tpyo: 1 } } } },
    { notes: { $all: [{ $elemMatch: { tpyo: 1 } }] } },
    { notes: { $elemMatch: { $or: [{ tpyo: 1 }] } } },
  ];
  for (const filter of UNKNOWN_PATHS) {
    it(`refuses ${JSON.stringify(filter)}, which strictQuery would drop`, async () => {
      const before = mongoose.get('strictQuery');
      mongoose.set('strictQuery', true);
      defer(() => mongoose.set('strictQuery', before));
      throwsSetup(() => modelWith(filter, { strictQuery: true }), /tpyo/);
      const Post = modelWith(() => filter, { strictQuery: true });
      await everyCallRejects(Post, (call) => rejectsWith(call, 'INVALID_SETUP', /tpyo/));
    });
  }

  it('refuses a value that the path cannot hold', () => {
    throwsSetup(() => modelWith({ score: 'many' }), /does not fit/);
  });

  it('runs the setters of a path, as a query does', async () => {
    const Post = guarded(
      connection,
      { tag: { type: String, lowercase: true } },
      { is: rule.where({ tag: 'A' }) },
      { collection: 'posts' },
    );
    expect(await allowed(ada, 'is', Post)).to.eql(['full']);
  });

  it('refuses a path whose setter changes a value again, since a list would differ from a check', () => {
    const cents = { type: Number, set: (amount: number) => amount * 100 };
    throwsSetup(() => guarded(connection, { cents }, { is: rule.where({ cents: 5 }) }), /setter/);
  });
});
