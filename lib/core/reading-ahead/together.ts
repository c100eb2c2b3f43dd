// A busy server starts many checks in one turn of its event loop, and each reads a few grants, roles and folders by
// their keys. Such reads wait for the end of the turn, and go as one query. Nobody joins a query that has been sent, so
// each check still reads what was written before it began.

import timers from 'node:timers/promises';
import type { Connection } from 'mongoose';
import type { Context } from '../db/context';
import { shared } from '../shared-state';
import { sizes } from '../sizes';

/** A way to read rows by their keys. */
export interface KeyedRead<Item, Row> {
  /** Reads of one name on one connection are joined, so it has to tell all that `find` depends on. */
  name: string;
  find: (items: Item[], limit: number) => Promise<Row[]>;
  keyOf: (row: Row) => string | undefined;
}

export interface KeyedRow<Row> {
  key: string;
  row: Row;
}

interface Batch<Item, Row> {
  wanted: Map<string, Item>;
  /** The most rows that its callers take between them. */
  most: number;
  rows?: Promise<KeyedRow<Row>[] | undefined>;
}

/** Taken now, so that a check does not hang in an application's test that fakes the timers. */
const endOfTurn = timers.setImmediate;

const waiting = shared('reads waiting to be sent', () => new WeakMap<Connection, Map<string, unknown>>());

async function send<Item, Row>(
  { find, keyOf }: KeyedRead<Item, Row>,
  { wanted, most }: Batch<Item, Row>,
): Promise<KeyedRow<Row>[] | undefined> {
  const rows = await find([...wanted.values()], most + 1);
  return rows.length > most ? undefined : rows.map((row) => ({ key: keyOf(row) ?? '', row }));
}

function openBatch<Item, Row>(connection: Connection, read: KeyedRead<Item, Row>): Batch<Item, Row> {
  const batches = waiting.get(connection) ?? new Map<string, unknown>();
  const open = batches.get(read.name) as Batch<Item, Row> | undefined;
  if (open && open.wanted.size < sizes.mostAhead) return open;
  const batch: Batch<Item, Row> = { wanted: new Map(), most: 0 };
  waiting.set(connection, batches.set(read.name, batch));
  batch.rows = endOfTurn().then(() => {
    if (batches.get(read.name) === batch) batches.delete(read.name);
    return send(read, batch);
  });
  return batch;
}

/**
 * All the rows of some keys, or `undefined` if there were too many. Other calls may get the same row objects.
 * @param wanted By key, what `find` needs to ask for each.
 */
export async function readTogether<Item, Row>(
  context: Context,
  read: KeyedRead<Item, Row>,
  wanted: ReadonlyMap<string, Item>,
  most: number,
): Promise<KeyedRow<Row>[] | undefined> {
  // A session has a view of its own.
  const batch: Batch<Item, Row> = context.session
    ? { wanted: new Map(), most: 0 }
    : openBatch(context.connection, read);
  for (const [key, item] of wanted) batch.wanted.set(key, item);
  batch.most += most;
  const rows = (await (batch.rows ?? send(read, batch)))?.filter(({ key }) => wanted.has(key));
  return rows && rows.length <= most ? rows : undefined;
}
