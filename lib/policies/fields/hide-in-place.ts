// Takes hidden paths out of the very document or row that an actor is handed. Unlike the copy that `redact` makes, such
// a document can be edited and saved: its hidden paths count as not selected, so a save leaves them as they are.

import { type AnyDocument, isDocument } from '../../core/mongoose/any-types';
import { partsOf } from '../../core/mongoose/contents';
import { contentOf, deselect, populatedVirtualsOf, removeVirtuals } from '../../core/mongoose/internals/documents';
import { shared } from '../../core/shared-state';
import { isObject, isWithin, unique } from '../../core/values';
import { removePath, restBelow } from './ruled-paths';

const hiddenByRecord = shared('paths hidden in place', () => new WeakMap<object, readonly string[]>());

/** The paths that have been taken out of a document or a row, if any. */
export function pathsHiddenIn(record: object): readonly string[] | undefined {
  return hiddenByRecord.get(record);
}

/** @param paths Counted from this document or subdocument. */
function hideInPart(part: AnyDocument, paths: readonly string[]): void {
  for (const path of paths) if (part.populated(path)) part.depopulate(path);
  const known = [...Object.keys(part.schema.paths), ...part.directModifiedPaths()];
  // Mongoose may have filled a default in, and would save it.
  for (const path of known) if (paths.some((hidden) => isWithin(path, hidden))) part.$ignore(path);
  for (const path of paths) {
    removePath(contentOf(part), path.split('.'));
    removePath(populatedVirtualsOf(part), [path]);
    // Under `strict: false`, a stored field that the schema lacks is a property too.
    if (Object.prototype.propertyIsEnumerable.call(part, path)) Reflect.deleteProperty(part, path);
  }
  deselect(part, paths);
  removeVirtuals(part, paths);
}

export function hideInPlace(record: object, paths: readonly string[]): void {
  if (paths.length === 0) return;
  hiddenByRecord.set(record, unique([...(hiddenByRecord.get(record) ?? []), ...paths]));
  if (!isDocument(record)) {
    for (const path of paths) removePath(record, path.split('.'));
    return;
  }
  const isAnyInside = paths.some((path) => path.includes('.'));
  for (const [prefix, part] of isAnyInside ? partsOf(record) : [['', record] as const]) {
    const own = paths.flatMap((path) => restBelow(prefix.slice(0, -1), path)?.join('.') ?? []).filter(Boolean);
    if (own.length > 0) hideInPart(part, own);
  }
}

/** Takes out again what `populate()` or a plugin has put at a record's hidden paths since. */
export function hideAgain(record: unknown): void {
  if (isObject(record)) hideInPlace(record, pathsHiddenIn(record) ?? []);
}
