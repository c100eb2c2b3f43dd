import type { Member } from './member';

export type Series = '6.0' | '7.0' | '8.0';

export interface DatabaseOptions {
  /** 0 starts a standalone server, and 1 or 3 a replica set of that size. `MONGODB_URI` takes precedence. */
  members?: 0 | 1 | 3;
  /** The MongoDB to fetch if the machine has none of its own. 8.0 by default. */
  series?: Series;
  /** Where to make the folder for its data. The system's temporary folder by default. */
  folder?: string;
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
