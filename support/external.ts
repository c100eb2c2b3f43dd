import { randomBytes } from 'node:crypto';
import { mongo } from 'mongoose';
import type { Database } from './database-types';

/** Borrows a running server. Names get a random prefix, so nothing that was already there is written or dropped. */
export function useExternal(serverUri: string): Database {
  const uriOf = uriBuilder(serverUri);
  const prefix = `ties_${randomBytes(4).toString('hex')}_`;
  const names = new Set<string>();

  return {
    members: [],
    uri(databaseName = 'ties') {
      names.add(prefix + databaseName);
      return uriOf(prefix + databaseName);
    },
    async stop() {
      const client = new mongo.MongoClient(serverUri);
      try {
        for (const name of names) await client.db(name).dropDatabase();
        names.clear();
      } finally {
        await client.close();
      }
    },
  };
}

function uriBuilder(serverUri: string): (databaseName: string) => string {
  // `URL` cannot parse a list of hosts.
  const [, origin, database = '', query = ''] =
    /^(mongodb(?:\+srv)?:\/\/[^/?]+)\/?([^?]*)\??(.*)$/.exec(serverUri) ?? [];
  if (origin === undefined)
    throw new Error('MONGODB_URI must start with mongodb:// or mongodb+srv:// and name a host.');

  // A password is checked against the database in the path unless authSource says otherwise, and the path is replaced.
  const followsPath = origin.includes('@') && !/(^|&)(authSource=|authMechanism=(?!SCRAM|DEFAULT))/i.test(query);
  const options = [query, followsPath ? `authSource=${database || 'admin'}` : ''].filter(Boolean).join('&');
  return (databaseName) => `${origin}/${databaseName}${options && `?${options}`}`;
}
