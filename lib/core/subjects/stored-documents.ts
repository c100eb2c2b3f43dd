// Reads the application's documents through the driver, for facts that its hooks must not hide or change.
import { batches } from '../batches';
import { config } from '../config';
import type { Context } from '../db/context';
import { driverCollectionOf, FROM_PRIMARY, snapshotOptions } from '../db/driver';
import { findPaths } from '../db/find-paths';
import { reading } from '../db/retries';
import { type AnyModel, isDocument } from '../mongoose/any-types';
import { contentOf } from '../mongoose/internals/documents';
import { listOfRecords } from '../reading-ahead/read-ahead';
import { sizes } from '../sizes';
import { assertWithin } from '../validation/limits';
import { type Dictionary, type Filter, isList, isPlainObject, valueAt } from '../values';
import { comparableId, type Id } from './ids';
import { type Identity, type Ref, refOfRow, subjectKey } from './refs';
import { keysThatWouldMatch, unsavedRows } from './unsaved-documents';

/** Sets the context's unsaved documents apart from the subjects that have to be read. */
function splitOffUnsaved({ unsaved }: Context, subjects: readonly Identity[]): [Identity[], readonly Identity[]] {
  if (!unsaved) return [[], subjects];
  const isUnsaved = (subject: Identity): boolean => unsaved.byKey.has(subjectKey(subject));
  return [subjects.filter(isUnsaved), subjects.filter((subject) => !isUnsaved(subject))];
}

/** Those of the subjects that are stored and match a cast filter, whatever the application's hooks would hide. */
export async function storedAmong<Item extends Identity>(
  context: Context,
  model: AnyModel,
  subjects: readonly Item[],
  filter: Filter = {},
): Promise<Item[]> {
  const keys = new Set<string>();
  const [pending, stored] = splitOffUnsaved(context, subjects);
  if (context.unsaved) {
    const matching = new Set(await keysThatWouldMatch(context, model, pending, context.unsaved, filter));
    for (const subject of pending) if (matching.has(subjectKey(subject))) keys.add(comparableId(subject.id));
  }
  const known = await context.ahead?.matching(model, filter, stored);
  for (const { id } of known ?? []) keys.add(comparableId(id));
  for (const batch of batches(known ? [] : stored, sizes.idsPerQuery)) {
    const query: Filter = { $and: [{ _id: { $in: batch.map(({ id }) => id) } }, filter] };
    for (const row of await findPaths(context, model, query, [])) {
      keys.add(comparableId(refOfRow(model, row)?.id ?? (row._id as Id)));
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

/** Some fields of one document, or all, as they are stored, whatever its copy in memory says. */
export async function storedFields(
  context: Context,
  model: AnyModel,
  id: Id,
  paths: readonly string[] = [],
): Promise<Dictionary | null> {
  const collection = await driverCollectionOf(model);
  const filter: Filter = { _id: id };
  const projection = Object.fromEntries(paths.map((path) => [path, 1]));
  return reading(context, () =>
    collection.findOne(filter, {
      session: context.session,
      ...FROM_PRIMARY,
      projection,
      ...snapshotOptions(context),
    }),
  );
}

/**
 * A user's stored value at a path, so that an unsaved edit cannot move her to another client. An unmodified document's
 * value is used as it is. For anything else the database is read, since a plain object may have been edited.
 */
export async function storedValueOf(context: Context, { model, id, source }: Ref, path: string): Promise<unknown> {
  const isUntouched = isDocument(source) && !source.isModified(path) && !source.$isDefault(path);
  const loaded = isUntouched ? ((source.populated(path) as unknown) ?? valueAt(contentOf(source), path)) : undefined;
  const canUseLoaded = loaded != null && !isPlainObject(loaded) && !isDocument(loaded);
  const value = canUseLoaded ? loaded : valueAt(await storedFields(context, model, id, [path]), path);
  return value === '' || isList(value) || isPlainObject(value) ? undefined : (value ?? undefined);
}

/** Some fields of those documents that are stored, by subject key. */
export async function storedRows(
  context: Context,
  model: AnyModel,
  subjects: readonly Identity[],
  paths: readonly string[],
): Promise<Map<string, Dictionary>> {
  const [pending, stored] = splitOffUnsaved(context, subjects);
  const rows = context.unsaved
    ? await unsavedRows(context, model, pending, context.unsaved, paths)
    : new Map<string, Dictionary>();
  const known = await context.ahead?.documentsIn(model, [listOfRecords(stored)], paths);
  for (const { record, row } of known ?? []) rows.set(record.key, row);
  if (known) return rows;

  for (const batch of batches(stored, sizes.idsPerQuery)) {
    const filter: Filter = { _id: { $in: batch.map(({ id }) => id) } };
    for (const row of await findPaths(context, model, filter, paths)) {
      const subject = refOfRow(model, row);
      if (subject) rows.set(subject.key, row);
    }
  }
  return rows;
}

/** The stored documents that match a cast filter. Throws if there are more than `limits.ids`. */
export async function storedMatching(context: Context, model: AnyModel, filter: Filter): Promise<Ref[]> {
  const found =
    (await context.ahead?.matching(model, filter)) ??
    (await findPaths(context, model, filter, [], config().limits.ids + 1)).map((row) => refOfRow(model, row));
  context.ahead?.demands.noteFound(model, found.length);
  assertWithin('ids', found.length, `The list of ${model.modelName} ids that this filter needs`);
  return found.filter((record) => record !== undefined);
}
