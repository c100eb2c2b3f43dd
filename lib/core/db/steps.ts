import { reportFailure } from '../config';
import { type Context, inTransaction } from './context';

/** Runs work for each item: side by side, or in turn under a session, which takes one command at a time. */
export async function runEach<Item, Result>(
  context: Context,
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  if (!context.session) return Promise.all(Array.from(items, work));
  const results: Result[] = [];
  for (const item of items) results.push(await work(item));
  return results;
}

/**
 * Runs work that follows a write which already counts. Its failure goes to `onError`, since the call did succeed;
 * but in a transaction the failure has undone that write too, so there it is thrown.
 */
export async function followUp(context: Context, work: () => Promise<unknown>): Promise<void> {
  const transactional = inTransaction(context);
  try {
    await work();
  } catch (error) {
    if (transactional) throw error;
    reportFailure(error);
  }
}
