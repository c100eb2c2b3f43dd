import type { mongo } from 'mongoose';

/** What one call sends to the database. */
export interface Traffic {
  commands: number;
  /** How many round trips it waits for in turn. Commands that are under way together are one wait. */
  waits: number;
}

/** Long enough for the server to answer all that was sent. */
const PAUSE_MS = 30;

/**
 * Watches the sockets that a call takes from the pools, one for each command, since command monitoring would slow every
 * call. The process stands still after it has sent any, as on a slow network. Otherwise two chains of commands that
 * run side by side would drift apart, and look like one longer chain.
 */
export async function trafficOf(call: () => unknown, clients: readonly mongo.MongoClient[]): Promise<Traffic> {
  const traffic = { commands: 0, waits: 0 };
  let pause: NodeJS.Immediate | undefined;
  const stopWatching = clients.map((client) => {
    const waitOf = new Map<unknown, number>();
    const onSent = ({ connectionId }: mongo.ConnectionCheckedOutEvent): void => {
      traffic.commands++;
      waitOf.set(connectionId, traffic.waits + 1);
      clearImmediate(pause);
      pause = setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE_MS));
    };
    const onAnswered = ({ connectionId }: mongo.ConnectionCheckedInEvent): void => {
      traffic.waits = Math.max(traffic.waits, waitOf.get(connectionId) ?? 0);
    };
    client.on('connectionCheckedOut', onSent).on('connectionCheckedIn', onAnswered);
    return () => client.off('connectionCheckedOut', onSent).off('connectionCheckedIn', onAnswered);
  });
  await call();
  for (const stop of stopWatching) stop();
  return traffic;
}
