import type { Database, DatabaseOptions } from './database-types';
import { startEmbedded } from './embedded';
import { useExternal } from './external';
import { say } from './programs';

/** Provides a throwaway MongoDB for the examples, the tests and the benchmark. */
export async function startDatabase({ members = 1, series, folder }: DatabaseOptions = {}): Promise<Database> {
  if (![0, 1, 3].includes(members)) throw new RangeError(`members must be 0, 1 or 3, but is ${String(members)}.`);
  const serverUri = process.env.MONGODB_URI;
  if (!serverUri) return startEmbedded({ members, series, folder });
  say('Using the server of MONGODB_URI');
  return useExternal(serverUri);
}
