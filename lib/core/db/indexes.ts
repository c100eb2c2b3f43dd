import mongoose, { type Connection, type mongo } from 'mongoose';
import { config } from '../config';
import type { Collections } from '../config-types';
import { isCollated, NO_COLLATION } from '../narrowing/collation';
import { checkOptions } from '../validation/check-options';
import { aConnection } from '../validation/expectations';
import { isObject } from '../values';
import { collectionOf, databaseOf } from './driver';

type CollectionKey = keyof Collections;

/** Names the database of a call that has no subject. */
export interface ConnectionOptions {
  /** Mongoose's default connection when left out. */
  connection?: Connection;
}

const NO_SUCH_COLLECTION = 26;
/** The server's codes for an index that has the name or the keys of another, but not both and all its options. */
const CONFLICTS: unknown[] = [85, 86];

const declared = new Map<CollectionKey, mongo.IndexDescription[]>();
const builds = new WeakMap<mongo.Db, { collections: Collections; done: Promise<unknown> }>();

export function declareIndexes(collection: CollectionKey, indexes: mongo.IndexDescription[]): void {
  declared.set(collection, indexes);
}

/** The indexes of a collection, or `undefined` if there is no such collection. */
async function indexesOf(collection: mongo.Collection): Promise<mongo.IndexDescriptionInfo[] | undefined> {
  try {
    return await collection.indexes();
  } catch (error) {
    if (isObject(error) && error.code === NO_SUCH_COLLECTION) return undefined;
    throw error;
  }
}

/** Whether an index that exists does the work of one that we declare, whatever its name. */
function serves(found: mongo.IndexDescriptionInfo, wanted: mongo.IndexDescription): boolean {
  const essence = ({ key, unique = false, sparse = false, partialFilterExpression }: mongo.IndexDescription): string =>
    JSON.stringify([key, unique, sparse, partialFilterExpression]);
  return essence(found) === essence(wanted) && !isCollated(found.collation);
}

function lacking(present: mongo.IndexDescriptionInfo[], wanted: mongo.IndexDescription[]): mongo.IndexDescription[] {
  return wanted.filter((index) => !present.some((found) => serves(found, index)));
}

async function buildOn(collection: mongo.Collection, wanted: mongo.IndexDescription[]): Promise<void> {
  const exact = wanted.map((index) => ({ ...index, collation: NO_COLLATION }));
  try {
    // A collection with no index of its own is created by asking for the `_id` index. Left to the first write, it
    // might be created inside a transaction, which can fail.
    await collection.createIndexes(exact.length > 0 ? exact : [{ key: { _id: 1 } }]);
  } catch (error) {
    if (!isObject(error) || !CONFLICTS.includes(error.code)) throw error;
    // An index of ours is there under another name, or its name is taken by one with the collection's collation.
    const present = (await indexesOf(collection)) ?? [];
    for (const { name, ...index } of lacking(present, exact)) {
      const isTaken = present.some((found) => found.name === name);
      await collection.createIndexes([{ ...index, name: isTaken ? `${String(name)}_exact` : name }]);
    }
  }
}

function build(connection: Connection, database: mongo.Db): Promise<unknown> {
  const { collections } = config();
  const done = Promise.all(
    [...declared].map(async ([key, indexes]) => buildOn(await collectionOf(connection, collections[key]), indexes)),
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
  const missing: string[] = [];
  for (const [key, indexes] of declared) {
    const name = config().collections[key];
    const present = (await indexesOf(await collectionOf(connection, name))) ?? [];
    missing.push(...lacking(present, indexes).map((index) => `${name}.${String(index.name)}`));
  }
  return missing;
}
