// How deleting documents removes their ties.
//
// MongoDB does not say which documents a delete removed. So the ids that match the filter are read first, a batch at a
// time. A query is then limited to those ids (`queries.ts`), while a `bulkWrite` runs as it is (`bulk-write.ts`).
// Unless exactly those were deleted, a second read shows which are gone. Each kind of tie then removes its rows for
// them through its `Cleaner`. Before anything is deleted, a cleaner may veto the whole call.
import type { mongo } from 'mongoose';
import { type Context, inTransaction } from '../db/context';
import { driverCollectionOf, readOptions } from '../db/driver';
import { readingInBatches } from '../db/retries';
import { followUp } from '../db/steps';
import type { AnyModel } from '../mongoose/any-types';
import { discriminatorKeyOf } from '../mongoose/models';
import { withClause } from '../narrowing/filters';
import { type Identity, type Ref, refOfRow } from '../subjects/refs';
import { goneAmong } from '../subjects/stored-documents';
import type { Dictionary, Filter } from '../values';

/** What one tie does about deleted documents. */
export interface Cleaner {
  /** Whether `assertDeletable` can refuse a delete on this model. If not, the reads for it are skipped. */
  mayVeto?: (model: AnyModel) => boolean;
  /** Throws to refuse the whole delete. `alsoDeleted` tells which documents of the same model it also removes. */
  assertDeletable?: (
    context: Context,
    subjects: Ref[],
    alsoDeleted: (others: Identity[]) => Promise<Set<string>>,
  ) => Promise<void>;
  cleanUp: (context: Context, subjects: Ref[]) => Promise<void>;
}

export type SelectionOptions = Pick<
  mongo.FindOptions,
  'session' | 'collation' | 'hint' | 'let' | 'sort' | 'limit' | 'maxTimeMS'
>;

/** The documents that a delete command is aimed at. */
export interface Selection {
  filter: Filter;
  options: SelectionOptions;
}

/** One call that deletes documents of one model, with the clean-up of their ties. */
export class Deletion {
  readonly #cleaners: readonly Cleaner[];
  readonly #model: AnyModel;
  readonly #context: Context;

  constructor(cleaners: readonly Cleaner[], model: AnyModel, context: Context) {
    this.#cleaners = cleaners;
    this.#model = model;
    this.#context = context;
  }

  /**
   * The ids of the selected documents, in batches. It uses the driver, since a find hook may hide documents that the
   * delete still removes.
   */
  async *matches({
    filter,
    options: { collation, hint, sort, limit, maxTimeMS, let: variables },
  }: Selection): AsyncGenerator<Dictionary[]> {
    const collection = await driverCollectionOf(this.#model);
    const projection = { _id: 1, [discriminatorKeyOf(this.#model)]: 1 };
    const options = { ...readOptions(this.#context), projection, collation, hint, sort, limit, maxTimeMS };
    yield* readingInBatches(this.#context, (more) => collection.find(filter, { ...options, ...more, let: variables }));
  }

  async first(selection: Selection): Promise<Dictionary[]> {
    for await (const rows of this.matches({ ...selection, options: { ...selection.options, limit: 1 } })) return rows;
    return [];
  }

  async assertNoVeto(selections: readonly Selection[]): Promise<void> {
    // The first cleaner is asked last, since its veto leaves a mark that another's refusal would not take off.
    const vetoers = this.#cleaners.filter((cleaner) => cleaner.mayVeto?.(this.#model)).reverse();
    if (vetoers.length === 0) return;
    const alsoDeleted = async (others: Identity[]): Promise<Set<string>> => {
      const keys = new Set<string>();
      const theirs = { _id: { $in: others.map(({ id }) => id) } };
      for (const { filter, options } of selections) {
        for await (const rows of this.matches({ filter: withClause(filter, theirs), options })) {
          for (const { key } of this.#subjects(rows)) keys.add(key);
        }
      }
      return keys;
    };
    for (const selection of selections) {
      for await (const rows of this.matches(selection)) {
        for (const cleaner of vetoers)
          await cleaner.assertDeletable?.(this.#context, this.#subjects(rows), alsoDeleted);
      }
    }
  }

  /**
   * Sends a delete. If it fails, the ties are cleaned up all the same, since it may have removed some of the rows, as
   * when its write concern times out.
   */
  async attempt<Result>(rows: readonly Dictionary[][], write: () => Result): Promise<Awaited<Result>> {
    try {
      return await write();
    } catch (error) {
      if (!inTransaction(this.#context)) for (const batch of rows) await this.cleanUp(batch);
      throw error;
    }
  }

  /**
   * Removes the ties of those rows that are now gone.
   * @param deleted How many of the rows the delete is known to have removed.
   */
  async cleanUp(rows: readonly Dictionary[], deleted?: number): Promise<void> {
    let gone = this.#subjects(rows);
    if (deleted === 0 || gone.length === 0) return;
    await followUp(this.#context, async () => {
      if (deleted !== rows.length) gone = await goneAmong(this.#context, this.#model, gone);
      if (gone.length === 0) return;
      for (const cleaner of this.#cleaners) await followUp(this.#context, () => cleaner.cleanUp(this.#context, gone));
    });
  }

  #subjects(rows: readonly Dictionary[]): Ref[] {
    return rows.flatMap((row) => refOfRow(this.#model, row) ?? []);
  }
}
