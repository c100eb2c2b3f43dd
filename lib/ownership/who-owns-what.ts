import type { Context } from '../core/db/context';
import { idList } from '../core/narrowing/distinct-ids';
import { type Id, keyOf } from '../core/subjects/ids';
import { IDS_PER_QUERY } from '../core/subjects/load-documents';
import { anyPair, distinct, type Identity, identityIn, keyFor, keyIn, type Pair } from '../core/subjects/refs';
import { assertWithin } from '../core/validation/limits';
import { batches } from '../core/values';
import { CURRENT, LATEST, ownerships, type Tenure } from './rows';

type Link = Pair<'owner'> & Pair<'ownable'> & Pick<Tenure, 'id'>;

const LINK = { _id: 0, id: 1, owner_type: 1, owner_id: 1, ownable_type: 1, ownable_id: 1 } as const;

/** The current ownerships of those things that have one, by the thing's key. */
export async function currentLinks(context: Context, things: readonly Identity[]): Promise<Map<string, Link>> {
  const links = new Map<string, Link>();
  for (const batch of batches(things, IDS_PER_QUERY)) {
    const filter = anyPair('ownable', batch, { ...LATEST, ...CURRENT });
    for (const link of await ownerships.find<Link>(context, filter, { projection: LINK })) {
      links.set(keyOf(link.ownable_type, link.ownable_id), link);
    }
  }
  return links;
}

export async function ownersOf(context: Context, things: readonly Identity[]): Promise<Map<string, Identity>> {
  return new Map(Array.from(await currentLinks(context, things), ([key, link]) => [key, identityIn('owner', link)]));
}

/**
 * For each thing, its owner, that one's owner and so on, with one query for each level. A chain ends before it would
 * repeat a link, so nothing is in its own chain, and at the first of the `goals`.
 */
export async function chainsOf(
  context: Context,
  things: readonly Identity[],
  goals?: ReadonlySet<string>,
): Promise<Identity[][]> {
  const walks = things.map((thing) => ({ at: thing, seen: new Set([keyFor(thing)]), chain: [] as Identity[] }));
  for (let open = walks, depth = 1; open.length > 0; depth++) {
    const owners = await ownersOf(context, distinct(open.map(({ at }) => at)));
    open = open.filter((walk) => {
      const owner = owners.get(keyFor(walk.at));
      if (!owner || walk.seen.has(keyFor(owner))) return false;
      assertWithin('chainDepth', depth, 'This chain of owners');
      walk.at = owner;
      walk.seen.add(keyFor(owner));
      walk.chain.push(owner);
      return !goals?.has(keyFor(owner));
    });
  }
  return walks.map(({ chain }) => chain);
}

/** Those of the things that any of the owners has. It reads only their rows, however much the owners hold. */
export async function ownedAmong<Thing extends Identity>(
  context: Context,
  owners: readonly Identity[],
  things: readonly Thing[],
  chain: boolean,
): Promise<Thing[]> {
  if (owners.length === 0) return [];
  const goals = new Set(owners.map(keyFor));
  const isGoal = (owner: Identity | undefined): boolean => owner !== undefined && goals.has(keyFor(owner));
  if (chain) {
    const chains = await chainsOf(context, things, goals);
    return things.filter((_, index) => isGoal(chains[index]?.at(-1)));
  }
  const direct = await ownersOf(context, things);
  return things.filter((thing) => isGoal(direct.get(keyFor(thing))));
}

async function* linksFrom(context: Context, owners: readonly Identity[]): AsyncGenerator<Link[]> {
  for (const batch of batches(owners, IDS_PER_QUERY)) {
    const pipeline = [{ $match: anyPair('owner', batch, CURRENT) }, { $project: LINK }];
    yield* ownerships.stream<Link>(context, pipeline, IDS_PER_QUERY);
  }
}

/** Walks down from the owners, a level at a time. The limit on ids holds for each model that it passes through. */
async function idsBelow(context: Context, owners: readonly Identity[], type: string): Promise<Id[]> {
  const found = new Map<string, Id[]>();
  // For each subject reached, the owner that the walk came from. A cycle leads back to it, and it does not own itself.
  const origins = new Map(owners.map((owner) => [keyFor(owner), keyFor(owner)]));
  for (let level = owners, depth = 1; level.length > 0; depth++) {
    const next: Identity[] = [];
    for await (const links of linksFrom(context, level)) {
      for (const link of links) {
        const key = keyIn('ownable', link);
        const origin = origins.get(keyIn('owner', link)) ?? key;
        if (origin === key) continue;
        assertWithin('chainDepth', depth, 'This chain of owners');
        const ids = found.get(link.ownable_type) ?? [];
        found.set(link.ownable_type, ids);
        assertWithin('ids', ids.push(link.ownable_id), 'The list of ids that this filter needs');
        if (origins.has(key)) continue;
        origins.set(key, origin);
        next.push(identityIn('ownable', link));
      }
    }
    level = next;
  }
  return found.get(type) ?? [];
}

/** The ids of all things of one type that any of the owners has. */
export async function ownedIds(
  context: Context,
  owners: readonly Identity[],
  type: string,
  chain: boolean,
): Promise<Id[]> {
  if (owners.length === 0) return [];
  if (chain) return idsBelow(context, distinct(owners), type);
  return idList(context, ownerships, anyPair('owner', owners, { ...CURRENT, ownable_type: type }), 'ownable_id');
}
