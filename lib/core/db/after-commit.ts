import type { ClientSession } from 'mongoose';
import type { Context } from './context';

const queues = new WeakMap<ClientSession, (() => void)[]>();

/** The driver announces no commit, so the session's own methods are wrapped, once. */
function watch(session: ClientSession): (() => void)[] {
  const queue: (() => void)[] = [];
  const start = session.startTransaction.bind(session);
  const commit = session.commitTransaction.bind(session);
  // Whatever is still queued here belongs to an attempt that was aborted, or that is being retried without an abort.
  session.startTransaction = (...options) => {
    start(...options);
    queue.length = 0;
  };
  session.commitTransaction = async (...options) => {
    await commit(...options);
    for (const action of queue.splice(0)) action();
  };
  queues.set(session, queue);
  return queue;
}

/** Runs an action that cannot throw: now, or in a transaction once that has committed. */
export function afterCommit({ session }: Context, action: () => void): void {
  if (session?.inTransaction()) (queues.get(session) ?? watch(session)).push(action);
  else action();
}
