import type { Context } from '../db/context';
import { findPaths } from '../db/find-paths';
import type { AnyModel } from '../mongoose/any-types';
import { storedTypeOf } from '../mongoose/models';
import { type IdList, idsInRow, idTestOf } from '../narrowing/id-lists';
import { sizes } from '../sizes';
import { comparableId, type Id, idOfComparable } from '../subjects/ids';
import { type Identity, type Ref, refOfRow } from '../subjects/refs';
import { type Dictionary, type Filter, unique } from '../values';
import { Demands } from './demands';
import { type KeyedRead, readTogether } from './together';

/** One of the application's documents, as it was read. */
export interface Fetched {
  record: Ref;
  row: Dictionary;
  /** The ids at each path that was read, or `undefined` where it holds something else. */
  ids: Map<string, string[] | undefined>;
}

/** One `find`. */
interface Read {
  paths: readonly string[];
  /** Gives `undefined` if there were too many, or if one could not be put on its shelf. */
  documents: Promise<Fetched[] | undefined>;
}

/** The documents of one model that have one id at one path, such as the folders whose parent is Travel. */
interface Shelf {
  read: Read;
  documents: Fetched[];
}

/** Some ids to look up at one path, by their comparable form. */
interface Asked {
  path: string;
  ids: ReadonlyMap<string, Id>;
}

/** Some paths of all the documents that have one of the ids, or `undefined` if they are too many to read ahead. */
async function findAsked(
  context: Context,
  model: AnyModel,
  asked: readonly Asked[],
  paths: readonly string[],
): Promise<Dictionary[] | undefined> {
  const [first, second] = asked;
  if (first?.path !== '_id' || second) {
    const $or = asked.map(({ path, ids }) => ({ [path]: { $in: [...ids.values()] } }));
    const rows = await findPaths(context, model, { $or }, paths, sizes.mostAhead + 1);
    return rows.length > sizes.mostAhead ? undefined : rows;
  }
  const byId: KeyedRead<Id, Dictionary> = {
    name: JSON.stringify([model.collection.name, paths]),
    find: ($in, limit) => findPaths(context, model, { _id: { $in } }, paths, limit),
    keyOf: (row) => idsInRow(row, '_id')?.[0],
  };
  return (await readTogether(context, byId, first.ids, first.ids.size))?.map(({ row }) => row);
}

export function listOfRecords(records: readonly Identity[]): IdList {
  return { path: '_id', ids: new Set(records.map(({ id }) => comparableId(id))) };
}

/**
 * What one check or one list has read before it was needed. The reads in `stored-documents.ts` look here first, and
 * query unless all that they want is here. It lives no longer than that one call, so nothing in it is older.
 */
export class ReadAhead {
  readonly demands = new Demands();
  /** Set once the call has its answer, so that a walk which it did not need goes no further. */
  isOver = false;
  readonly #context: Context;
  /** By type and path, and then by id. */
  readonly #shelves = new Map<string, Map<string, Shelf>>();
  readonly #others = new Map<string, Promise<unknown>>();

  constructor(context: Context) {
    this.#context = context;
  }

  #shelvesAt(type: string, path: string): Map<string, Shelf> {
    const key = `${type}\0${path}`;
    let shelves = this.#shelves.get(key);
    if (!shelves) this.#shelves.set(key, (shelves = new Map<string, Shelf>()));
    return shelves;
  }

  /** Whether a record has been asked for by its id. It may still be on its way. */
  has({ type, id }: Identity): boolean {
    return this.#shelvesAt(type, '_id').has(comparableId(id));
  }

  /** Reads, in one query, some paths of the documents that are in any of the lists and have not been asked for yet. */
  async read(model: AnyModel, lists: readonly IdList[], wanted: readonly string[]): Promise<Fetched[]> {
    const paths = unique(['_id', ...lists.map(({ path }) => path), ...wanted]);
    const read: Read = { paths, documents: Promise.resolve(undefined) };
    const asked: (Asked & { shelves: Map<string, Shelf> })[] = [];
    for (const list of lists) {
      const [shelves, ids] = [this.#shelvesAt(storedTypeOf(model), list.path), new Map<string, Id>()];
      for (const key of list.ids) {
        const id = shelves.has(key) ? undefined : idOfComparable(key);
        if (id === undefined) continue;
        shelves.set(key, { read, documents: [] });
        ids.set(key, id);
      }
      if (ids.size > 0) asked.push({ path: list.path, ids, shelves });
    }
    if (asked.length === 0) return [];

    const shelve = (row: Dictionary): Fetched | undefined => {
      const record = refOfRow(model, row);
      if (!record) return undefined;
      const document: Fetched = { record, row, ids: new Map() };
      for (const path of paths) document.ids.set(path, idsInRow(row, path));
      for (const { path, ids, shelves } of asked) {
        const own = document.ids.get(path);
        if (!own) return undefined;
        for (const id of own) if (ids.has(id)) shelves.get(id)?.documents.push(document);
      }
      return document;
    };
    read.documents = findAsked(this.#context, model, asked, paths).then((rows) => {
      const documents = rows?.map(shelve);
      return documents?.every((document) => document !== undefined) ? documents : undefined;
    });
    return (await read.documents) ?? [];
  }

  /** The documents in any of the lists, if all of them were read with these paths. */
  async documentsIn(
    model: AnyModel,
    lists: readonly IdList[],
    paths: readonly string[],
  ): Promise<Fetched[] | undefined> {
    const [wanted, reads] = [[] as Shelf[], new Set<Read>()];
    for (const { path, ids } of lists) {
      const shelves = this.#shelvesAt(storedTypeOf(model), path);
      for (const id of ids) {
        const shelf = shelves.get(id);
        if (!shelf) return undefined;
        wanted.push(shelf);
        reads.add(shelf.read);
      }
    }
    for (const read of reads) {
      if (!paths.every((path) => read.paths.includes(path)) || !(await read.documents)) return undefined;
    }
    const byKey = new Map<string, Fetched>();
    for (const { documents } of wanted) for (const document of documents) byKey.set(document.record.key, document);
    return [...byKey.values()];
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
    if (!among) this.demands.noteAsked(model, lists, test.paths);
    const documents = await this.documentsIn(model, lists, test.paths);
    if (!documents?.every(({ ids }) => test.paths.every((path) => ids.get(path)))) return undefined;
    return documents.filter(({ ids }) => test.passes(ids)).map(({ record }) => record);
  }

  /** For any other read that can start early: it is made once, and all who ask by this key get its result. */
  once<Result>(key: string, read: () => Promise<Result>): Promise<Result> {
    const result = (this.#others.get(key) as Promise<Result> | undefined) ?? read();
    this.#others.set(key, result);
    return result;
  }
}

export type ContextWithAhead = Context & { readonly ahead: ReadAhead };

/** A context for one check or one list. Do not keep it longer, and do not write with it. */
export function withReadAhead(context: Context): ContextWithAhead {
  return context.ahead ? (context as ContextWithAhead) : { ...context, ahead: new ReadAhead(context) };
}
