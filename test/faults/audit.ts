// Holds the database against the workers' receipts. A call with no receipt, or a failed one, may have taken effect or
// not.
import { expect } from 'chai';
import { Owner, type OwnershipRecord, ref } from 'mongoose-ties';
import { doctor } from '../../lib/maintenance/doctor';
import { type Entry, FEW, flagName, type World } from './world';

export function isAcknowledged({ receipt }: Entry): boolean {
  return receipt !== undefined && receipt.failure === undefined;
}

const isBulk = ({ kind }: Entry): boolean => /Many|All/.test(kind);
const touches = (entry: Entry, post: number): boolean => isBulk(entry) || entry.post === post;
const callIn = (meta: any): number => meta.call;

function doubled<Item>(items: Item[]): Item[] {
  const seen = new Set<Item>();
  return items.filter((item) => seen.size === seen.add(item).size);
}

function rowsOf({ connection }: World, name: string, filter = {}): Promise<any[]> {
  return connection.db!.collection(name).find(filter).toArray();
}

/** Checks that each tenure follows from the one before it, and gives the call behind each change. */
function changesIn(history: OwnershipRecord[], post: number, calls: Map<number, Entry>): number[] {
  const changes: number[] = [];
  for (const [index, tenure] of history.entries()) {
    const [previous, next] = [history[index - 1], history[index + 1]];
    const call = calls.get(callIn(tenure.meta))!;
    const what = `the tenure of post ${post} that ${call.kind} ${call.id} began`;
    const isTransfer = call.kind.startsWith('transfer');
    changes.push(call.id);
    expect(touches(call, post), what).to.equal(true);
    expect(tenure.owner_id, what).to.equal(isTransfer ? call.other : call.user);
    if (isTransfer) expect([tenure.action, previous?.owner_id], what).to.eql(['transferred', call.user]);
    if (call.kind === 'claim' || !previous) expect(tenure.action, what).to.equal('assigned');
    if (next || tenure.ended_at) expect(tenure.is_current, what).to.equal(false);
    if (tenure.is_current) continue;

    expect(tenure.ended_at, what).to.be.above(tenure.created_at);
    if (next?.action === 'transferred') {
      expect([tenure.ended_at, tenure.ended_meta], `the end of ${what}`).to.eql([next.created_at, next.meta]);
      expect(next.owner_id, `the heir of ${what}`).not.to.equal(tenure.owner_id);
      continue;
    }
    const ending = calls.get(callIn(tenure.ended_meta))!;
    changes.push(ending.id);
    expect(ending.kind, `the end of ${what}`).to.be.oneOf(['remove', 'revoke']);
    if (ending.kind === 'revoke') expect(ending.user, `the end of ${what}`).to.equal(tenure.owner_id);
    if (next) expect(next.created_at, `the heir of ${what}`).to.be.above(tenure.ended_at!);
  }
  return changes;
}

async function auditOwnership(world: World, entries: Entry[]): Promise<void> {
  const calls = new Map(entries.map((entry) => [entry.id, entry]));
  const found = new Map<number, number>();
  for (const post of FEW) {
    const current = await rowsOf(world, 'ties_ownerships', { ownable_id: post, is_current: true });
    expect(current.length, `owners of post ${post}`).to.be.at.most(1);
    const history = (await Owner.history(ref(world.Post, post))).reverse();
    const changes = changesIn(history, post, calls);
    expect(doubled(changes), `calls that changed post ${post} twice`).to.eql([]);
    for (const id of changes) found.set(id, (found.get(id) ?? 0) + 1);

    const rows = await rowsOf(world, 'ties_ownerships', { ownable_id: post });
    expect(rows.length, `rows of post ${post} once its history has been read`).to.equal(history.length);
  }
  const wrong = entries.filter(
    (entry) => isAcknowledged(entry) && (entry.receipt!.moved ?? 0) !== (found.get(entry.id) ?? 0),
  );
  expect(
    wrong.map(({ kind, id }) => `${kind} ${id}`),
    'calls whose result differs from history',
  ).to.eql([]);
}

/** A flag that was set still stands or was removed once, unless a call with an unknown outcome can have removed it. */
async function auditFlags(world: World, entries: Entry[]): Promise<void> {
  const slotOf = (flagger: unknown, post: unknown, type: string): string =>
    [flagger, post, type.replace(/up|down/, '')].join(' ');
  const slotOfFlag = (name: string): string => slotOf(...(name.split(' ') as [string, string, string]));
  const standing = (await rowsOf(world, 'ties_flags', { type: { $ne: null } })).map(flagName);
  const added = entries.flatMap(({ receipt }) => receipt?.added ?? []);
  const removed = entries.flatMap(({ receipt }) => receipt?.removed ?? []);
  expect(doubled(standing.map(slotOfFlag)), 'doubled flags').to.eql([]);
  expect(doubled(added), 'flags that were set twice').to.eql([]);
  expect(doubled([...standing, ...removed]), 'flags that were removed twice, or came back').to.eql([]);

  const unknown = entries.filter((entry) => !isAcknowledged(entry));
  const [announced, seen] = [new Set(added), new Set([...standing, ...removed])];
  const unexplained = [...seen].filter(
    (name) => !announced.has(name) && !unknown.some(({ id }) => name.endsWith(` ${id}`)),
  );
  expect(unexplained, 'flags that no call set').to.eql([]);

  const excuses = unknown
    .filter(({ kind, type }) => /unflag|toggle/.test(kind) || (kind.startsWith('flag') && type !== 'like'))
    .flatMap((entry) => FEW.filter((post) => touches(entry, post)).map((post) => slotOf(entry.user, post, entry.type)));
  const lost = added.filter((name) => {
    if (seen.has(name)) return false;
    const excuse = excuses.indexOf(slotOfFlag(name));
    if (excuse >= 0) excuses.splice(excuse, 1);
    return excuse < 0;
  });
  expect(lost, 'lost flags').to.eql([]);

  const favorites = entries.filter((entry) => entry.kind === 'favorite' && isAcknowledged(entry));
  const missing = favorites.filter(({ id, post }) => !standing.includes(`${id} ${post} favorite ${id}`));
  expect(missing, 'lost favorites').to.eql([]);
}

async function auditGrants(world: World, entries: Entry[]): Promise<void> {
  const holders = (await rowsOf(world, 'ties_grants')).map(({ holder_id }) => holder_id);
  expect(doubled(holders), 'doubled grants').to.eql([]);
  const held = new Set(holders);
  const wrong = entries.filter((entry) => isAcknowledged(entry) && held.has(entry.id) !== (entry.kind === 'addRole'));
  expect(
    wrong.map(({ kind, id }) => `${kind} ${id}`),
    'grants that were lost, or came back',
  ).to.eql([]);
}

/** Whatever was cut short, and before anything is mended, a list by owner shows what the check says. */
export async function auditLists({ User, Post }: World): Promise<void> {
  for (const user of FEW.map((id) => ref(User, id))) {
    const owned = await Promise.all(FEW.map((post) => Owner.check(user, ref(Post, post))));
    expect(await Post.distinct('_id').whereOwnedBy(user), `the posts of user ${user.id}`).to.eql(
      FEW.filter((post) => owned[post]),
    );
  }
}

/** Each call that was cut short can leave a counter off by one, and `doctor --fix` mends that. */
async function auditCounters(world: World, entries: Entry[]): Promise<void> {
  const cut = entries.filter((entry) => !isAcknowledged(entry) || entry.receipt!.reported.length > 0);
  async function expectCounters(excuses: Entry[]): Promise<void> {
    for (const post of await world.Post.find()) {
      const margin = excuses.filter((entry) => /flag|favorite/i.test(entry.kind) && touches(entry, post._id)).length;
      for (const type of ['like', 'upvote', 'downvote', 'favorite']) {
        expect(post.flag_counts[type], `${type} on post ${post.id}`).to.be.closeTo(await post.flagCount(type), margin);
      }
    }
  }
  await expectCounters(cut);
  await doctor(world.connection, { fix: true });
  await expectCounters([]);
  expect(await doctor(world.connection, { fix: false })).to.eql({ findings: [], unchecked: [] });
}

export async function audit(world: World, entries: Entry[]): Promise<void> {
  await auditLists(world);
  await auditOwnership(world, entries);
  await auditFlags(world, entries);
  await auditGrants(world, entries);
  await auditCounters(world, entries);
}
