// Has the database look at documents as they would be after their save: drafts, or stored ones with an update.

import { mongo } from 'mongoose';
import { batches } from '../batches';
import type { AfterUpdate, Context, Unsaved } from '../db/context';
import { databaseOf, driverCollectionOf, readOptions } from '../db/driver';
import { reading } from '../db/retries';
import { isTooLarge } from '../db/server-errors';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { containsKey, pathsInFilter } from '../narrowing/filters';
import { toFilter } from '../narrowing/verdicts';
import { sizes } from '../sizes';
import { type Dictionary, fieldOf, type Filter, groupBy } from '../values';
import { type Identity, refOfRow, subjectKey } from './refs';

/** Operators that MongoDB runs only on stored documents. */
const STORED_ONLY = ['$text', '$where', '$near', '$nearSphere'];

/** Keeps each value in the type that it is stored in, so that it can be sent back as it is. */
const EXACT_TYPES = { promoteValues: false, bsonRegExp: true };

export function assertTestableUnsaved(model: AnyModel, filter: Filter): void {
  const operator = STORED_ONLY.find((name) => containsKey(filter, (key) => key === name));
  if (operator === undefined) return;
  throw new TiesError(
    'INVALID_SETUP',
    `A rule of ${model.modelName} uses ${operator}, which MongoDB cannot test on a draft or an edit, only on a stored ` +
      'record. Use another operator in it, or for an edit pass { after: null } to saveAs().',
  );
}

export function tooLargeToJudge(model: AnyModel, cause?: unknown): TiesError {
  return new TiesError('LIMIT_EXCEEDED', `This ${model.modelName} is too large to be checked.`, {
    cause,
    hint:
      'The change and the fields that the policy reads have to fit into one command of 16 MB, and may not lie more ' +
      'than about 15 lists deep. Save it in smaller steps, or let the policy read a smaller field.',
  });
}

async function rowsOf(
  context: Context,
  model: AnyModel,
  source: mongo.Collection | mongo.Db,
  pipeline: Dictionary[],
  options?: mongo.AggregateOptions,
): Promise<Dictionary[]> {
  try {
    return await reading(context, () => source.aggregate(pipeline, { ...readOptions(context), ...options }).toArray());
  } catch (error) {
    throw isTooLarge(error) ? tooLargeToJudge(model, error) : error;
  }
}

/** Runs stages on some stored documents. Numbers and patterns come back in their BSON classes. */
export async function aggregateOn(
  context: Context,
  model: AnyModel,
  subjects: readonly Identity[],
  stages: Dictionary[],
): Promise<Dictionary[]> {
  return rowsOf(context, model, await driverCollectionOf(model), [matching(subjects), ...stages], EXACT_TYPES);
}

function matching(subjects: readonly Identity[]): Dictionary {
  return { $match: { _id: { $in: subjects.map(({ id }) => id) } } };
}

/** An expression for whichever of some documents it is run on, after that one's own update. */
export function afterOwnUpdate(
  subjects: readonly Identity[],
  updates: ReadonlyMap<string, AfterUpdate>,
  paths: readonly string[],
): unknown {
  const branches = Array.from(
    groupBy(subjects, (subject) => updates.get(subjectKey(subject))),
    ([afterUpdate, alike]) => ({
      case: { $in: ['$_id', { $literal: alike.map(({ id }) => id) }] },
      then: afterUpdate?.(paths),
    }),
  );
  return branches.length === 1 ? branches[0]?.then : { $switch: { branches } };
}

/** The top-level fields of a row in which some paths lie. */
function fieldsAt(row: Dictionary, paths: readonly string[]): Dictionary {
  const fields = new Set(paths.map(fieldOf));
  return fields.has('') ? row : Object.fromEntries(Object.entries(row).filter(([field]) => fields.has(field)));
}

/** The field that tells several drafts apart in one query. Their ids will not do, since a draft may have none yet. */
const POSITION = 'ties_position';

/**
 * The positions of the drafts that match. `$facet` yields one row even from none, and the drafts take its place. Unlike
 * `$documents`, that runs on the collection, and so under the same default collation as a list.
 */
async function positionsMatching(
  context: Context,
  model: AnyModel,
  drafts: readonly Dictionary[],
  filter: Filter,
): Promise<Set<unknown>> {
  const paths = pathsInFilter(filter);
  const isAlone = drafts.length === 1;
  const rows = drafts.map((draft, index) => ({ ...fieldsAt(draft, paths), ...(!isAlone && { [POSITION]: index }) }));
  const all = { rows: { $literal: rows } };
  const test = [
    { $unwind: '$rows' },
    { $replaceWith: '$rows' },
    { $facet: { matches: [{ $match: filter }, { $project: { _id: 0, [POSITION]: 1 } }] } },
  ];
  const anyRow = [{ $match: toFilter(false) }, { $facet: { none: [{ $limit: 1 }] } }];
  let [answer] = await rowsOf(context, model, await driverCollectionOf(model), [
    ...anyRow,
    { $replaceWith: all },
    ...test,
  ]);
  // A `mongos` gives no row for a database that does not exist yet. There is then no collection, and no collation.
  answer ??= (await rowsOf(context, model, await databaseOf(model.db), [{ $documents: [all] }, ...test]))[0];
  return new Set(((answer?.matches ?? []) as Dictionary[]).map((row) => (isAlone ? 0 : row[POSITION])));
}

/** The keys of the unsaved documents that would match a cast filter. */
export async function keysThatWouldMatch(
  context: Context,
  model: AnyModel,
  subjects: readonly Identity[],
  unsaved: Unsaved,
  filter: Filter,
): Promise<string[]> {
  const paths = pathsInFilter(filter);
  const keys: string[] = [];
  // A filter on the whole of a draft must not see its position, which one that is tested alone does not need.
  for (const batch of batches(subjects, unsaved.isDraft && paths.includes('') ? 1 : sizes.batch)) {
    assertTestableUnsaved(model, filter);
    if (unsaved.isDraft) {
      const drafts = batch.map((subject) => unsaved.byKey.get(subjectKey(subject)) ?? {});
      const positions = await positionsMatching(context, model, drafts, filter);
      keys.push(...batch.filter((_, index) => positions.has(index)).map(subjectKey));
    } else {
      const more = [{ $match: filter }, { $project: { _id: 1 } }];
      keys.push(...(await rowsAfterUpdate(context, model, batch, unsaved.byKey, paths, more)).keys());
    }
  }
  return keys;
}

async function rowsAfterUpdate(
  context: Context,
  model: AnyModel,
  subjects: readonly Identity[],
  updates: ReadonlyMap<string, AfterUpdate>,
  paths: readonly string[],
  more: Dictionary[] = [],
): Promise<Map<string, Dictionary>> {
  const after = { $replaceWith: afterOwnUpdate(subjects, updates, ['_id', ...paths]) };
  const rows = await rowsOf(context, model, await driverCollectionOf(model), [matching(subjects), after, ...more]);
  return new Map(rows.map((row) => [refOfRow(model, row)?.key ?? '', row]));
}

/** Some paths of unsaved documents, as a query would give them after their save, by subject key. */
export async function unsavedRows(
  context: Context,
  model: AnyModel,
  subjects: readonly Identity[],
  unsaved: Unsaved,
  paths: readonly string[],
): Promise<Map<string, Dictionary>> {
  const rows = new Map<string, Dictionary>();
  if (unsaved.isDraft) {
    for (const key of subjects.map(subjectKey))
      rows.set(key, mongo.BSON.deserialize(mongo.BSON.serialize(fieldsAt(unsaved.byKey.get(key) ?? {}, paths))));
    return rows;
  }
  for (const batch of batches(subjects))
    for (const [key, row] of await rowsAfterUpdate(context, model, batch, unsaved.byKey, paths)) rows.set(key, row);
  return rows;
}
