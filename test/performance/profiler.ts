import type { Connection } from 'mongoose';

export const TIE_COLLECTIONS = ['ties_flags', 'ties_ownerships', 'ties_grants'];

/** What the server did for one command, or for one statement of a bulk write. */
export interface Work {
  collection: string;
  /** Index keys or rows, whichever is more. Plan names differ between server versions, and these counts do not. */
  examined: number;
  /** For a failure's message. */
  account: string;
}

/** The work that the server's profiler saw on the collections of ties while `action` ran. */
export async function workDuring(connection: Connection, action: () => unknown): Promise<Work[]> {
  const db = connection.db!;
  await db.command({ profile: 2 });
  try {
    await action();
  } finally {
    await db.command({ profile: 0 });
  }
  const entries = await db.collection('system.profile').find().toArray();
  await db.collection('system.profile').drop();
  return entries
    .map(({ ns, keysExamined = 0, docsExamined = 0, planSummary, command }) => ({
      collection: ns.slice(db.databaseName.length + 1),
      examined: Math.max(keysExamined, docsExamined),
      account: `${keysExamined} keys and ${docsExamined} rows by ${planSummary} for ${JSON.stringify(command).slice(0, 600)}`,
    }))
    .filter(({ collection }) => TIE_COLLECTIONS.includes(collection));
}

export async function forgetPlans(connection: Connection): Promise<void> {
  for (const collection of TIE_COLLECTIONS) await connection.db!.command({ planCacheClear: collection });
}

/** How often each index has served a command, by `collection.index`. */
export async function indexUses(connection: Connection): Promise<Map<string, number>> {
  const uses = new Map<string, number>();
  for (const collection of TIE_COLLECTIONS) {
    for await (const { name, accesses } of connection.db!.collection(collection).aggregate([{ $indexStats: {} }])) {
      if (name !== '_id_') uses.set(`${collection}.${name}`, Number(accesses.ops));
    }
  }
  return uses;
}
