// The places at which an actor steps into Mongoose's own classes. Nothing here runs until an application uses an actor,
// except `guardCollectionOf`.

import mongoose, { type Aggregate } from 'mongoose';
import type { AnyModel, AnyQuery } from '../any-types';
import { unsupported } from './unsupported';

type Callable = (...args: unknown[]) => unknown;

/** Takes the place of one call of a method. `call` makes it, by default on the same object with the same arguments. */
export type Around<Self> = (self: Self, args: unknown[], call: (self?: Self, args?: unknown[]) => unknown) => unknown;

export type AnyAggregate = Aggregate<unknown>;

/**
 * Wraps a method of one of Mongoose's classes, for all models. The result wraps it again if a plugin has replaced it
 * since.
 */
export function wrapForAll<Self>(target: object, name: string, around: Around<Self>): () => void {
  let wrapper: Callable | undefined;
  const wrap = (): void => {
    const inner = Reflect.get(target, name) as Callable | undefined;
    if (!inner) throw unsupported(`it no longer has the method "${name}"`);
    if (inner === wrapper) return;
    wrapper = function (this: Self, ...args) {
      return around(this, args, (self = this, given = args) => inner.apply(self, given));
    };
    Reflect.set(target, name, wrapper);
  };
  wrap();
  return wrap;
}

/** Calls `listener` with each query that is made from now on. Its constructor calls `collection()`. */
export function onNewQuery(listener: (query: AnyQuery) => void): void {
  let isHeard = false as boolean;
  wrapForAll<AnyQuery>(mongoose.Query.prototype, 'collection', (query, _args, call) => {
    isHeard = true;
    listener(query);
    return call();
  });
  Reflect.construct(mongoose.Query, [{}, {}, undefined, {}]);
  if (!isHeard) throw unsupported('a new query no longer calls its "collection()"');
}

/** A copy of an aggregation, with its own stages and options, that sends its command through another collection. */
export function copyOfAggregate(aggregate: AnyAggregate, stages: readonly unknown[], collection: object): AnyAggregate {
  const copy = Object.assign(Object.create(Object.getPrototypeOf(aggregate) as object) as AnyAggregate, aggregate, {
    _pipeline: [...stages],
    _model: withCollection(aggregate.model(), collection),
    options: { ...aggregate.options },
  });
  if (copy.model().collection !== collection) throw unsupported('an aggregation no longer has "_model"');
  return copy;
}

function withCollection(model: AnyModel, collection: object): AnyModel {
  return new Proxy(model, {
    get: (target, key): unknown => (key === 'collection' ? collection : Reflect.get(target, key)),
  });
}

/** Has a query's cursor call `find` in place of its collection's. A cursor takes that from the query's model. */
export function openCursorThrough(query: AnyQuery, find: (inner: Callable, ...args: never[]) => unknown): void {
  const { model } = query;
  const { collection } = model;
  const value = (...args: never[]): unknown => {
    Object.assign(query, { model });
    return find((collection.find as Callable).bind(collection), ...args);
  };
  Object.assign(query, { model: withCollection(model, Object.create(collection, { find: { value } }) as object) });
}

/** Wraps each way to read from a cursor: by `next()` or `for await`, by `eachAsync()` and as a stream. */
export function wrapCursorReads(cursor: object, around: (read: () => unknown, isStream: boolean) => unknown): void {
  for (const name of ['next', 'eachAsync', '_read']) {
    const inner = Reflect.get(cursor, name) as Callable;
    Reflect.set(cursor, name, (...args: unknown[]) => around(() => inner.apply(cursor, args), name === '_read'));
  }
}

/**
 * Lets `choose` give the collection through which a model's statics reach the database, each time that one does.
 * `Model.collection` stays as it is.
 */
export function guardCollectionOf(model: AnyModel, choose: (model: AnyModel, collection: object) => object): void {
  const define = (owner: AnyModel, collection: object): void => {
    Object.defineProperty(owner, '$__collection', {
      configurable: true,
      enumerable: true,
      get: () => choose(owner, collection),
      // As Mongoose derives a model from this one, or moves it to another connection.
      set(this: AnyModel, other: object) {
        define(this, other);
      },
    });
  };
  const own = Object.getOwnPropertyDescriptor(model, '$__collection');
  if (!own) throw unsupported('a model no longer has "$__collection"');
  if (!own.get) define(model, own.value as object);
}
