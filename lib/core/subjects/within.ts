// Where a record lies. With `issueSchema.plugin(tracked, { within: 'project' })`, an issue is within its project, and
// within all that the project is within.

import { config } from '../config';
import type { Context } from '../db/context';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { childrenOf, discriminatorKeyOf, findModel, modelOfRow } from '../mongoose/models';
import { SchemaSetting } from '../mongoose/schema-settings';
import { isInsideList, isListPath, pathsToRead, referenceOf, referredIn } from '../narrowing/references';
import { describeValue, groupBy, unique } from '../values';
import { distinctSubjects, type Identity, subjectKey } from './refs';
import { storedRows } from './stored-documents';

export const WITHIN = new SchemaSetting<string>('within');

/** Throws unless a model's `within` is a path that refers to one place. */
export function checkWithinOf(model: AnyModel): void {
  const path = WITHIN.ofModel(model);
  if (path === undefined) return;
  const isSingle = model.schema.pathType(path) === 'real' && !isListPath(model, path) && !isInsideList(model, path);
  const { ref, refPath } = isSingle ? referenceOf(model, path) : {};
  if (ref !== undefined || refPath !== undefined) return;
  throw new TiesError(
    'INVALID_SETUP',
    `The option "within" of ${model.modelName} needs a path with a ref or a refPath, and no list, but got ${describeValue(path)}.`,
  );
}

/** The paths that say where the records of a model and of its discriminators lie. */
function pathsToReadOf(base: AnyModel): string[] {
  return [base, ...childrenOf(base)].flatMap((member) => {
    const path = WITHIN.ofModel(member);
    return path === undefined ? [] : [...pathsToRead(member, path), discriminatorKeyOf(base)];
  });
}

/** By the key of each subject that lies in a place, that place. One query for each model that has `within`. */
async function loadPlacesOf(context: Context, subjects: readonly Identity[]): Promise<Map<string, Identity>> {
  const places = new Map<string, Identity>();
  for (const [type, own] of groupBy(subjects, (subject) => subject.type)) {
    const base = findModel(context.connection, type);
    const read = base ? unique(pathsToReadOf(base)) : [];
    if (!base || read.length === 0) continue;
    for (const [key, row] of await storedRows(context, base, own, read)) {
      const model = modelOfRow(base, row);
      const path = WITHIN.ofModel(model);
      const [place] = path === undefined ? [] : referredIn(model, path, row);
      if (place) places.set(key, place);
    }
  }
  return places;
}

/** Gives a subject and then each place that it lies in, from the nearest to the outermost. */
export type PlacesAround = (subject: Identity) => Identity[];

/**
 * Loads where some subjects lie as they are stored now, a level at a time. What is further out than `levels` is left
 * out. An error for that would let one tenant's records make the calls of another fail.
 */
export async function loadPlacesAround(
  context: Context,
  subjects: readonly Identity[],
  levels = config().limits.chainDepth,
): Promise<PlacesAround> {
  const placeOf = new Map<string, Identity>();
  const seen = new Set<string>();
  for (let level = distinctSubjects(subjects), depth = 0; level.length > 0 && depth < levels; depth++) {
    for (const subject of level) seen.add(subjectKey(subject));
    const found = await loadPlacesOf(context, level);
    for (const [key, place] of found) placeOf.set(key, place);
    level = distinctSubjects([...found.values()]).filter((place) => !seen.has(subjectKey(place)));
  }
  return (subject) => {
    const around = new Map([[subjectKey(subject), subject]]);
    for (const key of around.keys()) {
      const place = placeOf.get(key);
      if (place && around.size <= levels) around.set(subjectKey(place), place);
    }
    return [...around.values()];
  };
}

export async function placesAround(context: Context, subject: Identity): Promise<Identity[]> {
  return (await loadPlacesAround(context, [subject]))(subject);
}

export function isAmong(place: Identity, places: readonly Identity[]): boolean {
  return places.some((each) => subjectKey(each) === subjectKey(place));
}

/** Keeps the items whose subject is a place itself, or lies within it, however deep. */
export async function thoseWithin<Item>(
  context: Context,
  place: Identity,
  items: readonly Item[],
  subjectOf: (item: Item) => Identity,
): Promise<Item[]> {
  const around = await loadPlacesAround(context, items.map(subjectOf), config().limits.ids);
  return items.filter((item) => isAmong(place, around(subjectOf(item))));
}
