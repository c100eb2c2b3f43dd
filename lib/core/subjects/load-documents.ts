// Loads the application's documents through its models, so that its hooks apply. For reads that they must not affect,
// see `stored-documents.ts`.
import type { PopulateOptions } from 'mongoose';
import { type Actor, currentScope } from '../actor';
import { batches } from '../batches';
import { type Context, SESSION_OPTIONS, type SessionOptions } from '../db/context';
import { FROM_PRIMARY, readOptions, snapshotOptions } from '../db/driver';
import { reading } from '../db/retries';
import { runEach } from '../db/steps';
import { TiesError } from '../errors';
import { type AnyDocument, type AnyModel, type AnyQuery, queryOn } from '../mongoose/any-types';
import { hasFindHooks } from '../mongoose/internals/hooks';
import { keepIdSelected } from '../mongoose/internals/queries';
import { findModelOrWarn, storedTypeOf } from '../mongoose/models';
import { SchemaSetting } from '../mongoose/schema-settings';
import { trustedCopy } from '../narrowing/filters';
import { shared } from '../shared-state';
import { sizes } from '../sizes';
import { aBoolean, aListOf, aName, anObject, anything, eitherOf, type Expectations } from '../validation/expectations';
import { type Dictionary, type Filter, groupBy, isObject } from '../values';
import { type Id, parseId } from './ids';
import { readUser } from './read-subjects';
import { distinctSubjects, type Identity, type MaybeUser, recognise, subjectKey } from './refs';
import { idOfRow, tagAsFound, tagRows, withoutLeanTransform } from './tag-query-results';

/** `true` for plain objects in place of documents, or Mongoose's lean options, such as `{ virtuals: true }`. */
export type LeanOption = boolean | Record<string, unknown>;

/** How a call loads the documents that it gives. */
export interface DocumentOptions<Lean extends LeanOption = LeanOption> extends SessionOptions {
  /** Leaves out the documents that do not match. */
  where?: Filter;
  /** As Mongoose's `select`, except that `_id` is always there. */
  select?: string | readonly string[] | Record<string, unknown>;
  populate?: string | PopulateOptions | readonly (string | PopulateOptions)[];
  lean?: Lean;
  /** Leaves out the documents that this user may not `view`. Present but `null` or `undefined`, it is a guest. */
  accessibleBy?: MaybeUser;
}

const aNameOrObject = eitherOf(aName, anObject);

export const DOCUMENT_OPTIONS: Expectations<DocumentOptions> = {
  ...SESSION_OPTIONS,
  where: anObject,
  select: eitherOf(aNameOrObject, aListOf('names', aName)),
  populate: eitherOf(aNameOrObject, aListOf('those', aNameOrObject)),
  lean: eitherOf(aBoolean, anObject),
  accessibleBy: anything,
};

/** Set by `hasPolicy`: narrows a query to the documents that a user may view, and on which she may view a path. */
export const VIEW_NARROWING = new SchemaSetting<(query: AnyQuery, user: unknown, path?: string) => void>(
  'viewNarrowing',
);

function narrowToViewer(query: AnyQuery, options: LoadOptions): void {
  if (!('accessibleBy' in options)) return;
  const narrowToView = VIEW_NARROWING.ofModel(query.model);
  if (!narrowToView) {
    throw new TiesError(
      'INVALID_SETUP',
      `The option "accessibleBy" needs a policy, and ${query.model.modelName} has none. Add schema.plugin(hasPolicy, …).`,
    );
  }
  narrowToView(query, options.accessibleBy, options.reveals);
}

/** Refuses a bad `accessibleBy` at once, and not only when there is a document to load. */
export function checkViewer(model: AnyModel | undefined, options: DocumentOptions): void {
  readUser(options.accessibleBy);
  if (model && 'accessibleBy' in options) narrowToViewer(queryOn(model), options);
}

export interface LoadOptions extends DocumentOptions {
  /**
   * The only paths that the library reads, when the documents do not go to the application. Just these are then loaded,
   * as lean rows, unless the model has find hooks: those must see what they see in the application's own `find()`.
   */
  needs?: readonly string[];
  /** A path whose value the call shows beside each document. `accessibleBy` then has to be allowed to view it too. */
  reveals?: string;
  /** Tells for which actors the caller decides by itself who gets the documents. Field rules still hide their paths. */
  isJudgedByCaller?: (actor: Actor) => boolean;
}

const loadOptions = shared('options of loads', () => new WeakMap<AnyQuery, LoadOptions>());

/** The options of a query that the library has made. */
export function loadOptionsOf(query: AnyQuery): LoadOptions {
  return loadOptions.get(query) ?? {};
}

/** For a call that only asks whether the application finds a document. */
export const ONLY_ID: LoadOptions = { needs: ['_id'] };

/** An explicit limit that is never reached. It keeps a hook that adds a default limit from cutting a lookup short. */
const NO_LIMIT = 2 ** 31 - 1;

/** A query through the application's model, so that its hooks hide what they hide everywhere else. */
export function findDocuments(context: Context, model: AnyModel, filter: Filter, options: LoadOptions): AnyQuery {
  const { session = null, batchSize } = readOptions(context);
  const query = queryOn(model, { $and: options.where ? [options.where, trustedCopy(filter)] : [trustedCopy(filter)] });
  query.setOptions({ session, ...FROM_PRIMARY, batchSize, ...snapshotOptions(context) });
  narrowToViewer(query, options);
  if (currentScope()) loadOptions.set(query, options);
  if (options.select) keepIdSelected(query.select(options.select as string) as AnyQuery);
  if (options.populate) query.populate(options.populate as string);
  return query.lean(options.lean ?? false) as AnyQuery;
}

/**
 * Runs a lean query and gives its rows as the server sent them. The application's post hooks get no rows, so that none
 * can shorten a page. The caller must load what it shows with {@link loadByIds}, where they do apply.
 */
export async function rowsBeforeHooks(query: AnyQuery): Promise<Dictionary[]> {
  let rows: Dictionary[] | undefined;
  const result: unknown = await withoutLeanTransform(query).transform((found: Dictionary[]) => {
    rows = found;
    return [];
  });
  // A cache may have answered without running the query.
  const found = rows ?? (result as Dictionary[]);
  // On a model that is not tracked, a hook's lean transform has run.
  return found.map((row) => ({ ...row, _id: idOfRow(query.model, row) }));
}

/** Loads documents of one model, by subject key. Those that are gone or hidden are not in the result. */
export async function loadByIds(
  context: Context,
  model: AnyModel,
  ids: readonly Id[],
  { needs, ...asked }: LoadOptions = {},
): Promise<Map<string, AnyDocument>> {
  const options = needs && !hasFindHooks(model) ? { ...asked, select: needs, populate: undefined, lean: true } : asked;
  const found = new Map<string, AnyDocument>();
  const isNarrowed = 'accessibleBy' in options || currentScope()?.isJudged;
  for (const batch of batches(ids, isNarrowed ? sizes.mostNamed : sizes.idsPerQuery)) {
    const documents = await reading<unknown[]>(context, () => {
      const query = findDocuments(context, model, { _id: { $in: batch } }, options).limit(NO_LIMIT);
      if (options.lean) tagAsFound(query);
      return query.exec();
    });
    // A post hook may have replaced rows with copies.
    if (options.lean) tagRows(model, documents);
    for (const document of documents.filter(isObject)) {
      const subject = recognise(document);
      if (subject) found.set(subject.key, document as AnyDocument);
    }
  }
  return found;
}

/** The distinct ids of subjects for each of their models. A type with no model on the connection counts as gone. */
export function idsByModel({ connection }: Context, subjects: readonly Identity[]): [AnyModel, Id[]][] {
  return [...groupBy(distinctSubjects(subjects), ({ type }) => type)].flatMap(([type, group]): [AnyModel, Id[]][] => {
    const model = findModelOrWarn(connection, type);
    return model ? [[model, group.map(({ id }) => id)]] : [];
  });
}

/** Loads documents of any models, by subject key, with one query for each model. */
export async function loadDocuments(
  context: Context,
  subjects: readonly Identity[],
  options?: LoadOptions,
): Promise<Map<string, AnyDocument>> {
  const found = await runEach(context, idsByModel(context, subjects), ([model, ids]) =>
    loadByIds(context, model, ids, options),
  );
  return new Map(found.flatMap((documents) => [...documents]));
}

/**
 * One document by an id from outside, such as a URL. `undefined` if the id is malformed, or the document gone or
 * hidden.
 */
export async function loadById(
  context: Context,
  model: AnyModel,
  value: unknown,
  options?: LoadOptions,
): Promise<AnyDocument | undefined> {
  const id = parseId(model, value);
  return id === undefined
    ? undefined
    : (await loadByIds(context, model, [id], options)).get(subjectKey({ type: storedTypeOf(model), id }));
}
