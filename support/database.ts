import { startEmbedded } from './embedded';
import { useExternal } from './external';
import type { Member } from './member';

export interface DatabaseOptions {
  /** 0 starts a standalone server, and 1 or 3 a replica set of that size. `MONGODB_URI` takes precedence. */
  members?: 0 | 1 | 3;
}

export interface Database {
  /** The processes that were started: one for a standalone server, and none under `MONGODB_URI`. */
  readonly members: readonly Member[];
  /** A connection string. The same name always leads to the same database, which `MONGODB_URI` puts under a prefix. */
  uri(databaseName?: string): string;
  /**
   * Stops what was started and deletes its data. Under `MONGODB_URI`, drops the databases that `uri` named.
   * Close connections first: a client whose server has gone can wait 30 seconds for it when it closes.
   */
  stop(): Promise<void>;
}

/** Provides a throwaway MongoDB for the examples, the tests and the benchmark. */
export async function startDatabase({ members = 1 }: DatabaseOptions = {}): Promise<Database> {
  if (![0, 1, 3].includes(members)) throw new RangeError(`members must be 0, 1 or 3, but is ${String(members)}.`);
  const serverUri = process.env.MONGODB_URI;
  return serverUri ? useExternal(serverUri) : await startEmbedded(members);
}
