import type { Connection } from 'mongoose';
import { type Context, withoutSession } from './context';

const USUAL_MAX_AGE_MS = 5000;

/**
 * Caches one value for each connection for a short time. Concurrent callers share a load. A failed load is not kept.
 */
export class TtlCache<Value> {
  readonly #load: (context: Context) => Promise<Value>;
  #byConnection = new WeakMap<Connection, { loadedAt: number; value: Promise<Value> }>();

  constructor(load: (context: Context) => Promise<Value>) {
    this.#load = load;
  }

  get(connection: Connection, maxAgeMs = USUAL_MAX_AGE_MS): Promise<Value> {
    const now = performance.now();
    const known = this.#byConnection.get(connection);
    if (known && now - known.loadedAt < maxAgeMs) return known.value;
    const cached = { loadedAt: now, value: this.#load(withoutSession(connection)) };
    this.#byConnection.set(connection, cached);
    cached.value.catch(() => (cached.loadedAt = -Infinity));
    return cached.value;
  }

  /** Clears the values of all connections, since several of them may use the database that was changed. */
  clear(): void {
    this.#byConnection = new WeakMap();
  }
}
