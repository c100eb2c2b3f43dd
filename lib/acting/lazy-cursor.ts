import type { mongo } from 'mongoose';
import { cannotJudge } from '../core/actor';
import { reportFailure } from '../core/config';
import type { Dictionary } from '../core/values';

/** The driver's cursor for a judged command, and what has to be done to its rows before they are handed on. */
export interface Opened {
  cursor: mongo.AbstractCursor<Dictionary>;
  finish?: (rows: readonly Dictionary[]) => Promise<void>;
}

/**
 * Stands in for the driver's cursor, which Mongoose wants at once. The real one is opened at the first read, when the
 * command has been judged. It has the methods that Mongoose calls, and no other way to the rows.
 */
export class LazyCursor {
  readonly #open: () => Promise<Opened>;
  readonly #flags: Parameters<mongo.AbstractCursor['addCursorFlag']>[] = [];
  #opening: Promise<Opened> | undefined;
  #isClosed = false;
  /** The rest of the present batch, last row first. */
  #rows: Dictionary[] = [];
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(open: () => Promise<Opened>) {
    this.#open = open;
  }

  #opened(): Promise<Opened> {
    return (this.#opening ??= this.#open().then((opened) => {
      for (const flag of this.#flags) opened.cursor.addCursorFlag(...flag);
      return opened;
    }));
  }

  async toArray(): Promise<Dictionary[]> {
    const { cursor, finish } = await this.#opened();
    const rows = await cursor.toArray();
    await finish?.(rows);
    return [...this.#rows.splice(0).reverse(), ...rows];
  }

  next(): Promise<Dictionary | null> {
    const read = this.#lastRead.then(() => this.#next());
    this.#lastRead = read.catch(() => undefined);
    return read;
  }

  /** Rows are masked a batch at a time, so that a cursor does not cost a query for each. */
  async #next(): Promise<Dictionary | null> {
    if (this.#rows.length === 0 && !this.#isClosed) {
      const { cursor, finish } = await this.#opened();
      const first = await cursor.next();
      const rows = first ? [first, ...cursor.readBufferedDocuments()] : [];
      await finish?.(rows);
      this.#rows = rows.reverse();
    }
    return this.#rows.pop() ?? null;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#rows = [];
    await (await this.#opening?.catch(() => undefined))?.cursor.close();
  }

  rewind(): void {
    // Nobody waits for this, and the rows of the old cursor are no longer wanted.
    this.close().catch(reportFailure);
    [this.#opening, this.#isClosed] = [undefined, false];
  }

  addCursorFlag(...flag: Parameters<mongo.AbstractCursor['addCursorFlag']>): this {
    this.#flags.push(flag);
    return this;
  }

  explain(): never {
    throw cannotJudge('explain()');
  }
}
