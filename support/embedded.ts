import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MongoMemoryReplSet, MongoMemoryServer } from 'mongodb-memory-server';
import { mongo } from 'mongoose';
import type { Database, DatabaseOptions } from './database-types';
import { Member } from './member';
import { findMongod } from './mongod';
import { say, versionOf } from './programs';

const LAUNCH_TIMEOUT_MS = 60_000;

const DELETING_DATA = { doCleanup: true, force: true };

const SERVER_OPTIONS = {
  ip: '127.0.0.1',
  // The default engine follows the version that mongodb-memory-server would download, not the binary it is given.
  storageEngine: 'wiredTiger' as const,
  args: [
    '--setParameter=enableTestCommands=1',
    // Dropped collections keep their files open for this long, and the default five minutes can use up descriptors.
    '--setParameter=minSnapshotHistoryWindowInSeconds=5',
  ],
};

interface EmbeddedOptions extends DatabaseOptions {
  /** Turns authentication on, with this user as the only one. */
  root?: { user: string; password: string };
}

/** Starts servers on loopback with their data in a temporary folder. No members means one standalone server. */
export async function startEmbedded({
  members = 1,
  series,
  folder = tmpdir(),
  root,
}: EmbeddedOptions): Promise<Database> {
  // Any supported server will do, so a version other than mongodb-memory-server's default deserves no warning.
  process.env.MONGOMS_SYSTEM_BINARY_VERSION_CHECK ??= 'false';
  const binary = { systemBinary: await findMongod(series) };
  say(`Using MongoDB ${await versionOf(binary.systemBinary)} at ${binary.systemBinary}`);
  const auth = root && { enable: true, customRootName: root.user, customRootPwd: root.password };

  const ofOneServer = (): { dbPath: string; launchTimeout: number } => ({
    dbPath: mkdtempSync(join(folder, 'mongoose-ties-')),
    launchTimeout: LAUNCH_TIMEOUT_MS,
  });

  if (members === 0) {
    const instance = { ...SERVER_OPTIONS, ...ofOneServer() };
    const server = await MongoMemoryServer.create({ binary, instance, auth });
    return asDatabase(server, [server]);
  }

  const replicaSet = await MongoMemoryReplSet.create({
    binary,
    replSet: { ...SERVER_OPTIONS, count: members, ...(auth && { auth }) },
    instanceOpts: Array.from({ length: members }, ofOneServer),
  });
  try {
    if (members > 1) await waitForSecondaries(replicaSet.getUri(), members);
  } catch (error) {
    await replicaSet.stop(DELETING_DATA);
    throw error;
  }
  return asDatabase(replicaSet, replicaSet.servers);
}

function asDatabase(deployment: MongoMemoryServer | MongoMemoryReplSet, servers: MongoMemoryServer[]): Database {
  return {
    members: servers.map((server) => new Member(server)),
    uri: (databaseName = 'ties') => deployment.getUri(databaseName),
    async stop() {
      await deployment.stop(DELETING_DATA);
    },
  };
}

/** A set has a primary before its other members have synced, and until then none of them could take over. */
async function waitForSecondaries(uri: string, members: number): Promise<void> {
  const client = new mongo.MongoClient(uri);
  try {
    const writeConcern = { w: members, wtimeout: LAUNCH_TIMEOUT_MS };
    await client.db('admin').command({ appendOplogNote: 1, data: { ready: true }, writeConcern });
  } finally {
    await client.close();
  }
}
