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

function noteHidden(record: object, paths: readonly string[]): void {
  hiddenByRecord.set(record, paths);
  // `populate({ clone: true })` makes another document of this one's content.
  if (isDocument(record)) hiddenByRecord.set(contentOf(record), paths);
}

type Undo = () => void;

/** @param paths Counted from this document or subdocument. */
function hideInPart(part: AnyDocument, paths: readonly string[], undos: Undo[]): void {
  for (const path of paths) if ((part.schema.path(path) as unknown) && part.populated(path)) part.depopulate(path);
  const known = [...Object.keys(part.schema.paths), ...part.directModifiedPaths()];
  // Mongoose may have filled a default in, and would save it.
  for (const path of known) if (paths.some((hidden) => isWithin(path, hidden))) part.$ignore(path);
  for (const path of paths) {
    removePath(contentOf(part), path.split('.'), undos);
    removePath(populatedVirtualsOf(part), [path]);
    // Under `strict: false`, a stored field that the schema lacks is a property too.
    if (Object.prototype.propertyIsEnumerable.call(part, path)) Reflect.deleteProperty(part, path);
  }
  undos.push(deselect(part, paths));
  removeVirtuals(part, paths);
}

/** Each part of a document that some paths lead into, with those paths as counted from there. */
function pathsByPart(document: AnyDocument, paths: readonly string[]): [AnyDocument, string[]][] {
  const parts = paths.some((path) => path.includes('.')) ? [...partsOf(document)] : [['', document] as const];
  return parts.flatMap(([prefix, part]) => {
    const own = paths.flatMap((path) => restBelow(prefix.slice(0, -1), path)?.join('.') ?? []).filter(Boolean);
    return own.length > 0 ? [[part, own]] : [];
  });
}

/** The result puts the stored values back. */
export function hideInPlace(record: object, paths: readonly string[]): Undo {
  const undos: Undo[] = [];
  if (paths.length > 0) {
    noteHidden(record, unique([...(hiddenByRecord.get(record) ?? []), ...paths]));
    if (isDocument(record)) for (const [part, own] of pathsByPart(record, paths)) hideInPart(part, own, undos);
    else for (const path of paths) removePath(record, path.split('.'));
  }
  return () => {
    for (const undo of undos) undo();
  };
}

/** Takes out again what `populate()` or a plugin has put at a record's hidden paths since. Her own edits stay. */
export function hideAgain(record: unknown): void {
  if (!isObject(record)) return;
  const paths = pathsHiddenIn(record) ?? [];
  if (!isDocument(record)) hideInPlace(record, paths);
  else {
    for (const [part, own] of pathsByPart(record, paths))
      hideInPart(
        part,
        own.filter((path) => !part.isNew && !part.isModified(path)),
        [],
      );
  }
}

/** Hides in a copy what is hidden in its original. */
export function hideAsIn(original: object, copy: object): void {
  const paths = pathsHiddenIn(original);
  if (!paths) return;
  noteHidden(copy, paths);
  hideAgain(copy);
}
