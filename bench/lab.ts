import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import os from 'node:os';
import type { Express } from 'express';
import mongoose, { type Connection } from 'mongoose';
import { startDatabase } from '../support/database';
import type { Database } from '../support/database-types';
import { type Comparison, type Contender, measure } from './measure';
import { formatResult } from './report';

export interface Settings {
  /** How long each comparison is timed. */
  seconds: number;
  /** The larger size of the growth cases. */
  rows: number;
  members: 0 | 1 | 3;
}

/** What a case works with: a server of its own, and the stopwatch. */
export class Lab {
  readonly settings: Settings;
  readonly #database: Database;
  readonly #connections: Connection[] = [];
  readonly #servers: http.Server[] = [];
  readonly #proxies: ChildProcess[] = [];

  private constructor(settings: Settings, database: Database) {
    this.settings = settings;
    this.#database = database;
  }

  static async open(settings: Settings): Promise<Lab> {
    return new Lab(settings, await startDatabase({ members: settings.members }));
  }

  /** Each call opens another connection, so that one database can have models of one name with and without plugins. */
  async connect(databaseName = 'bench'): Promise<Connection> {
    const connection = await mongoose.createConnection(this.#database.uri(databaseName)).asPromise();
    this.#connections.push(connection);
    return connection;
  }

  /** Connects to the primary through a proxy that adds about a millisecond to each round trip. */
  async connectWithDelay(databaseName = 'bench'): Promise<Connection> {
    const direct = await this.connect(databaseName);
    const { primary = `${direct.host}:${String(direct.port)}` } = (await direct
      .getClient()
      .db()
      .command({ hello: 1 })) as { primary?: string };
    const proxy = fork(require.resolve('./delay-proxy'), primary.split(/:(?=\d+$)/), { execArgv: [] });
    this.#proxies.push(proxy);
    const [port] = (await once(proxy, 'message')) as [number];
    const uri = this.#database
      .uri(databaseName)
      .replace(/^[^/]+\/\/(?<user>[^/]*@)?[^/]+/, `mongodb://$<user>127.0.0.1:${String(port)}`);
    const connection = await mongoose.createConnection(uri, { directConnection: true }).asPromise();
    this.#connections.push(connection);
    return connection;
  }

  /**
   * Serves an application, and gives a contender that requests `/`. The body stays unparsed, to keep the client cheap.
   */
  async serve(name: string, app: Express): Promise<Contender<Buffer>> {
    const server = http.createServer({ keepAliveTimeout: 0 }, app).listen(0, '127.0.0.1');
    this.#servers.push(server);
    await once(server, 'listening');
    const origin = { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
    const agent = new http.Agent({ keepAlive: true });
    const run = (): Promise<Buffer> =>
      new Promise((resolve, reject) => {
        const request = http.get({ ...origin, agent }, (response) => {
          const chunks: Buffer[] = [];
          response.on('data', (chunk: Buffer) => chunks.push(chunk));
          response.on('end', () => {
            if (response.statusCode === 200) resolve(Buffer.concat(chunks));
            else reject(new Error(`${name} answered ${String(response.statusCode)}.`));
          });
        });
        request.on('error', reject);
      });
    return { name, run };
  }

  async compare<Output>(comparison: Comparison<Output>): Promise<void> {
    const clients = this.#connections.map((connection) => connection.getClient());
    const result = await measure(comparison, this.settings.seconds, clients);
    console.log(`\n${formatResult(result)}`);
    process.send?.(result);
  }

  async describe(): Promise<string> {
    const client = new mongoose.mongo.MongoClient(this.#database.uri());
    const { version } = await client.db().admin().buildInfo();
    const { hosts } = (await client.db().admin().command({ hello: 1 })) as { hosts?: string[] };
    await client.close();
    return [
      `MongoDB ${String(version)} ${hosts ? `with ${String(hosts.length)} members` : 'standalone'}`,
      `Mongoose ${mongoose.version}`,
      `Node ${process.versions.node}`,
      `${String(os.availableParallelism())} cores of ${os.cpus()[0]?.model ?? 'an unknown CPU'}`,
      `load ${os.loadavg()[0]?.toFixed(1) ?? 'unknown'}`,
    ].join(', ');
  }

  async close(): Promise<void> {
    for (const server of this.#servers) server.close().closeAllConnections();
    for (const connection of this.#connections) await connection.destroy();
    for (const proxy of this.#proxies) proxy.kill();
    await this.#database.stop();
  }
}
