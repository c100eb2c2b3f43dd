import type { Context } from '../db/context';
import { driverCollectionOf, readOptions } from '../db/driver';
import { reading } from '../db/retries';
import type { AnyModel } from '../mongoose/any-types';
import { storedTypeOf } from '../mongoose/models';
import { type IdList, idsInRow, idTestOf } from '../narrowing/id-lists';
import { sizes } from '../sizes';
import { comparableId, idOfComparable } from '../subjects/ids';
import { type Identity, type Ref, refOfRow } from '../subjects/refs';
import { type Dictionary, type Filter, unique } from '../values';

/** One of the application's documents, with the ids at each path that was read. */
export interface Fetched {
  record: Ref;
  row: Dictionary;
  ids: Map<string, string[] | undefined>;
}

/** One `find`. */
interface Read {
  paths: readonly string[];
  /** Whether it has given all that it was asked for. */
  isWhole: Promise<boolean>;
}

/** The documents of one model that have one id at one path, such as the folders whose parent is `travel`. */
interface Shelf {
  read: Read;
  documents: Fetched[];
}

/** What a list has asked of one model, so that a hint can ask the same next time. */
export interface Demand {
  paths: Set<string>;
  /** By path. */
  ids: Map<string, Set<string>>;
  /** How many documents were found in all, here or by a query. */
  found: number;
}

function shelfKey(type: string, path: string, id: string): string {
  return `${type}\0${path}\0${id}`;
}

export function listOfRecords(records: readonly Identity[]): IdList {
  return { path: '_id', ids: new Set(records.map(({ id }) => comparableId(id))) };
}

/**
 * What one check or one list has read before it was needed. The reads in `stored-documents.ts` look here first, and
 * query unless all that they want is here. It lives no longer than that one call, so nothing in it is older.
 */
export class ReadAhead {
  readonly demands = new Map<AnyModel, Demand>();
  readonly #context: Context;
  readonly #shelves = new Map<string, Shelf>();
  readonly #others = new Map<string, Promise<unknown>>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Whether a record has been asked for by its id. It may still be on its way. */
  has({ type, id }: Identity): boolean {
    return this.#shelves.has(shelfKey(type, '_id', comparableId(id)));
  }

  /** Reads, in one query, some paths of the documents that are in any of the lists and have not been asked for yet. */
  async read(model: AnyModel, lists: readonly IdList[], wanted: readonly string[]): Promise<void> {
    const type = storedTypeOf(model);
    const shelves = new Map<string, Fetched[]>();
    const branches = lists.flatMap(({ path, ids }) => {
      const $in = [...ids].flatMap((id) =>
        this.#shelves.has(shelfKey(type, path, id)) ? [] : (idOfComparable(id) ?? []),
      );
      for (const id of $in) shelves.set(shelfKey(type, path, comparableId(id)), []);
      return $in.length > 0 ? [{ [path]: { $in } }] : [];
    });
    const [first, second] = branches;
    if (!first) return;
    const listed = lists.map(({ path }) => path);
    const paths = unique(['_id', ...listed, ...wanted]);

    const shelve = (row: Dictionary): boolean => {
      const record = refOfRow(model, row);
      const ids = new Map(paths.map((path) => [path, idsInRow(row, path)]));
      if (!record || listed.some((path) => !ids.get(path))) return false;
      const document = { record, row, ids };
      for (const path of listed)
        for (const id of ids.get(path) ?? []) shelves.get(shelfKey(type, path, id))?.push(document);
      return true;
    };
    const rows = this.#find(model, second ? { $or: branches } : first, paths);
    const read = { paths, isWhole: rows.then((all) => all.length <= sizes.mostAhead && all.every(shelve)) };
    for (const [key, documents] of shelves) this.#shelves.set(key, { read, documents });
    await read.isWhole;
  }

  async #find(model: AnyModel, filter: Filter, paths: readonly string[]): Promise<Dictionary[]> {
    const collection = await driverCollectionOf(model);
    const projection = Object.fromEntries(paths.map((path) => [path, 1]));
    const options = { ...readOptions(this.#context), projection, limit: sizes.mostAhead + 1 };
    return reading(this.#context, () => collection.find(filter, options).toArray());
  }

  /** The documents in any of the lists, if all of them were read with these paths. */
  async documentsIn(
    model: AnyModel,
    lists: readonly IdList[],
    paths: readonly string[],
  ): Promise<Fetched[] | undefined> {
    const type = storedTypeOf(model);
    const shelves: Shelf[] = [];
    for (const { path, ids } of lists) {
      for (const id of ids) {
        const shelf = this.#shelves.get(shelfKey(type, path, id));
        if (!shelf) return undefined;
        shelves.push(shelf);
      }
    }
    for (const read of unique(shelves.map((shelf) => shelf.read))) {
      if (!paths.every((path) => read.paths.includes(path)) || !(await read.isWhole)) return undefined;
    }
    return unique(shelves.flatMap(({ documents }) => documents));
  }

  /**
   * The documents that match a filter, if it is only lists of ids and what was read is enough to tell.
   * @param among Only these are in question. Without them, what is asked is noted in `demands`.
   */
  async matching(model: AnyModel, filter: Filter, among?: readonly Identity[]): Promise<Ref[] | undefined> {
    if (among && !among.every((record) => this.has(record))) return undefined;
    const test = idTestOf(filter);
    const lists = among ? [listOfRecords(among)] : test?.within;
    if (!test || !lists) return undefined;
    if (!among) this.#noteDemand(model, lists, test.paths);
    const documents = await this.documentsIn(model, lists, test.paths);
    if (!documents?.every(({ ids }) => test.paths.every((path) => ids.get(path)))) return undefined;
    return documents.filter(({ ids }) => test.passes((path) => ids.get(path) ?? [])).map(({ record }) => record);
  }

  #demandOn(model: AnyModel): Demand {
    const demand = this.demands.get(model) ?? { paths: new Set(), ids: new Map(), found: 0 };
    this.demands.set(model, demand);
    return demand;
  }

  #noteDemand(model: AnyModel, lists: readonly IdList[], paths: readonly string[]): void {
    const demand = this.#demandOn(model);
    for (const path of paths) demand.paths.add(path);
    for (const { path, ids } of lists) demand.ids.set(path, new Set([...(demand.ids.get(path) ?? []), ...ids]));
  }

  noteFound(model: AnyModel, count: number): void {
    this.#demandOn(model).found += count;
  }

  /** For any other read that can start early: it is sent once, and all who ask by this key get its result. */
  once<Result>(key: string, read: () => Promise<Result>): Promise<Result> {
    const result = (this.#others.get(key) as Promise<Result> | undefined) ?? read();
    this.#others.set(key, result);
    return result;
  }
}

/** A context for one check or one list. Do not keep it longer, and do not write with it. */
export function withReadAhead(context: Context): Context & { ahead: ReadAhead } {
  return { ...context, ahead: context.ahead ?? new ReadAhead(context) };
}
