import mongoose, { type Connection, type mongo } from 'mongoose';
import { config } from '../config';
import type { Collections } from '../config-types';
import { checkOptions } from '../validation/check-options';
import { aConnection } from '../validation/expectations';
import { collectionOf, databaseOf } from './driver';

type CollectionKey = keyof Collections;

/** Names the database of a call that has no subject. */
export interface ConnectionOptions {
  /** Mongoose's default connection when left out. */
  connection?: Connection;
}

const declared = new Map<CollectionKey, mongo.IndexDescription[]>();
const builds = new WeakMap<mongo.Db, { collections: Collections; done: Promise<unknown> }>();

export function declareIndexes(collection: CollectionKey, indexes: mongo.IndexDescription[]): void {
  declared.set(collection, indexes);
}

function build(connection: Connection, database: mongo.Db): Promise<unknown> {
  const { collections } = config();
  const done = Promise.all(
    [...declared].map(async ([key, indexes]) => {
      const collection = await collectionOf(connection, collections[key]);
      // A collection with no index of its own is created by asking for the `_id` index. Left to the first write, it
      // might be created inside a transaction, which can fail.
      await collection.createIndexes(indexes.length > 0 ? indexes : [{ key: { _id: 1 } }]);
    }),
  );
  builds.set(database, { collections, done });
  done.catch(() => builds.delete(database));
  return done;
}

/**
 * Builds all indexes, once for each database. After a failure the next call tries again. All collections are done at
 * once, because a build that a transaction asked for later on would wait for that same transaction.
 */
export async function ensureIndexes(connection: Connection): Promise<void> {
  const database = connection.db ?? (await databaseOf(connection));
  const known = builds.get(database);
  await (known?.collections === config().collections ? known.done : build(connection, database));
}

/** Builds the library's collections and indexes now. Otherwise the first write does. */
export async function migrate(options?: ConnectionOptions): Promise<void> {
  const { connection = mongoose.connection } = checkOptions('migrate()', options, { connection: aConnection });
  await build(connection, await databaseOf(connection));
}

/** The declared indexes that a database lacks, as `collection.index`. */
export async function missingIndexes(connection: Connection): Promise<string[]> {
  const database = await databaseOf(connection);
  const collections = await database.listCollections({}, { nameOnly: true }).toArray();
  const missing: string[] = [];
  for (const [key, indexes] of declared) {
    const name = config().collections[key];
    const present = collections.some((found) => found.name === name) ? await database.collection(name).indexes() : [];
    for (const index of indexes) {
      if (!present.some((found) => found.name === index.name)) missing.push(`${name}.${String(index.name)}`);
    }
  }
  return missing;
}
