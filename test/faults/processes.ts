import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import mongoose, { type Connection, type ConnectOptions } from 'mongoose';
import { startDatabase } from '../../support/database';
import type { Database, DatabaseOptions } from '../../support/database-types';
import { defer } from '../support';

/** Only a hang reaches this. No test here passes or fails by its speed. */
export const PATIENCE_MS = 30 * 60_000;

const RETRY_FOR_MS = 3 * 60_000;

/** Repeats `attempt` until it stops throwing, and at last throws what it threw. */
export async function eventually<Result>(attempt: () => Result | PromiseLike<Result>): Promise<Result> {
  const deadline = performance.now() + RETRY_FOR_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await sleep(100);
    }
  }
}

/** Servers that a test may kill, so never the one that `MONGODB_URI` names. */
export async function startOwnDatabase(options: DatabaseOptions): Promise<Database> {
  const { MONGODB_URI } = process.env;
  delete process.env.MONGODB_URI;
  try {
    const database = await startDatabase(options);
    defer(async () => {
      // Their data is thrown away, and a member that shuts down cleanly first waits for the others.
      await Promise.all(database.members.map((member) => member.kill()));
      await database.stop();
    });
    return database;
  } finally {
    if (MONGODB_URI !== undefined) process.env.MONGODB_URI = MONGODB_URI;
  }
}

export function connect(uri: string, options?: ConnectOptions): Promise<Connection> {
  const connection = mongoose.createConnection(uri, { serverSelectionTimeoutMS: RETRY_FOR_MS, ...options });
  defer(() => connection.destroy());
  return connection.asPromise();
}

/** A process that runs a file which calls `serve`. It is killed after the test or suite that started it. */
export class Child<Question, Answer> {
  /** Settles once the process has ended and all that it had sent is read. */
  readonly ended: Promise<unknown>;
  readonly #process: ChildProcess;
  readonly #waiting = new Map<number, { resolve: (answer?: Answer) => void; reject: (error: Error) => void }>();
  #asked = 0;

  constructor(file: string, args: string[]) {
    this.#process = fork(require.resolve(file), args, { execArgv: ['--require', 'tsx/cjs', '--expose-gc'] });
    this.#process.on('message', ([number, answer]: [number, Answer]) => {
      this.#waiting.get(number)?.resolve(answer);
      this.#waiting.delete(number);
    });
    this.ended = once(this.#process, 'close').then(([code, signal]) => {
      for (const { resolve, reject } of this.#waiting.values()) {
        if (this.killed) resolve();
        else reject(new Error(`${file} ended by itself, with ${signal ?? code}.`));
      }
    });
    defer(() => this.kill());
  }

  get killed(): boolean {
    return this.#process.killed;
  }

  /** Gives `undefined` if the process is killed before it answers, and rejects if it crashes. */
  ask(question: Question): Promise<Answer | undefined> {
    return new Promise((resolve, reject) => {
      const number = this.#asked++;
      this.#waiting.set(number, { resolve, reject });
      this.#process.send([number, question], (error) => {
        if (error && !this.killed) reject(error);
      });
    });
  }

  async kill(): Promise<void> {
    this.#process.kill('SIGKILL');
    await this.ended;
  }
}
