import type { ClientSession } from 'mongoose';
import { watchTransactions } from '../mongoose/internals';
import { shared } from '../shared-state';
import type { Context } from './context';

const queues = shared('work after a commit', () => new WeakMap<ClientSession, (() => void)[]>());

function newQueue(session: ClientSession): (() => void)[] {
  const queue: (() => void)[] = [];
  watchTransactions(session, {
    // Whatever is still queued belongs to an attempt that was aborted, or that is being retried without an abort.
    started: () => queue.splice(0),
    committed() {
      for (const action of queue.splice(0)) action();
    },
  });
  queues.set(session, queue);
  return queue;
}

/** Runs an action now or, in a transaction, after its commit. The action must not throw. */
export function afterCommit({ session }: Context, action: () => void): void {
  if (session?.inTransaction()) (queues.get(session) ?? newQueue(session)).push(action);
  else action();
}
