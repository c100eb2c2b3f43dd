import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { MongoMemoryServer } from 'mongodb-memory-server';

/** One mongod of an embedded database, for tests that take servers away and bring them back. */
export class Member {
  /** The address as the replica set names it, such as `127.0.0.1:40123`. */
  readonly host: string;
  readonly #server: MongoMemoryServer;

  constructor(server: MongoMemoryServer) {
    this.host = new URL(server.getUri()).host;
    this.#server = server;
  }

  /** The running mongod, or `undefined` while it is down. */
  get process(): ChildProcess | undefined {
    return this.#server.instanceInfo?.instance.mongodProcess;
  }

  get isPrimary(): boolean {
    return this.#server.instanceInfo?.instance.isInstancePrimary ?? false;
  }

  /** Ends the process with SIGKILL, as a crash would. Its data stays for `restart`. */
  async kill(): Promise<void> {
    const mongod = this.process;
    if (mongod) {
      // The child is unreferenced, so Node could otherwise exit while this waits.
      mongod.ref();
      mongod.kill('SIGKILL');
      await once(mongod, 'close');
    }
    await this.#server.stop({ doCleanup: false });
  }

  /** Starts the member again with the same port and data, after a clean shutdown if it is still up. */
  async restart(): Promise<void> {
    await this.#server.stop({ doCleanup: false });
    await this.#server.start(true);
  }
}
