import type { PopulateOptions } from 'mongoose';
import { type Context, runEach, SESSION_OPTIONS, type SessionOptions } from '../db/context';
import { driverCollectionOf, readOptions } from '../db/driver';
import { type AnyDocument, type AnyModel, type AnyQuery, queryOn } from '../mongoose/internals';
import { findModel, storedTypeOf } from '../mongoose/models';
import { trustedCopy } from '../narrowing/filters';
import { aBoolean, aListOf, aName, anObject, eitherOf, type Expectations } from '../validation/check-options';
import { batches, type Dictionary, type Filter, groupBy, isObject } from '../values';
import { comparableId, type Id, parseId } from './ids';
import { distinctSubjects, type Identity, recognise, refOfRow, subjectKey } from './refs';
import { tagRows } from './tag-query-results';

/** What Mongoose's `lean` takes. */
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

/** Keeps an `$in` of long string ids well under the 16 MB of a command. */
export const IDS_PER_QUERY = 10_000;

/** Unlike no limit at all, this keeps a hook that gives every query a default one from cutting a lookup short. */
const NO_LIMIT = 2 ** 31 - 1;

/** A query through the application's model, so that its hooks hide what they hide everywhere else. */
export function findDocuments(context: Context, model: AnyModel, filter: Filter, options: DocumentOptions): AnyQuery {
  const { session = null, batchSize } = readOptions(context);
  const query = queryOn(model, { $and: options.where ? [options.where, trustedCopy(filter)] : [trustedCopy(filter)] });
  query.setOptions({ session, readPreference: 'primary', batchSize });
  if (options.select) {
    const projection = query.select(options.select as string).projection() as Dictionary;
    delete projection['-_id'];
    if (!projection._id) delete projection._id;
  }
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

/** Those of the subjects that are stored and match a cast filter, whatever the application's hooks would hide. */
export async function storedAmong<Item extends Identity>(
  context: Context,
  model: AnyModel,
  subjects: readonly Item[],
  filter: Filter = {},
): Promise<Item[]> {
  const collection = await driverCollectionOf(model);
  const keys = new Set<string>();
  for (const batch of batches(subjects, IDS_PER_QUERY)) {
    const query: Filter = { $and: [{ _id: { $in: batch.map(({ id }) => id) } }, filter] };
    for (const row of await collection.find(query, { ...readOptions(context), projection: { _id: 1 } }).toArray()) {
      keys.add(comparableId(refOfRow(model, row)?.id ?? row._id));
    }
  }
  return subjects.filter(({ id }) => keys.has(comparableId(id)));
}

export async function goneAmong<Item extends Identity>(
  context: Context,
  model: AnyModel,
  subjects: readonly Item[],
): Promise<Item[]> {
  const stored = new Set(await storedAmong(context, model, subjects));
  return subjects.filter((subject) => !stored.has(subject));
}

/** Some fields of one document as they are stored, whatever its copy in memory says. */
export async function storedFields(
  context: Context,
  model: AnyModel,
  id: Id,
  paths: readonly string[],
): Promise<Dictionary | null> {
  const collection = await driverCollectionOf(model);
  const filter: Filter = { _id };
  const projection = Object.fromEntries(paths.map((path) => [path, 1]));
  return collection.findOne(filter, { session: context.session, readPreference: 'primary', projection });
}

/** One document by an id from outside, such as a URL. `undefined` if the id is malformed, or the document gone or hidden. */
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
