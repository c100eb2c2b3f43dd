import type { Connection } from 'mongoose';
import { type Context, withoutSession } from './context';

const MAX_AGE_MS = 5000;

/** A small value for each connection that may be five seconds old. Callers share one load, and no failure is kept. */
export class TtlCache<Value> {
  readonly #load: (context: Context) => Promise<Value>;
  #byConnection = new WeakMap<Connection, { expires: number; value: Promise<Value> }>();

  constructor(load: (context: Context) => Promise<Value>) {
    this.#load = load;
  }

  get(connection: Connection): Promise<Value> {
    const now = performance.now();
    const known = this.#byConnection.get(connection);
    if (known && now < known.expires) return known.value;
    const cached = { expires: now + MAX_AGE_MS, value: this.#load(withoutSession(connection)) };
    this.#byConnection.set(connection, cached);
    cached.value.catch(() => (cached.expires = 0));
    return cached.value;
  }

  /** Makes a change hold at once in this process, where several connections may share the database. */
  clear(): void {
    this.#byConnection = new WeakMap();
  }
}
