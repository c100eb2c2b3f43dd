import type { Connection } from 'mongoose';
import { type Context, withoutSession } from './context';

const MAX_AGE_MS = 5000;

/** A small value for each connection that may be five seconds old. Callers share one load, and no failure is kept. */
export class RecentValue<Value> {
  readonly #load: (context: Context) => Promise<Value>;
  #entries = new WeakMap<Connection, { expires: number; value: Promise<Value> }>();

  constructor(load: (context: Context) => Promise<Value>) {
    this.#load = load;
  }

  get(connection: Connection): Promise<Value> {
    const now = performance.now();
    const known = this.#entries.get(connection);
    if (known && now < known.expires) return known.value;
    const entry = { expires: now + MAX_AGE_MS, value: this.#load(withoutSession(connection)) };
    this.#entries.set(connection, entry);
    entry.value.catch(() => (entry.expires = 0));
    return entry.value;
  }

  /** Makes a change hold at once in this process, where several connections may share the database. */
  forget(): void {
    this.#entries = new WeakMap();
  }
}
