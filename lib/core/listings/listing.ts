import type { Default__v, FlattenMaps, Require_id } from 'mongoose';
import { currentScope, inScope, scopeToRunIn } from '../actor';
import type { Context } from '../db/context';
import { TiesError } from '../errors';
import type { AnyDocument, AnyModel } from '../mongoose/any-types';
import { sizes } from '../sizes';
import {
  checkViewer,
  type DocumentOptions,
  type LeanOption,
  loadByIds,
  loadDocuments,
  type LoadOptions,
  ONLY_ID,
} from '../subjects/load-documents';
import { type Identity, subjectKey } from '../subjects/refs';
import { checkOptions } from '../validation/check-options';
import { anything } from '../validation/expectations';
import { readPageSize } from '../validation/read-input';
import { type Page, type PageOptions, type Position, readCursor, toPage } from './pages';

/** A document to list, and where its tie stands in the order. */
export interface Tie extends Identity {
  position: Position;
  /** What to list in place of a document, as for an entry of the activity. */
  record?: object;
}

/** What a Listing is made of. */
export interface ListingSource {
  /** Called each time the Listing is read, since that may be in another transaction than the call which made it. */
  context: () => Context;
  /** The model to load through; each tie's own when left out. */
  model?: AnyModel;
  options: DocumentOptions;
  /** The next ties after a position, newest first. */
  ties: (context: Context, after: Position | undefined, limit: number) => Promise<Tie[]>;
}

/** The documents of a model, or of a model that is known only by its name. */
export type ItemOf<Model, Lean extends LeanOption = false> = Lean extends false ? DocumentOf<Model> : RowOf<Model>;

type DocumentOf<Model> = Model extends AnyModel ? InstanceType<Model> : AnyDocument;

// `castObject` is the one member of a model that gives its plain shape in both Mongoose 8 and 9.
type RowOf<Model> = Model extends { castObject(object: never): infer Row }
  ? Default__v<Require_id<FlattenMaps<Row>>>
  : Record<string, unknown>;

interface Positioned<Item> {
  item: Item;
  position: Position;
}

/**
 * Documents, newest tie first. Await it for an array, call `page()` or `count()`, or stream it with `for await`.
 * Documents that are gone, fail `where` or are hidden by the application's hooks are left out.
 */
export class Listing<Item = AnyDocument> implements PromiseLike<Item[]>, AsyncIterable<Item> {
  readonly #source: ListingSource;
  /** A Listing is lazy, and may be read where another actor, or none, is present. */
  readonly #builtIn = currentScope();

  /** @internal */
  constructor(source: ListingSource) {
    checkViewer(source.model, source.options);
    this.#source = source;
  }

  /** One page, full unless it is the last. Pages neither repeat nor skip while ties come and go. */
  async page(options?: PageOptions): Promise<Page<Item>> {
    const { limit, after } = checkOptions('page()', options, { limit: anything, after: anything });
    const size = readPageSize(limit);
    const rows: Positioned<Item>[] = [];
    for await (const batch of this.#read(this.#source.options, readCursor(after), size + 1)) {
      if (rows.push(...batch) > size) break;
    }
    return toPage(
      rows,
      size,
      ({ position }) => position,
      ({ item }) => item,
    );
  }

  /** How many documents the whole Listing would yield. */
  async count(): Promise<number> {
    let count = 0;
    for await (const batch of this.#read({ ...this.#source.options, ...ONLY_ID })) {
      count += batch.length;
    }
    return count;
  }

  /** Streams the documents in constant memory. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    for await (const batch of this.#read(this.#source.options)) {
      for (const { item } of batch) yield item;
    }
  }

  /** Loads all the documents. */
  then<Fulfilled = Item[], Rejected = never>(
    onFulfilled?: ((items: Item[]) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return this.#all().then(onFulfilled, onRejected);
  }

  /** Loads all the documents, as a promise's `catch`. */
  catch<Rejected>(onRejected: (error: unknown) => Rejected | PromiseLike<Rejected>): Promise<Item[] | Rejected> {
    return this.#all().catch(onRejected);
  }

  /** Loads all the documents, as a promise's `finally`. */
  finally(onSettled: () => void): Promise<Item[]> {
    return this.#all().finally(onSettled);
  }

  /** @internal JSON would otherwise show a Listing that nobody awaited as `{}`. */
  toJSON(): never {
    throw new TiesError('INVALID_SETUP', 'A Listing cannot be sent as JSON. Await it, or one of its pages, first.');
  }

  async #all(): Promise<Item[]> {
    const items: Item[] = [];
    for await (const item of this) items.push(item);
    return items;
  }

  /** Each step is a query of its own, so that a slow reader holds no cursor open on the server. */
  async *#read(options: LoadOptions, after?: Position, size = sizes.batch): AsyncGenerator<Positioned<Item>[]> {
    const { model } = this.#source;
    const context = this.#source.context();
    for (;;) {
      const ties = await this.#source.ties(context, after, size);
      const wanted = ties.filter(({ record }) => !record);
      const ids = wanted.map(({ id }) => id);
      const found = await inScope(scopeToRunIn(this.#builtIn), () =>
        model ? loadByIds(context, model, ids, options) : loadDocuments(context, wanted, options),
      );
      yield ties.flatMap(({ type, id, position, record }) => {
        const item = (record ?? found.get(subjectKey({ type, id }))) as Item | undefined;
        return item ? [{ item, position }] : [];
      });
      if (ties.length < size) return;
      after = ties.at(-1)?.position;
      size = Math.min(size * 4, sizes.batch);
    }
  }
}
