import { createHash } from 'node:crypto';
import { mongo } from 'mongoose';
import { fieldError } from '../errors';
import type { Filter } from '../values';

/** A position in a list that is sorted newest first. It stays valid after its own row is deleted. */
export interface Position {
  at: Date;
  id: mongo.ObjectId;
}

/** One page of a list. */
export interface Page<Item> {
  items: Item[];
  /** Pass this as `after` for the next page. `null` at the end. */
  next: string | null;
}

/** Which page to give. */
export interface PageOptions {
  /** 50 by default. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string | null;
}

/** `PageOptions` as they come from a request, not yet checked. */
export type PageInput = Partial<Record<keyof PageOptions, unknown>>;

/** 8 bytes of time, 12 of id and 4 of checksum, which is 32 characters with no spare bits. */
const CURSOR = /^[\w-]{32}$/;

function checksum(position: Buffer): Buffer {
  return createHash('sha256').update(position).digest().subarray(0, 4);
}

function writeCursor({ at, id }: Position): string {
  const position = Buffer.alloc(20);
  position.writeDoubleBE(at.getTime());
  position.set(id.id, 8);
  return Buffer.concat([position, checksum(position)]).toString('base64url');
}

export function readCursor(cursor: unknown): Position | undefined {
  if (cursor == null) return undefined;
  if (typeof cursor === 'string' && CURSOR.test(cursor)) {
    const bytes = Buffer.from(cursor, 'base64url');
    const at = new Date(bytes.readDoubleBE());
    if (checksum(bytes.subarray(0, 20)).equals(bytes.subarray(20)) && !Number.isNaN(at.getTime())) {
      return { at, id: new mongo.ObjectId(bytes.toString('hex', 8, 20)) };
    }
  }
  throw fieldError('after', '"after" is not a cursor. Pass the "next" of the page before, unchanged.');
}

/** Matches the rows that come after a position, in the order `created_at`, `idField`, both descending. */
export function rowsAfter(position: Position | undefined, idField: '_id' | 'id'): Filter {
  if (!position) return {};
  return {
    created_at: { $lte: position.at },
    $or: [{ created_at: { $lt: position.at } }, { [idField]: { $lt: position.id } }],
  };
}

/** Makes a page from up to `limit + 1` rows: the extra one shows that there is a next page. */
export function toPage<Row, Item>(
  rows: readonly Row[],
  limit: number,
  positionOf: (row: Row) => Position,
  itemOf: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map(itemOf),
    next: last === undefined ? null : writeCursor(positionOf(last)),
  };
}
