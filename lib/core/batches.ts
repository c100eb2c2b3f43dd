/** How many rows one command reads or writes when work of any size is done in steps. */
export const BATCH_SIZE = 1000;

/** Keeps an `$in` of long string ids well under the 16 MB of a command. */
export const IDS_PER_QUERY = 10_000;

export function* batches<Item>(items: readonly Item[], size = BATCH_SIZE): Generator<Item[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

export async function* batchesFrom<Item>(items: AsyncIterable<Item>, size = BATCH_SIZE): AsyncGenerator<Item[]> {
  let batch: Item[] = [];
  for await (const item of items) {
    if (batch.push(item) === size) {
      yield batch;
      batch = [];
    }
  }
  if (batch.length > 0) yield batch;
}
