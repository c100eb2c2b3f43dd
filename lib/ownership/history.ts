import { BATCH_SIZE, batchesFrom } from '../core/batches';
import { config } from '../core/config';
import { type Context, inTransaction } from '../core/db/context';
import { readOptions } from '../core/db/driver';
import { followUp } from '../core/db/steps';
import { distinctSubjects, type Identity } from '../core/subjects/refs';
import { matchSubjects, subjectInRow, subjectKeyInRow, typeAndId } from '../core/subjects/row-fields';
import type { Filter } from '../core/values';
import { LATEST, latestOf, latestRows, type OwnershipRow, ownerships, type Tenure } from './rows';

/** Matches the latest rows whose outbox is not empty. */
export const UNFINISHED = { 'outbox.owner_id': { $exists: true } };

/**
 * Gives each tenure in these rows' outboxes a row of its own, then takes it out. Safe to repeat and to race.
 * @param rows As a write gave them, never as a plain read did. That may show a change which a failover then rolls back,
 * while the driver repeats the copy on the new primary, where it would stay in history for good.
 */
export async function archiveOutboxes(context: Context, rows: readonly OwnershipRow[]): Promise<void> {
  const copies = rows.flatMap(({ outbox = [] }) =>
    outbox.map(({ ownable_type, ownable_id, ...rest }) => ({
      filter: { ownable_type, ownable_id, _id: rest.id },
      update: { $setOnInsert: rest },
      upsert: true,
    })),
  );
  await ownerships.changeEach(context, copies);
  const pulls = rows.flatMap(({ outbox = [], ...row }) => {
    const update = { $pull: { outbox: { id: { $in: outbox.map(({ id }) => id) } } } };
    return outbox.length > 0 ? [{ filter: latestOf(subjectInRow('ownable', row)), update }] : [];
  });
  await ownerships.changeEach(context, pulls);
}

/** Archives after a change, which is whole without it. What is left undone, a later call finishes. */
export async function archiveIfPossible(context: Context, row: OwnershipRow): Promise<void> {
  if (row.outbox?.length) await followUp(context, () => archiveOutboxes(context, [row]));
}

/** Reads only what no failover can undo, unless writes do not wait for that: then it would miss the caller's own. */
export async function archiveWhere(context: Context, filter: Filter): Promise<void> {
  const isDurable = config().writeConcern.w === 'majority' && !inTransaction(context);
  const collection = await ownerships.forReading(context);
  const cursor = collection.aggregate<OwnershipRow>([{ $match: filter }], {
    ...readOptions(context),
    batchSize: BATCH_SIZE,
    ...(isDurable && { readConcern: { level: 'majority' } }),
  });
  for await (const rows of batchesFrom(cursor)) await archiveOutboxes(context, rows);
}

export function finishHistoryOf(context: Context, thing: Identity): Promise<void> {
  return archiveWhere(context, latestOf(thing));
}

export function finishHistoryBy(context: Context, owner: Identity): Promise<void> {
  return archiveWhere(context, { outbox: { $elemMatch: typeAndId('owner', owner) } });
}

/**
 * Leaves out the tenures that began after `latest` was read, so that a history shows one moment. A later time does not
 * prove that unless the thing has changed hands since: the tenure after an erased one has only the clock to go by.
 */
async function withoutLater(context: Context, past: Tenure[], latest: readonly Tenure[]): Promise<Tenure[]> {
  const seen = new Map(latest.map((row) => [subjectKeyInRow('ownable', row), row]));
  const later = past.filter(
    (row) => row.created_at >= (seen.get(subjectKeyInRow('ownable', row))?.created_at ?? Infinity),
  );
  const things = distinctSubjects(later.map((row) => subjectInRow('ownable', row)));
  for (const row of await latestRows(context, things)) {
    if (seen.get(subjectKeyInRow('ownable', row))?.id.equals(row.id)) seen.delete(subjectKeyInRow('ownable', row));
  }
  const left = new Set(later.filter((row) => seen.has(subjectKeyInRow('ownable', row))));
  return past.filter((row) => !left.has(row));
}

/**
 * The tenures of some things, wherever each lies, newest first. The latest rows are read first: a tenure leaves an outbox
 * only once it has a row, so in this order none can slip between the two reads.
 * @param archived Narrows the tenures that have rows of their own. The others all come.
 */
export async function tenuresOf(
  context: Context,
  things: readonly Identity[],
  archived: Filter = {},
): Promise<Tenure[]> {
  const latest = await latestRows(context, things);
  const past = await ownerships.find(
    context,
    matchSubjects('ownable', things, { latest: { $exists: false }, ...archived }),
  );
  const unfinished = latest.filter(({ outbox }) => outbox?.length).map((row) => subjectInRow('ownable', row));
  if (unfinished.length > 0)
    await followUp(context, () => archiveWhere(context, matchSubjects('ownable', unfinished, LATEST)));
  const older = await withoutLater(context, past, latest);
  const all = [...older, ...latest.flatMap((row) => [...(row.outbox ?? []), row])];
  const byId = new Map(all.map((tenure) => [tenure.id.toString(), tenure]));
  return [...byId.values()].sort((one, other) => other.created_at.getTime() - one.created_at.getTime());
}
