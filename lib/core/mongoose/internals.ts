// Every use of something that Mongoose or its driver does not document. Look here first when a new release of Mongoose
// fails the tests. ESLint refuses the names that it can recognise in any other file.
import type { ClientSession, Connection, PopulateOptions, SchemaType } from 'mongoose';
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

/** The name of the operation that a query will run, such as `updateOne`. */
export function operationOf(query: AnyQuery): string | undefined {
  return (query as { op?: string }).op;
}

/** What `populate()` has asked of a query. */
export function populateOptionsOf(query: AnyQuery): PopulateOptions[] {
  return Object.values((query.mongooseOptions() as { populate?: Dictionary }).populate ?? {}) as PopulateOptions[];
}

export function cancelPopulate(query: AnyQuery): void {
  delete query.mongooseOptions().populate;
}

/** Undoes a `select('-_id')`, which Mongoose keeps under either of two keys. */
export function keepIdSelected(query: AnyQuery): void {
  const projection = query.projection() as Dictionary;
  delete projection['-_id'];
  if (!projection._id) delete projection._id;
}

/**
 * What the library has noted on a query. It lies among Mongoose's options, which `clone()` and `merge()` carry along.
 */
export function notesOn(query: AnyQuery): Dictionary | undefined {
  return (query.mongooseOptions() as { ties?: Dictionary }).ties;
}

export function addNote(query: AnyQuery, key: string, note: unknown): void {
  // A copy, since in Mongoose 8 a clone shares these options with its original.
  const options = { ...query.mongooseOptions(), ties: { ...notesOn(query), [key]: note } };
  query.mongooseOptions(options);
}

/** The base of a discriminator that is being compiled, and so has no `baseModelName` yet. */
export function baseWhileCompiling(model: AnyModel): AnyModel | undefined {
  return Object.values(model.db.models).find(
    ({ baseModelName, schema }) =>
      baseModelName === undefined && schema.discriminators?.[model.modelName] === model.schema,
  );
}

/** Whether a path is declared with `select: false`. */
export function isHiddenPath(type: SchemaType): boolean {
  return (type as { selected?: boolean }).selected === false;
}

/** A value as a query on this path would send it, after setters such as `lowercase`. */
export function castAsInQuery(type: SchemaType, value: unknown): unknown {
  return (type as unknown as { castForQuery(operator: null, value: unknown): unknown }).castForQuery(null, value);
}

/** The path that an alias stands for, or `undefined` if the name is no alias. */
export function aliasedPathOf(schema: AnySchema, name: string): string | undefined {
  const { aliases } = schema as unknown as { aliases: Record<string, string> };
  return Object.hasOwn(aliases, name) ? aliases[name] : undefined;
}

/** Whether a virtual is one that `populate()` fills. */
export function isPopulatedVirtual(schema: AnySchema, name: string): boolean {
  return Boolean((schema.virtualpath(name) as { options?: Dictionary }).options?.foreignField);
}

/**
 * Calls `listener` with each model that is compiled from the schema, at least once. The schema's `init` event misses
 * discriminators and clones, so this also replaces the static `init`, which Mongoose calls for every model.
 */
export function onCompile(schema: AnySchema, listener: (model: AnyModel) => void): void {
  type Init = (this: AnyModel, ...args: unknown[]) => unknown;
  const own = (schema.statics as { init?: Init }).init;
  schema.static('init', function (this: AnyModel, ...args: unknown[]): unknown {
    listener(this);
    return (own ?? (this.base.Model as unknown as { init: Init }).init).apply(this, args);
  });
  schema.on('init', listener);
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

/** Has one query send its command through another collection object, which sees it after every hook and cast. */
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

/**
 * Reports each transaction that a session starts or commits. The driver has no events for these, so the session's
 * methods are wrapped. `withTransaction()` calls the same methods.
 */
export function watchTransactions(session: ClientSession, listener: { started(): void; committed(): void }): void {
  const start = session.startTransaction.bind(session);
  const commit = session.commitTransaction.bind(session);
  session.startTransaction = (...options) => {
    start(...options);
    listener.started();
  };
  session.commitTransaction = async (...options) => {
    await commit(...options);
    listener.committed();
  };
}

/** How long Mongoose lets a command wait for this connection to open. */
export function bufferTimeOf(connection: Connection): number {
  const config = connection.config as { bufferCommands?: boolean; bufferTimeoutMS?: number };
  if (!(config.bufferCommands ?? connection.base.get('bufferCommands') ?? true)) return 0;
  return config.bufferTimeoutMS ?? connection.base.get('bufferTimeoutMS') ?? 10_000;
}
