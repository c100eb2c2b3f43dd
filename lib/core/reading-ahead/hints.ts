// A check reads a user's grants, then her team's, then its department's: each level waits for the one before. A hint
// remembers which rows were needed last time, so that the next check can read them all at once.
//
// A hint says only what to read. Every row is still read afresh, and one that no hint names is queried for. So a hint
// may be wrong or gone without changing an answer, and no writer has to keep it true.

import { LRUCache } from 'lru-cache';
import type { Connection } from 'mongoose';
import { shared } from '../shared-state';
import { sizes } from '../sizes';
import { type Identity, subjectKey, subjectOfKey } from '../subjects/refs';

const BYTES_AT_MOST = 16_000_000;
const BYTES_OF_ONE_AT_MOST = 100_000;

/** What the cache itself needs for an entry. */
const BYTES_PER_ENTRY = 200;

/**
 * The hints of all databases, so that one bound holds however many there are. They are kept as JSON: its size is known,
 * and it holds on to no connection, nor to the buffer that an id was read from.
 */
export const allHints = shared(
  'hints',
  () =>
    new LRUCache<string, string>({
      maxSize: BYTES_AT_MOST,
      maxEntrySize: BYTES_OF_ONE_AT_MOST,
      sizeCalculation: (json, key) => BYTES_PER_ENTRY + Buffer.byteLength(key) + Buffer.byteLength(json),
    }),
);

/** One kind of hint, such as "the roles that a holder had". A value has to survive JSON. */
export class Hints<Value> {
  readonly #kind: string;

  constructor(kind: string) {
    this.#kind = kind;
  }

  #keyOf({ host, port, name }: Connection, about: string): string {
    return `${this.#kind}\n${host}:${String(port)}/${name}\n${about}`;
  }

  get(connection: Connection, about: string): Value | undefined {
    const json = allHints.get(this.#keyOf(connection, about));
    return json === undefined ? undefined : (JSON.parse(json) as Value);
  }

  /** `undefined` forgets it. */
  set(connection: Connection, about: string, value: Value | undefined): void {
    const key = this.#keyOf(connection, about);
    if (value === undefined) allHints.delete(key);
    else allHints.set(key, JSON.stringify(value));
  }
}

/** Hints that lead from one subject to others: from a folder to its parent, or from a member to her groups. */
export class Trail {
  readonly #next: Hints<string[]>;

  constructor(kind: string) {
    this.#next = new Hints(kind);
  }

  /** @param from The key of a subject. */
  note(connection: Connection, from: string, next: readonly Identity[]): void {
    const isWorthKeeping = next.length > 0 && next.length <= sizes.mostAhead;
    this.#next.set(connection, from, isWorthKeeping ? next.map(subjectKey) : undefined);
  }

  /**
   * Adds to some subjects those that they led to last time, those that these led to, and so on up to `sizes.mostAhead`.
   * @param found By subject key.
   */
  follow(connection: Connection, found: Map<string, Identity>): void {
    for (const from of found.keys()) {
      for (const key of this.#next.get(connection, from) ?? []) {
        if (found.size >= sizes.mostAhead) return;
        const subject = found.get(key) ?? subjectOfKey(key);
        if (subject) found.set(key, subject);
      }
    }
  }
}
