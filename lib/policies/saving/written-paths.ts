// Which paths of a document are about to be written, leaving out the defaults that Mongoose has filled in.

import { isDeepStrictEqual } from 'node:util';
import { type AnyDocument, isDocument } from '../../core/mongoose/any-types';
import { contentOf, holdsItsDefault } from '../../core/mongoose/internals';
import { isModel } from '../../core/mongoose/models';
import { isTimestamp } from '../../core/mongoose/schema-positions';
import { withoutPositions } from '../../core/narrowing/written-paths';
import { isList, isPlainObject, isWithin, unique, valueAt } from '../../core/values';

/** The paths of a draft, or of one of its subdocuments, that were given a value. */
function givenIn(document: AnyDocument): string[] {
  const modified = document.directModifiedPaths();
  const isReplaced = (path: string): boolean => modified.some((other) => isWithin(path, other));
  const isDefault = (path: string): boolean =>
    document.$isDefault(path) &&
    !modified.some((other) => isWithin(other, path)) &&
    // Mongoose still calls a path a default after it was set through the object that holds it.
    (!isReplaced(path) || holdsItsDefault(document, path));

  const pathsAt = (path: string, value: unknown): string[] => {
    if (value === undefined || isDefault(path)) return [];
    const inside = pathsInside(path, value);
    if (!inside) return [path];
    // An empty list, or a subdocument with only defaults, was still given. With the dot, that covers no path below it.
    return inside.length > 0 || document.schema.pathType(path) === 'nested' ? inside : [`${path}.`];
  };

  const pathsInside = (path: string, value: unknown): string[] | undefined => {
    if (isDocument(value))
      return isModel(value.constructor) ? undefined : givenIn(value).map((inner) => `${path}.${inner}`);
    if (!isList(value) && !isPlainObject(value) && !(value instanceof Map)) return undefined;
    const entries = isPlainObject(value) ? Object.entries(value) : [...(value as Map<string, unknown>).entries()];
    return entries.flatMap(([key, item]) => pathsAt(`${path}.${key}`, item));
  };

  const emptied = Object.entries(document.schema.paths)
    .filter(
      ([path, { options }]) =>
        options.default !== undefined && isReplaced(path) && valueAt(contentOf(document), path) === undefined,
    )
    .map(([path]) => path);
  return [...emptied, ...Object.entries(contentOf(document)).flatMap(([key, value]) => pathsAt(key, value))];
}

export function pathsToSave(document: AnyDocument): string[] {
  const paths = document.isNew ? givenIn(document) : document.directModifiedPaths();
  return unique(paths.flatMap((path) => [path, withoutPositions(path)]));
}

/** The timestamps that Mongoose set for a save that was then refused. They are still there when it is tried again. */
const filledIn = new WeakMap<AnyDocument, Map<string, unknown>>();

/** Call it before a save. The result gives the user's writes once Mongoose has added its timestamps to them. */
export function watchWrites(document: AnyDocument): () => string[] {
  const isStamp = (path: string): boolean => isTimestamp(document.schema, withoutPositions(path));
  const storedAt = (path: string): unknown => document.get(path, null, { getters: false });
  const given = pathsToSave(document).filter(
    (path) => isStamp(path) && !isDeepStrictEqual(filledIn.get(document)?.get(path), storedAt(path)),
  );
  return () => {
    const paths = pathsToSave(document);
    const stamps = paths.filter((path) => isStamp(path) && !given.includes(path));
    filledIn.set(document, new Map(stamps.map((path) => [path, storedAt(path)])));
    return paths.filter((path) => !stamps.includes(path));
  };
}
