// What rests on parts of Mongoose outside its documented API belongs in this file.
import type { ClientSession, Connection } from 'mongoose';
import type { Dictionary } from '../values';
import type { AnyDocument, AnyModel, AnyQuery, AnySchema } from './any-types';

interface DocumentInternals {
  _doc: Dictionary;
  $$populatedVirtuals?: Dictionary;
}

/** What a document holds, without running the application's getters. */
export function contentOf(document: AnyDocument): Dictionary {
  return (document as unknown as DocumentInternals)._doc;
}

export function populatedVirtualsOf(document: AnyDocument): Dictionary | undefined {
  return (document as unknown as DocumentInternals).$$populatedVirtuals;
}

/** The discriminator value of a child model. Unlike `baseModelName`, it is there while the model is compiled. */
export function discriminatorValueOf(schema: AnySchema): unknown {
  const mapping = (schema as { discriminatorMapping?: { isRoot: boolean; value: unknown } }).discriminatorMapping;
  return mapping && !mapping.isRoot ? mapping.value : undefined;
}

/** The prototype of one model's queries. */
export function queryPrototypeOf(model: AnyModel): object {
  return (model as unknown as { Query: { prototype: object } }).Query.prototype;
}

interface Hooks {
  pre(operation: string, options: object, hook: object, error?: undefined, first?: boolean): void;
}

/** Adds a query hook before all those that a schema has so far. */
export function addFirstHook(schema: AnySchema, operations: readonly string[], hook: object): void {
  for (const operation of operations) {
    (schema as unknown as Hooks).pre(operation, { query: true, document: false }, hook, undefined, true);
  }
}

/** Adds a query hook after all those of a compiled model. Cursors read the model's hooks, and other queries a copy. */
export function addLastHook(model: AnyModel, operations: readonly string[], hook: object): void {
  const { hooks } = model as unknown as { hooks: Hooks };
  const { _queryMiddleware: copy } = queryPrototypeOf(model) as { _queryMiddleware: Hooks };
  hooks.pre('find', { query: true, document: false }, hook);
  for (const operation of operations) copy.pre(operation, {}, hook);
}

/** Shows a query's result to `look` before any of its own transforms, if it has any. */
export function addFirstTransform(query: AnyQuery, look: (result: unknown) => void): void {
  const { _transforms: transforms } = query as unknown as { _transforms: ((result: unknown) => unknown)[] };
  if (transforms.length === 0) return;
  transforms.unshift((result) => {
    look(result);
    return result;
  });
}

/** Gives one query another collection object, which sees its command after every hook and cast. */
export function sendThrough(query: AnyQuery, collection: object): void {
  (query as unknown as { mongooseCollection: object }).mongooseCollection = collection;
}

/** Marks a hook so that Mongoose 9 runs it even under `middleware: false`. */
export function unskippable<Hook extends object>(hook: Hook): Hook {
  return Object.assign(hook, { [Symbol.for('mongoose:built-in-middleware')]: true });
}

/** A model that gets no global plugin and is not listed on its connection, where `syncIndexes()` would find it. */
export function compileUnlisted(connection: Connection, name: string, schema: AnySchema, collection: string): AnyModel {
  const compiler = connection.base.Model as unknown as { compile(...parts: unknown[]): AnyModel };
  return compiler.compile(name, schema, collection, connection, connection.base);
}

/** The session of the surrounding `connection.transaction()`, under `transactionAsyncLocalStorage`. */
export function ambientSession(connection: Connection): ClientSession | undefined {
  const base = connection.base as {
    transactionAsyncLocalStorage?: { getStore(): { session?: ClientSession } | undefined };
  };
  return base.transactionAsyncLocalStorage?.getStore()?.session;
}

/** How long Mongoose lets a command wait for this connection to open. */
export function bufferTimeOf(connection: Connection): number {
  const config = connection.config as { bufferCommands?: boolean; bufferTimeoutMS?: number };
  if (!(config.bufferCommands ?? connection.base.get('bufferCommands') ?? true)) return 0;
  return config.bufferTimeoutMS ?? connection.base.get('bufferTimeoutMS') ?? 10_000;
}
