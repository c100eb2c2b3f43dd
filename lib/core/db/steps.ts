import { reportFailure } from '../config';
import { type Context, inTransaction } from './context';

/**
 * Runs work for each item concurrently. Under a session it runs in turn, since a session takes one command at a time.
 */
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
 * Runs a step that follows a successful write, such as updating counters. If the step fails, the call still succeeds
 * and the failure goes to `onError`. In a transaction it is thrown instead, since it has aborted the write too.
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

/** As {@link runEach}, for pieces of work that give different things. */
export function runAll<Results extends unknown[]>(
  context: Context,
  works: [...{ [Index in keyof Results]: () => Promise<Results[Index]> }],
): Promise<Results> {
  return runEach(context, works as (() => Promise<unknown>)[], (work) => work()) as Promise<Results>;
}
