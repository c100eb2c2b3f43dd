// Steps in where Mongoose hands a command to the driver. Only there is it final: cast, and changed by every hook.

import type { mongo } from 'mongoose';
import { shared } from '../../shared-state';
import type { Dictionary, Filter } from '../../values';
import type { AnyDocument, AnyModel, AnyQuery, UpdateOperation } from '../any-types';
import { unsupported } from './unsupported';

const intercepted = shared('intercepted queries', () => new WeakSet<AnyQuery>());

/** Has one query send its command through another collection object, which sees it after every hook and cast. */
export function sendThrough(query: AnyQuery, collection: object): void {
  const internals = query as { mongooseCollection?: object };
  if (!internals.mongooseCollection) throw unsupported('a query no longer has "mongooseCollection"');
  internals.mongooseCollection = collection;
  intercepted.add(query);
}

export type Commands = Partial<Record<string, (...args: unknown[]) => unknown>>;

/** The collection that {@link sendThrough} has given a query, if any. */
export function interceptingCollectionOf(query: AnyQuery): Commands | undefined {
  return intercepted.has(query) ? (query as { mongooseCollection?: Commands }).mongooseCollection : undefined;
}

/** A method of the driver's collection that writes to what a filter matches. */
export type SendUpdate = (filter: Filter, update: unknown, options: mongo.UpdateOptions) => Promise<unknown>;

/** As {@link sendThrough}, for some methods. They are given the collection that the query had so far. */
export function wrapUpdates(
  query: AnyQuery,
  wrap: (inner: Record<UpdateOperation, SendUpdate>) => Partial<Record<UpdateOperation, SendUpdate>>,
): void {
  wrapCommands(query, (inner) => wrap(inner as Record<UpdateOperation, SendUpdate>));
}

/** The same for any methods. */
export function wrapCommands(query: AnyQuery, wrap: (inner: Commands) => object): void {
  const { mongooseCollection: inner } = query as { mongooseCollection?: Commands };
  sendThrough(query, inner ? Object.assign(Object.create(inner) as object, wrap(inner)) : {});
}

/** The result gives a query back the collection that it has now. */
export function rememberCollection(query: AnyQuery): () => void {
  const { mongooseCollection } = query as { mongooseCollection?: object };
  return () => void Object.assign(query, { mongooseCollection });
}

/** As {@link sendThrough}, for a read. A cursor takes the collection from the query's model. */
export function readThrough(query: AnyQuery, collection: object): void {
  sendThrough(query, collection);
  Object.assign(query, { model: Object.create(query.model, { collection: { value: collection } }) as unknown });
}

/** A view of a model whose `bulkWrite` passes each operation through `rewrite`, after every hook and cast. */
export function withBulkOperationsRewritten(model: AnyModel, rewrite: (operation: unknown) => unknown): AnyModel {
  const { $__collection: collection } = model as {
    $__collection?: { bulkWrite(operations: unknown[], options: unknown): unknown };
  };
  if (!collection) throw unsupported('a model no longer has "$__collection"');
  const bulkWrite = (operations: unknown[], options: unknown): unknown =>
    collection.bulkWrite(operations.map(rewrite), options);
  const rewriting: unknown = Object.create(collection, { bulkWrite: { value: bulkWrite } });
  return new Proxy(model, {
    get: (target, key): unknown => (key === '$__collection' ? rewriting : Reflect.get(target, key)),
  });
}

interface SaveCommands {
  insertOne: (row: Dictionary, options: mongo.InsertOneOptions) => Promise<unknown>;
  updateOne: (
    filter: Filter,
    update: Dictionary,
    options: mongo.UpdateOptions,
  ) => Promise<Pick<mongo.UpdateResult, 'matchedCount'>>;
}

function collectionKeyOf(document: AnyDocument): symbol | undefined {
  const symbols = Object.getOwnPropertySymbols(Object.getPrototypeOf(document));
  return symbols.find(({ description }) => description === 'mongoose#Model#collection');
}

export function assertSaveCanBeWrapped(document: AnyDocument): void {
  if (!collectionKeyOf(document)) throw unsupported('a document no longer saves through "mongoose#Model#collection"');
}

/**
 * Has `around` send the command of a document's next `save()`. If Mongoose has changed, it is sent as usual. The
 * returned function calls that off.
 */
export function wrapSave<Name extends keyof SaveCommands>(
  document: AnyDocument,
  name: Name,
  around: (send: SaveCommands[Name]) => SaveCommands[Name],
): () => void {
  const key = collectionKeyOf(document);
  if (!key) return () => undefined;
  type Send = (...args: unknown[]) => unknown;
  const inner = Reflect.get(document, key) as Record<Name, Send>;
  const wrapped = around(inner[name].bind(inner) as SaveCommands[Name]) as Send;
  let isWaiting = true;
  const callOff = (): void => {
    isWaiting = false;
    if (Reflect.get(document, key) === value) Reflect.deleteProperty(document, key);
  };
  const send: Send = (...args) => {
    const chosen = isWaiting ? wrapped : inner[name].bind(inner);
    callOff();
    return chosen(...args);
  };
  const value: unknown = Object.create(inner, { [name]: { value: send } });
  Object.defineProperty(document, key, { value, configurable: true });
  return callOff;
}
