import { mongo } from 'mongoose';
import type { Context } from './context';
import { writingOnce } from './retries';

/** Half of what one command can hold. The driver would split a larger bulk, and number each part on its own. */
const BYTES_PER_COMMAND = 8 * 2 ** 20;

/** Well below the 100,000 operations that one command can hold. */
const OPERATIONS_PER_COMMAND = 10_000;

/** Splits the items of a bulk write into parts that each fit in one command. */
export function* commandSizedParts<Item extends object>(items: readonly Item[]): Generator<Item[]> {
  let part: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    const size = items.length === 1 ? 0 : mongo.BSON.calculateObjectSize(item);
    if (part.length === OPERATIONS_PER_COMMAND || (part.length > 0 && bytes + size > BYTES_PER_COMMAND)) {
      yield part;
      [part, bytes] = [[], 0];
    }
    part.push(item);
    bytes += size;
  }
  if (part.length > 0) yield part;
}

/** Sends single-row writes of one kind that fit in one command, so that each is carried out once. */
export function bulkWriteOnce(
  context: Context,
  collection: mongo.Collection,
  operations: mongo.AnyBulkWriteOperation[],
): Promise<mongo.BulkWriteResult> {
  return writingOnce(context, (session) => collection.bulkWrite(operations, { session, ordered: false }));
}

/** As {@link bulkWriteOnce}, for any number of updates or of deletes. Tells how many rows they changed. */
export async function writeEach(
  context: Context,
  collection: mongo.Collection,
  operations: readonly mongo.AnyBulkWriteOperation[],
): Promise<number> {
  let changed = 0;
  for (const part of commandSizedParts(operations)) {
    const { modifiedCount, deletedCount } = await bulkWriteOnce(context, collection, part);
    changed += modifiedCount + deletedCount;
  }
  return changed;
}
