import { mongo } from 'mongoose';
import { BATCH_SIZE } from '../core/batches';
import type { Context } from '../core/db/context';
import { followUp } from '../core/db/steps';
import type { Cleaner } from '../core/deletes/deletion';
import { hasListener } from '../core/events';
import type { AnyModel } from '../core/mongoose/any-types';
import { expectedModelsOf } from '../core/mongoose/models';
import type { Identity } from '../core/subjects/refs';
import { matchSubjects } from '../core/subjects/row-fields';
import type { Filter } from '../core/values';
import { updateCountersAndAnnounce } from './after-change';
import { countersInCollection } from './counters/schema-paths';
import { ANY_TYPE, type FlagRow, flags } from './rows';

interface ClaimedRow extends FlagRow {
  removed_type: string;
}

/** Rows that a removal claimed and did not get to delete. No read sees them. */
export const CLAIMED = { type: null };

/**
 * Removes some flags and counts each exactly once, even if another call races for them. `deleteMany` does not say which
 * rows it removed, so they are first claimed with a token, which hides them from reads and frees their slots. The
 * claimed rows are then read back, counted and deleted.
 */
async function removeBatch(context: Context, filter: Filter, ids: mongo.ObjectId[]): Promise<number> {
  const claim = new mongo.ObjectId();
  const batch = { _id: { $in: ids } };
  await flags.changeAll(context, { ...filter, ...batch }, [
    { $set: { claim, removed_type: '$type', type: null, slot: { $concat: ['removed:', { $toString: '$_id' }] } } },
  ]);
  const rows = await flags.find<ClaimedRow>(context, { ...batch, claim });
  const changes = rows.map((row) => ({ removed: { ...row, type: row.removed_type } }));
  await updateCountersAndAnnounce(context, changes);
  await followUp(context, () => flags.removeAll(context, { ...batch, claim }));
  return rows.length;
}

/**
 * Removes any number of flags, and says how many.
 * @param filter Must name a type, or else hold `ANY_TYPE`.
 * @param targets The base models whose counters it may have to correct.
 */
export async function removeFlags(
  context: Context,
  filter: Filter,
  targets: readonly AnyModel[] = expectedModelsOf(context.connection),
): Promise<number> {
  if (!hasListener('unflagged') && targets.every((model) => countersInCollection(model).length === 0)) {
    return flags.removeAll(context, filter);
  }
  let removed = 0;
  for (;;) {
    const rows = await flags.find(context, filter, { projection: { _id: 1 }, limit: BATCH_SIZE });
    const ids = rows.map(({ _id }) => _id);
    if (ids.length > 0) removed += await removeBatch(context, filter, ids);
    if (ids.length < BATCH_SIZE) return removed;
  }
}

async function removeFlagsOf(context: Context, gone: readonly Identity[]): Promise<void> {
  await removeFlags(context, matchSubjects('target', gone, ANY_TYPE), []);
  await removeFlags(context, matchSubjects('flagger', gone, ANY_TYPE));
}

export const flagCleaner: Cleaner = { cleanUp: removeFlagsOf };
