import { mongo } from 'mongoose';
import { startDatabase } from '../../support/database';
import type { Database } from '../../support/database-types';
import { defer } from './cleanup';
import { legacy } from './stack';

let running: { database: Database; client: mongo.MongoClient } | undefined;
let databases = 0;

export async function startServer(): Promise<void> {
  const database = await startDatabase(legacy ? { members: 0, series: '6.0' } : { members: 1 });
  defer(() => database.stop());
  const client = new mongo.MongoClient(database.uri());
  defer(() => client.close());
  running = { database, client: await client.connect() };
}

/** The harness's own client, which no test closes, watches or aims a fail point at. */
export function harnessClient(): mongo.MongoClient {
  return server().client;
}

/** The connection string of an empty database, dropped after the test or suite that asked for it. */
export function freshDatabaseUri(): string {
  const uri = server().database.uri(`test_${++databases}`);
  const { dbName } = new mongo.MongoClient(uri).options;
  defer(() => harnessClient().db(dbName).dropDatabase());
  return uri;
}

function server(): NonNullable<typeof running> {
  if (!running) throw new Error('The database is not up while specs load. Use it from a test or a hook.');
  return running;
}
