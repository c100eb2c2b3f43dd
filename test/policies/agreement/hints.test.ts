import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { expect } from 'chai';
import fc from 'fast-check';
import { type Connection, mongo } from 'mongoose';
import { actAs, can, permitted } from 'mongoose-ties';
import { allHints } from '../../../lib/core/reading-ahead/hints';
import { groupBy } from '../../../lib/core/values';
import { defer, ON_THIS_STACK } from '../../support';
import { namesOf } from '../fixtures';
import { canReach, Oracle } from './oracle';
import { allEnded, inEveryWorld, times } from './runs';
import type { StoredWorld } from './store';
import { ACTIONS, callsFunction, oneOf, type Tree } from './trees';
import { ALL_RECORDS, askers, type Drawn, RECORDS, TEAMS, typeOf, TYPES, USERS, type World, worlds } from './worlds';

const SHARED: Tree = { kind: 'permission', id: 'read', at: '_id' };
const inParent = (at: 'parent' | 'also'): Tree => ({ kind: 'via', at, action: 'view' });

/** Few random rules lead through folders by ids alone, which is where hints do most. So `view` is always such a rule. */
const drives = fc
  .tuple(
    worlds,
    oneOf<Tree[][]>([], [inParent('also')], [{ kind: 'author', at: 'author_id' }]),
    times(3, oneOf(...RECORDS.Folder)),
  )
  .map(([world, more, places]): World => {
    const view: Tree = { kind: 'anyOf', parts: [SHARED, inParent('parent'), ...more] };
    const policies = Object.entries(world.policies).map(([type, own]) => [
      type,
      { ...own, rules: { ...own.rules, view } },
    ]);
    const shares = TEAMS.map((holder, at) => ({ holder, id: 'reader', place: places[at], ends: 'never' as const }));
    const others = world.grants.filter(
      ({ holder, id, place }) => place && !(id === 'reader' && TEAMS.includes(holder)),
    );
    return { ...world, policies: Object.fromEntries(policies), grants: [...others, ...shares] };
  });

const questions = fc.record({
  asker: askers,
  action: oneOf('view', 'view', 'view', ...ACTIONS),
  name: oneOf(...ALL_RECORDS),
});
const changes = fc.record({
  revoked: times(4, fc.nat()),
  moves: times(3, fc.record({ name: oneOf(...ALL_RECORDS), parent: oneOf(...RECORDS.Folder) })),
  joins: fc.record({ holder: oneOf(...USERS, ...TEAMS), place: oneOf(...TEAMS) }),
});

/** Holds a check, a list, a page and `thatCan` against the oracle. The documents in hand are those of the first world. */
async function ask(stored: StoredWorld, world: World, { asker, action, name }: Drawn<typeof questions>, hints: string) {
  const [user, Model, { options }] = [stored.subject(asker), stored.model(typeOf(name)), stored];
  const names = RECORDS[typeOf(name) as (typeof TYPES)[number]];
  const allowedFor = (each: typeof action) => names.filter((record) => new Oracle(world, asker).can(each, record));
  const expected = allowedFor(action);
  const about = (call: string) => `${call} with ${hints}: ${asker}, ${action}, ${name}`;
  const page = async (query: any) => (await query.sort('-name').skip(1).limit(1).lean()).map((row: any) => row.name);
  const secondLast = (all: string[]) => all.toReversed().slice(1, 2);

  expect(await can(user, action, stored.subject(name), options), about('can')).to.equal(expected.includes(name));
  const records = names.map((each) => stored.subject(each));
  const kept = await permitted(user, action, records, options);
  expect(
    kept.map((record) => names[records.indexOf(record)]),
    about('permitted'),
  ).to.eql(expected);
  expect(await page(Model.find().accessibleBy(user, action, options)), about('a page')).to.eql(secondLast(expected));
  expect(await actAs(user, () => page(Model.find()), options), about('her page')).to.eql(
    secondLast(allowedFor('view')),
  );
  expect(namesOf(await Model.find().accessibleBy(user, action, options).lean()), about('a list')).to.eql(expected);
  if (canReach(world, typeOf(name), action, callsFunction)) return;
  const people = await stored.model('User').find().thatCan(action, stored.subject(name), options).lean();
  expect(namesOf(people), about('thatCan')).to.eql(USERS.filter((each) => new Oracle(world, each).can(action, name)));
}

/** Gives each hint the value of another of its kind. Tells how many then have a value that they did not have. */
function swapHints(): number {
  const byKind = groupBy(allHints.entries(), ([key]) => key.split('\n')[0]);
  let changed = 0;
  for (const hints of byKind.values()) {
    for (const [index, [key, own]] of hints.entries()) {
      const [, other] = hints[(index + 1) % hints.length]!;
      allHints.set(key, other);
      if (other !== own) changed++;
    }
  }
  return changed;
}

/** Has each list that has a hint claim something about its user and its rule. Tells how many did. */
function claimOfEachList(claim: 'long list' | 'decided'): number {
  const lists = [...allHints.keys()].filter((key) => key.startsWith('lookups\n'));
  for (const key of lists) allHints.set(key.replace('lookups', claim), 'true');
  return lists.length;
}

const children = new WeakMap<Connection, ChildProcess>();

async function runInOtherProcess(connection: Connection, commands: object[]): Promise<void> {
  if (!children.has(connection)) {
    const started = fork(require.resolve('./other-process'), [(connection as any)._connectionString], {
      execArgv: ON_THIS_STACK,
    });
    children.set(connection, started);
    defer(() => {
      children.delete(connection);
      started.kill();
    });
  }
  const child = children.get(connection)!;
  child.send(mongo.BSON.EJSON.stringify(commands));
  expect(await once(child, 'message')).to.have.property('0', '');
}

/** Has another process revoke, move and add a membership. Gives the world as it is then. */
async function change(stored: StoredWorld, { revoked, moves, joins }: Drawn<typeof changes>): Promise<World> {
  const { world } = stored;
  const records = { ...world.records };
  for (const { name, parent } of moves) records[name] = { ...records[name]!, parent };
  const joined = { ...joins, id: 'member', ends: 'never' } as const;
  const gone = world.grants.filter(
    ({ holder, id, place }, index) =>
      revoked.some((at) => at % world.grants.length === index) ||
      (holder === joined.holder && id === joined.id && place === joined.place),
  );
  await runInOtherProcess(stored.connection, [
    { delete: 'ties_grants', deletes: gone.map((grant) => ({ q: stored.grantRow(grant), limit: 1 })) },
    { insert: 'ties_grants', documents: [stored.grantRow(joined)] },
    ...moves.map(({ name, parent }) => ({
      update: stored.model(typeOf(name)).collection.name,
      updates: [{ q: { _id: stored.idOf(name) }, u: { $set: { parent: stored.idOf(parent) } } }],
    })),
  ]);
  return { ...world, records, grants: [...world.grants.filter((grant) => !gone.includes(grant)), joined] };
}

inEveryWorld('no hint changes an answer', {
  seed: 11,
  worlds: drives,
  inputs: fc.record({ asked: times(5, questions), changes }),
  outcomes: ['hints are swapped', 'a list claims to be long', 'another process changes an answer'],
  async test(stored, { asked, changes: drawn }, note) {
    const askAll = (hints: string, world = stored.world) =>
      allEnded(asked.map((each) => ask(stored, world, each, hints)));

    await askAll('the hints of the world before');
    allHints.clear();
    await askAll('no hints');
    await askAll('the right hints');
    if (swapHints() > 0) note('hints are swapped');
    await askAll("others' hints");
    if (claimOfEachList('long list') > 0) note('a list claims to be long');
    await askAll('a wrong hint that the list is long');
    claimOfEachList('decided');
    await askAll('a wrong hint that her grants decide');

    const changed = await change(stored, drawn);
    const answersIn = (world: World) =>
      asked.map(({ asker, action }) => ALL_RECORDS.map((name) => new Oracle(world, asker).can(action, name))).join();
    if (answersIn(changed) !== answersIn(stored.world)) note('another process changes an answer');
    await askAll('hints from before a change', changed);
  },
});
