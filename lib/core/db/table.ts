import { mongo } from 'mongoose';
import { BATCH_SIZE, batchesFrom } from '../batches';
import { config } from '../config';
import type { Collections } from '../config-types';
import { assertCommitsAreSeen } from '../mongoose/internals';
import { NO_COLLATION } from '../narrowing/collation';
import { type Dictionary, type Filter, toList } from '../values';
import { type Context, inTransaction } from './context';
import { collectionOf, readOptions } from './driver';
import { declareIndexes, ensureIndexes } from './indexes';
import { isDuplicateKey, isFailover, retrying } from './retries';

/** An update document or an update pipeline. */
export type Update = Dictionary | Dictionary[];

export interface RowUpdate {
  filter: Filter;
  update: Update;
  upsert?: boolean;
}

export type FindOptions = Pick<mongo.FindOptions, 'projection' | 'sort' | 'limit'>;

/** The options of every command. Ids are compared exactly, even if the collection was created with a collation. */
function commandOptions({ session }: Context): Pick<mongo.CommandOperationOptions, 'session' | 'collation'> {
  return { session, collation: NO_COLLATION };
}

export function rowReadOptions(context: Context): ReturnType<typeof readOptions> & ReturnType<typeof commandOptions> {
  return { ...readOptions(context), collation: NO_COLLATION };
}

/** One of the library's collections. Every command on it gets its session, concerns, indexes and retries here. */
export class Table<Row extends object> {
  readonly #key: keyof Collections;

  constructor(key: keyof Collections, indexes: mongo.IndexDescription[]) {
    this.#key = key;
    declareIndexes(key, indexes);
  }

  get name(): string {
    return config().collections[this.#key];
  }

  /**
   * The collection, for a read. In a transaction the indexes are built first, since the read's lock would block that.
   */
  async forReading(context: Context): Promise<mongo.Collection> {
    return inTransaction(context) ? this.#forWriting(context) : collectionOf(context.connection, this.name);
  }

  async #forWriting(context: Context): Promise<mongo.Collection> {
    const { connection } = context;
    await ensureIndexes(connection);
    if (inTransaction(context)) await assertCommitsAreSeen(connection);
    return collectionOf(connection, this.name);
  }

  async find<Found extends object = Row>(context: Context, filter: Filter, options?: FindOptions): Promise<Found[]> {
    const collection = await this.forReading(context);
    return collection.find<Found>(filter, { ...rowReadOptions(context), ...options }).toArray();
  }

  async findOne(context: Context, filter: Filter, options?: FindOptions): Promise<Row | undefined> {
    const [row] = await this.find(context, filter, { ...options, limit: 1 });
    return row;
  }

  async exists(context: Context, filter: Filter): Promise<boolean> {
    return (await this.findOne(context, filter, { projection: { _id: 1 } })) !== undefined;
  }

  async count(context: Context, filter: Filter): Promise<number> {
    const collection = await this.forReading(context);
    return collection.countDocuments(filter, rowReadOptions(context));
  }

  async aggregate<Found extends object>(context: Context, pipeline: Dictionary[]): Promise<Found[]> {
    const collection = await this.forReading(context);
    return collection.aggregate<Found>(pipeline, rowReadOptions(context)).toArray();
  }

  /** The results of a pipeline in batches, for work of any size. */
  async *stream<Found extends object = Row>(
    context: Context,
    pipeline: Dictionary[],
    size = BATCH_SIZE,
  ): AsyncGenerator<Found[]> {
    const collection = await this.forReading(context);
    const options = { ...rowReadOptions(context), batchSize: size, allowDiskUse: true };
    yield* batchesFrom(collection.aggregate<Found>(pipeline, options), size);
  }

  async insert(context: Context, row: Row): Promise<void> {
    const collection = await this.#forWriting(context);
    await collection.insertOne(row, { session: context.session });
  }

  /** Changes one row atomically and gives it as it was before or is after. */
  async change(
    context: Context,
    { filter, update, upsert = false }: RowUpdate,
    state: 'before' | 'after',
  ): Promise<Row | undefined> {
    const collection = await this.#forWriting(context);
    const options = { ...commandOptions(context), upsert, returnDocument: state };
    // Of two racing upserts one may find no row and then lose the insert; its next try finds the winner's row.
    const row = await retrying(context, isDuplicateKey, () => collection.findOneAndUpdate(filter, update, options));
    return (row ?? undefined) as Row | undefined;
  }

  /** Changes many rows, each atomically, in one command. Tells which updates inserted and how many rows changed. */
  async changeEach<Change extends RowUpdate>(
    context: Context,
    changes: readonly Change[],
  ): Promise<{ inserted: Change[]; modified: number }> {
    const outcome = { inserted: [] as Change[], modified: 0 };
    if (changes.length === 0) return outcome;
    const collection = await this.#forWriting(context);
    let pending = changes;
    const tally = ({ upsertedIds, modifiedCount }: mongo.BulkWriteResult): void => {
      outcome.inserted.push(...pending.filter((_, index) => index in upsertedIds));
      outcome.modified += modifiedCount;
    };
    await retrying(context, isDuplicateKey, async () => {
      const writes = pending.map(({ filter, update, upsert = false }) => ({
        updateOne: { filter, update, upsert, collation: NO_COLLATION },
      }));
      try {
        tally(await collection.bulkWrite(writes, { session: context.session, ordered: false }));
      } catch (error) {
        if (error instanceof mongo.MongoBulkWriteError && isDuplicateKey(error)) {
          tally(error.result);
          const failed = new Set(toList(error.writeErrors).map(({ index }) => index));
          pending = pending.filter((_, index) => failed.has(index));
        }
        throw error;
      }
    });
    return outcome;
  }

  /** The driver does not retry this after a failover, so it is retried here and must be idempotent. */
  async changeAll(context: Context, filter: Filter, update: Update): Promise<number> {
    const collection = await this.#forWriting(context);
    const write = (): Promise<mongo.UpdateResult> => collection.updateMany(filter, update, commandOptions(context));
    return (await retrying(context, isFailover, write)).modifiedCount;
  }

  /** Deletes one row atomically and gives it. */
  async remove(context: Context, filter: Filter): Promise<Row | undefined> {
    const collection = await this.#forWriting(context);
    return ((await collection.findOneAndDelete(filter, commandOptions(context))) ?? undefined) as Row | undefined;
  }

  async removeAll(context: Context, filter: Filter): Promise<number> {
    const collection = await this.#forWriting(context);
    const write = (): Promise<mongo.DeleteResult> => collection.deleteMany(filter, commandOptions(context));
    return (await retrying(context, isFailover, write)).deletedCount;
  }
}
