// Which paths of a document are about to be written, leaving out the defaults that Mongoose has filled in.

import { isDeepStrictEqual } from 'node:util';
import { type AnyDocument, isDocument } from '../../core/mongoose/any-types';
import { contentOf, defaultAt } from '../../core/mongoose/internals';
import { isModel } from '../../core/mongoose/models';
import { isTimestamp } from '../../core/mongoose/schema-positions';
import { withoutPositions } from '../../core/narrowing/written-paths';
import { shared } from '../../core/shared-state';
import { throughBson } from '../../core/subjects/drafts';
import { type Dictionary, isList, isPlainObject, isWithin, overlapping, unique, valueAt } from '../../core/values';

/** The paths at which two values differ, as they would be stored. */
function differences(one: unknown, other: unknown, path: string): string[] {
  if (![one, other].every(isPlainObject) && ![one, other].every(isList))
    return isDeepStrictEqual(one, other) ? [] : [path];
  const [left, right] = [one as Dictionary, other as Dictionary];
  return Object.keys({ ...left, ...right }).flatMap((key) => differences(left[key], right[key], `${path}.${key}`));
}

/** Finds the values that were given to a document, or to one of its subdocuments. */
class GivenValues {
  readonly #document: AnyDocument;
  readonly #modified: readonly string[];

  constructor(document: AnyDocument) {
    this.#document = document;
    this.#modified = document.directModifiedPaths();
  }

  /** Of a new document, every path that does not hold its default. */
  inDraft(): string[] {
    const content = contentOf(this.#document);
    const emptied = Object.entries(this.#document.schema.paths)
      .filter(
        ([path, { options }]) =>
          options.default !== undefined && this.#isReplaced(path) && valueAt(content, path) === undefined,
      )
      .map(([path]) => path);
    return [...emptied, ...Object.entries(content).flatMap(([key, value]) => this.#at(key, value))];
  }

  /** Of a stored document, the modified paths. `save()` also writes the defaults of paths that the record lacks. */
  inEdit(): string[] {
    const defaulted = Object.keys(this.#document.schema.paths).filter((path) => this.#document.$isDefault(path));
    return [
      ...this.#modified,
      ...defaulted.flatMap((path) => this.#at(path, valueAt(contentOf(this.#document), path))),
    ];
  }

  #isReplaced(path: string): boolean {
    return this.#modified.some((other) => isWithin(path, other));
  }

  #at(path: string, value: unknown): string[] {
    if (value === undefined) return [];
    const inside = this.#inside(path, value);
    if (this.#document.$isDefault(path) && !this.#modified.some((other) => isWithin(other, path)))
      return inside || this.#isReplaced(path) ? this.#changedInDefault(path, value, inside ?? [path]) : [];
    // A form may well send a value that is the default anyway, such as a box that is not ticked.
    if (!inside) return value === this.#document.schema.paths[path]?.options.default ? [] : [path];
    // An empty list, or a subdocument with only defaults, was still given. With the dot, that covers no path below it.
    return inside.length > 0 || this.#document.schema.pathType(path) === 'nested' ? inside : [`${path}.`];
  }

  #inside(path: string, value: unknown): string[] | undefined {
    if (isDocument(value))
      return isModel(value.constructor)
        ? undefined
        : new GivenValues(value).inDraft().map((inner) => `${path}.${inner}`);
    if (!isList(value) && !isPlainObject(value) && !(value instanceof Map)) return undefined;
    const entries = isPlainObject(value) ? Object.entries(value) : [...(value as Map<string, unknown>).entries()];
    return entries.flatMap(([key, item]) => this.#at(`${path}.${key}`, item));
  }

  /**
   * Mongoose still calls a path a default after something was changed inside it, or after it was set through the object
   * that holds it. So its value is compared with a fresh default.
   * @param given Tells a change from a subdocument's own defaults, such as its `_id`, which differ each time.
   */
  #changedInDefault(path: string, value: unknown, given: readonly string[]): string[] {
    const stored = throughBson({ fresh: defaultAt(this.#document, path), now: value });
    const isRemoved = (changed: string): boolean => valueAt(stored, changed.replace(path, 'now')) === undefined;
    return differences(stored.fresh, stored.now, path).filter(
      (changed) => isRemoved(changed) || overlapping([changed], given).length > 0,
    );
  }
}

export function pathsToSave(document: AnyDocument): string[] {
  const given = new GivenValues(document);
  const paths = document.isNew ? given.inDraft() : given.inEdit();
  return unique(paths.flatMap((path) => [path, withoutPositions(path)]));
}

/** The timestamps that Mongoose set for a save that was then refused. They are still there when it is tried again. */
const filledIn = shared('timestamps filled in', () => new WeakMap<AnyDocument, Map<string, unknown>>());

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
