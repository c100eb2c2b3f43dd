// Loads the application's documents through its models, so that its hooks apply. For reads that they must not affect,
// see `stored-documents.ts`.
import type { PopulateOptions } from 'mongoose';
import { batches, IDS_PER_QUERY } from '../batches';
import { type Context, SESSION_OPTIONS, type SessionOptions } from '../db/context';
import { readOptions } from '../db/driver';
import { runEach } from '../db/steps';
import { type AnyDocument, type AnyModel, type AnyQuery, queryOn } from '../mongoose/any-types';
import { keepIdSelected } from '../mongoose/internals';
import { findModel, storedTypeOf } from '../mongoose/models';
import { trustedCopy } from '../narrowing/filters';
import { aBoolean, aListOf, aName, anObject, eitherOf, type Expectations } from '../validation/expectations';
import { type Filter, groupBy, isObject } from '../values';
import { type Id, parseId } from './ids';
import { distinctSubjects, type Identity, recognise, subjectKey } from './refs';
import { tagRows } from './tag-query-results';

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
}

const aNameOrObject = eitherOf(aName, anObject);

export const DOCUMENT_OPTIONS: Expectations<DocumentOptions> = {
  ...SESSION_OPTIONS,
  where: anObject,
  select: eitherOf(aNameOrObject, aListOf('names', aName)),
  populate: eitherOf(aNameOrObject, aListOf('those', aNameOrObject)),
  lean: eitherOf(aBoolean, anObject),
};

/** An explicit limit that is never reached. It keeps a hook that adds a default limit from cutting a lookup short. */
const NO_LIMIT = 2 ** 31 - 1;

/** A query through the application's model, so that its hooks hide what they hide everywhere else. */
export function findDocuments(context: Context, model: AnyModel, filter: Filter, options: DocumentOptions): AnyQuery {
  const { session = null, batchSize } = readOptions(context);
  const query = queryOn(model, { $and: options.where ? [options.where, trustedCopy(filter)] : [trustedCopy(filter)] });
  query.setOptions({ session, readPreference: 'primary', batchSize });
  if (options.select) keepIdSelected(query.select(options.select as string) as AnyQuery);
  if (options.populate) query.populate(options.populate as string);
  return query.lean(options.lean ?? false) as AnyQuery;
}

/** Loads documents of one model, by subject key. Those that are gone or hidden are not in the result. */
export async function loadByIds(
  context: Context,
  model: AnyModel,
  ids: readonly Id[],
  options: DocumentOptions = {},
): Promise<Map<string, AnyDocument>> {
  const found = new Map<string, AnyDocument>();
  for (const batch of batches(ids, IDS_PER_QUERY)) {
    const query = findDocuments(context, model, { _id: { $in: batch } }, options).limit(NO_LIMIT);
    const documents = (await query) as unknown[];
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
    const model = findModel(connection, type);
    return model ? [[model, group.map(({ id }) => id)]] : [];
  });
}

/** Loads documents of any models, by subject key, with one query for each model. */
export async function loadDocuments(
  context: Context,
  subjects: readonly Identity[],
  options?: DocumentOptions,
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
  options?: DocumentOptions,
): Promise<AnyDocument | undefined> {
  const id = parseId(model, value);
  return id === undefined
    ? undefined
    : (await loadByIds(context, model, [id], options)).get(subjectKey({ type: storedTypeOf(model), id }));
}
