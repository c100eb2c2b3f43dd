import type { Connection, mongo } from 'mongoose';
import { config } from '../config';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { bufferTimeOf } from '../mongoose/internals/connections';
import { shared } from '../shared-state';
import type { Context } from './context';

const waiting = shared('connections waited for', () => new WeakMap<Connection, Promise<mongo.Db>>());
const handles = shared(
  'collections',
  () => new WeakMap<mongo.Db, { writeConcern: object; byName: Map<string, mongo.Collection> }>(),
);

const NOT_OPEN =
  'The database connection is not open. Connect Mongoose first. If you use createConnection(), name that connection ' +
  'with configure({ connection }), or for one call with using(), as in Role.using(connection).define(…).';

function waitForOpen(connection: Connection): Promise<mongo.Db> {
  return new Promise((resolve, reject) => {
    const settle = (): void => {
      clearTimeout(timer);
      connection.off('open', settle);
      waiting.delete(connection);
      if (connection.db) resolve(connection.db);
      else reject(new TiesError('NOT_CONNECTED', NOT_OPEN));
    };
    const timer = setTimeout(settle, bufferTimeOf(connection));
    connection.on('open', settle);
  });
}

/** The driver's database. A connection that has never been open gets as long to open as Mongoose would give it. */
export async function databaseOf(connection: Connection): Promise<mongo.Db> {
  if (connection.db) return connection.db;
  const opened = waiting.get(connection) ?? waitForOpen(connection);
  waiting.set(connection, opened);
  return opened;
}

/** A secondary may still show a revoked grant, or lack an index or a collection that has just been made. */
export const FROM_PRIMARY = { readPreference: 'primary' } as const;

/**
 * A driver collection, which no hook, global plugin or Mongoose setting affects. The read and write concerns are set on
 * the collection, because a transaction refuses them on a single command.
 */
export async function collectionOf(connection: Connection, name: string): Promise<mongo.Collection> {
  const database = connection.db ?? (await databaseOf(connection));
  const { writeConcern } = config();
  let known = handles.get(database);
  if (known?.writeConcern !== writeConcern) handles.set(database, (known = { writeConcern, byName: new Map() }));
  const handle =
    known.byName.get(name) ??
    database.collection(name, { ...FROM_PRIMARY, writeConcern, readConcern: { level: 'local' } });
  known.byName.set(name, handle);
  return handle;
}

/** The collection of one of the application's models, for facts that its hooks must not hide. */
export function driverCollectionOf(model: AnyModel): Promise<mongo.Collection> {
  return collectionOf(model.db, model.collection.name);
}

/**
 * In a snapshot session, the read concern that has to replace the collection's. The driver adds the snapshot's time to
 * whichever it finds, and the server takes that time with no other level.
 */
export function snapshotOptions({ session }: Pick<Context, 'session'>): Pick<mongo.FindOptions, 'readConcern'> {
  return session?.snapshotEnabled ? { readConcern: { level: 'snapshot' } } : {};
}

/**
 * Options for a read. The batch size is large because the server's default of 101 rows would turn one query into two
 * round trips.
 */
export function readOptions({
  session,
}: Context): Pick<mongo.FindOptions, 'session' | 'readPreference' | 'batchSize' | 'readConcern'> {
  return { session, ...FROM_PRIMARY, batchSize: 1_000_000, ...snapshotOptions({ session }) };
}
