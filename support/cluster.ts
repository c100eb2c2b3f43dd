import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mongo } from 'mongoose';
import { fetchCondaMongod } from './conda';
import type { Series } from './database-types';
import { findOnPath, freePort, isExecutable, say, versionOf } from './programs';

const LAUNCH_TIMEOUT_MS = 120_000;

export type Shard = 'one' | 'two';

/** Two shards behind a `mongos`. The balancer is off, so a range moves only when it is told to. */
export interface Cluster {
  uri(databaseName?: string): string;
  /** Connected to the `mongos`. */
  readonly router: mongo.MongoClient;
  /** Connected straight to each shard, for fail points and the profiler. */
  readonly shards: Readonly<Record<Shard, mongo.MongoClient>>;
  stop(): Promise<void>;
}

/** The folder with a mongod and a mongos of exactly this series: the machine's own, or else conda-forge's. */
async function findPrograms(series: Series): Promise<string> {
  for (const own of [process.env.MONGOMS_SYSTEM_BINARY, findOnPath('mongod')]) {
    const mongos = own && path.join(path.dirname(own), 'mongos');
    if (mongos && isExecutable(mongos) && (await versionOf(mongos)).startsWith(series)) return path.dirname(mongos);
  }
  try {
    return path.dirname(await fetchCondaMongod(series));
  } catch (cause) {
    const advice = 'Put them on PATH, or micromamba, mamba or conda to fetch them.';
    throw new Error(`A cluster needs mongod and mongos ${series}. ${advice}`, { cause });
  }
}

/** The processes of one cluster, with their data and logs in one folder. */
class Servers {
  readonly #programs: string;
  readonly #folder: string;
  readonly #processes: ChildProcess[] = [];
  readonly #clients: mongo.MongoClient[] = [];

  constructor(programs: string, folder: string) {
    this.#programs = programs;
    this.#folder = folder;
    process.once('exit', this.#kill);
  }

  async start(program: string, name: string, args: string[]): Promise<{ host: string; client: mongo.MongoClient }> {
    const port = String(await freePort());
    const log = path.join(this.#folder, `${name}.log`);
    const common = ['--bind_ip=127.0.0.1', `--port=${port}`, `--logpath=${log}`, '--nounixsocket'];
    const all = [...common, '--setParameter=enableTestCommands=1', ...args];
    const child = spawn(path.join(this.#programs, program), all, { stdio: 'ignore' });
    this.#processes.push(child);

    const host = `127.0.0.1:${port}`;
    const options = { directConnection: true, serverSelectionTimeoutMS: LAUNCH_TIMEOUT_MS };
    const client = new mongo.MongoClient(`mongodb://${host}`, options);
    this.#clients.push(client);
    const hasEnded = await Promise.race([client.connect().then(() => false), once(child, 'exit').then(() => true)]);
    if (hasEnded) throw new Error(`${program} ended as it started:\n${(await readFile(log, 'utf8')).slice(-2000)}`);
    return { host, client };
  }

  /** Starts a replica set of one member, and gives its address as `mongos` wants it. */
  async startSet(name: string, args: string[]): Promise<{ address: string; client: mongo.MongoClient }> {
    const data = path.join(this.#folder, name);
    await mkdir(data);
    const storage = [`--dbpath=${data}`, '--wiredTigerCacheSizeGB=0.25'];
    const { host, client } = await this.start('mongod', name, [...args, `--replSet=${name}`, ...storage]);
    const admin = client.db('admin');
    await admin.command({ replSetInitiate: { _id: name, members: [{ _id: 0, host }] } });
    const deadline = Date.now() + LAUNCH_TIMEOUT_MS;
    while (!(await admin.command({ hello: 1 })).isWritablePrimary) {
      if (Date.now() > deadline) throw new Error(`The replica set ${name} elected no primary.`);
      await sleep(100);
    }
    return { address: `${name}/${host}`, client };
  }

  async stop(): Promise<void> {
    await Promise.all(this.#clients.map((client) => client.close()));
    const running = this.#processes.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
    const ended = running.map((child) => once(child, 'exit'));
    this.#kill();
    await Promise.all(ended);
    process.off('exit', this.#kill);
    await rm(this.#folder, { recursive: true, force: true });
  }

  /** Their data is thrown away, and a clean shutdown of a `mongos` takes 15 seconds. */
  readonly #kill = (): void => {
    for (const child of this.#processes) child.kill('SIGKILL');
  };
}

export async function startCluster(series: Series = '8.0'): Promise<Cluster> {
  const programs = await findPrograms(series);
  say(`Using a cluster of MongoDB ${await versionOf(path.join(programs, 'mongos'))} from ${programs}`);
  const servers = new Servers(programs, await mkdtemp(path.join(tmpdir(), 'ties-cluster-')));
  try {
    const config = await servers.startSet('config', ['--configsvr']);
    // By default a range that has left a shard cannot move back for 15 minutes.
    const shardArgs = ['--shardsvr', '--setParameter=orphanCleanupDelaySecs=1'];
    const [one, two] = [await servers.startSet('one', shardArgs), await servers.startSet('two', shardArgs)];
    const { host, client: router } = await servers.start('mongos', 'mongos', [`--configdb=${config.address}`]);
    for (const { address } of [one, two]) await router.db('admin').command({ addShard: address });
    await router.db('admin').command({ balancerStop: 1 });
    return {
      uri: (databaseName = 'ties') => `mongodb://${host}/${databaseName}`,
      router,
      shards: { one: one.client, two: two.client },
      stop: () => servers.stop(),
    };
  } catch (error) {
    await servers.stop();
    throw error;
  }
}
