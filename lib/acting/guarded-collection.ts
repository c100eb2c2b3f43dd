// The collection through which the statics of a model with a policy reach the database, while there is an actor or has
// to be one. It refuses each of the driver's methods that is not named here.

import { mongo } from 'mongoose';
import { assertNotActing, currentScope, isWatched } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import { baseWhileCompiling } from '../core/mongoose/internals/compiling';
import { guardCollectionOf } from '../core/mongoose/internals/stepping-in';
import { FILTERED_OPERATIONS } from '../core/narrowing/narrow';
import { shared } from '../core/shared-state';
import type { Dictionary } from '../core/values';
import { judgedBulkWrite, judgedInsertMany } from './bulk-commands';

type Method = (...args: unknown[]) => unknown;

/** A query takes this collection as it is built, and is judged as it runs (`queries.ts`). */
const OF_QUERIES: readonly string[] = FILTERED_OPERATIONS;

/** These neither read nor change a record. */
const HARMLESS = ['listIndexes', 'listSearchIndexes', 'indexes', 'indexInformation'];

const DRIVERS_METHODS = Object.entries(Object.getOwnPropertyDescriptors(mongo.Collection.prototype))
  .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor')
  .map(([name]) => name);

const guarded = shared('guarded collections', () => new WeakMap<AnyModel, object>());

function guardedCopyOf(model: AnyModel, collection: object): object {
  const send = (name: string, ...args: unknown[]): Promise<unknown> =>
    (Reflect.get(collection, name) as Method).apply(collection, args) as Promise<unknown>;
  const judged: Record<string, (rows: Dictionary[], options: mongo.BulkWriteOptions) => Promise<unknown>> = {
    insertMany: (rows, options) => judgedInsertMany(model, rows, options, () => send('insertMany', rows, options)),
    bulkWrite: (given, options) =>
      judgedBulkWrite(model, given, options, (operations) => send('bulkWrite', operations, options)),
  };
  const methodFor =
    (name: string): Method =>
    (...args) => {
      if (Object.hasOwn(judged, name))
        return isWatched(currentScope()) ? (judged[name] as Method)(...args) : send(name, ...args);
      if (!OF_QUERIES.includes(name) && !HARMLESS.includes(name)) assertNotActing(`${name} on ${model.modelName}`);
      return send(name, ...args);
    };
  return Object.assign(
    Object.create(collection) as object,
    Object.fromEntries(DRIVERS_METHODS.map((name) => [name, methodFor(name)])),
  );
}

function collectionFor(model: AnyModel, collection: object): object {
  if (!isWatched(currentScope())) return collection;
  let copy = guarded.get(model);
  if (!copy || Object.getPrototypeOf(copy) !== collection)
    guarded.set(model, (copy = guardedCopyOf(model, collection)));
  return copy;
}

/** Runs as a model with a policy is compiled. A discriminator's policy also covers calls through its base. */
export function guardCollection(model: AnyModel): void {
  const base = baseWhileCompiling(model) ?? model;
  for (const each of [model, base]) guardCollectionOf(each, collectionFor);
}
