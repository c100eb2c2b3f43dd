// Connects to the database that the command line names, whichever connection the application's models are on.

import mongoose, { type Connection } from 'mongoose';
import { configure } from '../lib/configure';
import { config } from '../lib/core/config';
import { allConnections } from '../lib/core/mongoose/internals/connections';
import { TRACKED } from '../lib/core/mongoose/schema-settings';
import { CommandError, EXIT, messageOf } from './arguments';
import type { Output } from './output';

const CONNECT_TIMEOUT_MS = 3000;

function assertUri(uri: string): void {
  try {
    new mongoose.mongo.MongoClient(uri);
  } catch (error) {
    throw new CommandError(`The URI is not valid: ${messageOf(error)}`, EXIT.usage);
  }
}

async function open(connection: Connection, uri: string): Promise<void> {
  const patience = /[?&]serverSelectionTimeoutMS=/i.test(uri) ? {} : { serverSelectionTimeoutMS: CONNECT_TIMEOUT_MS };
  try {
    await connection.openUri(uri, patience);
  } catch (error) {
    throw new CommandError(`Cannot connect to the database: ${messageOf(error)}`, EXIT.unreachable);
  }
}

/** Call it before the application's modules are loaded. */
export async function connect(uri: string, output: Output): Promise<void> {
  assertUri(uri);
  // The application's own collections and indexes are not this command's to build.
  mongoose.set({ autoIndex: false, autoCreate: false });
  await open(mongoose.connection, uri);
  if (!/:\/\/[^/]*\/[^?]/.test(uri))
    output.error(`The URI names no database, so this uses "${mongoose.connection.name}".`);
  // An application's module may connect as it loads. It gets this connection, so the database is always the one named.
  mongoose.connection.openUri = () => Promise.resolve(mongoose.connection);
}

/** Waits for an attempt to connect that the module has begun. Its outcome does not matter. */
async function settled(connection: Connection): Promise<void> {
  await connection.asPromise().catch(() => undefined);
}

async function connectionOfModels(): Promise<Connection> {
  const { connection: configured } = config();
  if (configured) return configured;
  const withModels = allConnections().filter((connection) => connection.modelNames().length > 0);
  const withTies = withModels.filter(({ models }) => Object.values(models).some((model) => TRACKED.ofModel(model)));
  const candidates = withTies.length > 0 ? withTies : withModels;
  if (candidates.includes(mongoose.connection)) return mongoose.connection;
  // A connection knows its database only once it is open.
  await Promise.all(candidates.map(settled));
  const [found = mongoose.connection, another] =
    candidates.length > 1 ? candidates.filter(({ name }) => name === mongoose.connection.name) : candidates;
  if (candidates.length <= 1 || (found !== mongoose.connection && !another)) return found;
  throw new CommandError(
    'The models are on several connections. Have the module name the one to use with configure({ connection }).',
    EXIT.usage,
  );
}

/** Makes the connection that has the models the default one, and points it at the named database. */
export async function adoptConnectionOfModels(uri: string): Promise<void> {
  const connection = await connectionOfModels();
  if (connection === mongoose.connection) return;
  await settled(connection);
  await connection.close();
  await open(connection, uri);
  configure({ connection });
}
