// What a document holds, and how to make a copy of one.

import mongoose from 'mongoose';
import { shared } from '../../shared-state';
import { type Dictionary, isWithin, unique } from '../../values';
import type { AnyDocument } from '../any-types';
import { checkOnce } from './unsupported';

interface DocumentInternals {
  _doc: Dictionary;
  $$populatedVirtuals?: Dictionary;
}

/** What a document holds, without running the application's getters. */
export function contentOf(document: AnyDocument): Dictionary {
  return (document as unknown as DocumentInternals)._doc;
}

const assertPopulatedVirtualsAreKept = checkOnce('a document no longer has "$$populatedVirtuals"', () => {
  const schema = new mongoose.Schema({});
  const document: Partial<DocumentInternals> = {};
  const virtual = schema.virtual('total', { ref: 'Any', localField: '_id', foreignField: '_id', count: true });
  virtual.applySetters(1, document as AnyDocument);
  return document.$$populatedVirtuals?.total === 1;
});

/** What `populate()` has put in a document's virtuals, without running their getters. */
export function populatedVirtualsOf(document: AnyDocument): Dictionary | undefined {
  assertPopulatedVirtualsAreKept();
  return (document as unknown as DocumentInternals).$$populatedVirtuals;
}

/** What `save()` would insert for a new document. */
export function rowToInsert(document: AnyDocument): Dictionary {
  return (document as unknown as { toBSON(): Dictionary }).toBSON();
}

/**
 * An empty subdocument of the same class as another. No hook and no setter runs.
 * @param holder The document that it is for.
 * @param list The list that it is about to be added to, if any.
 */
export function emptySubdocumentLike(
  original: AnyDocument,
  projection: Dictionary,
  holder: AnyDocument | undefined,
  list?: readonly unknown[],
): AnyDocument {
  const Subdocument = original.constructor as new (...parts: unknown[]) => AnyDocument;
  return original.$isDocumentArrayElement
    ? new Subdocument(undefined, list, { defaults: false }, projection, list?.length)
    : new Subdocument(undefined, projection, holder, { defaults: false });
}

interface PopulationState {
  $__: { populated?: Dictionary; wasPopulated?: unknown; parent?: AnyDocument };
}

/**
 * Lets a copy answer `populated()` as its original does, and `parent()` with the document that it is populated in. If
 * Mongoose has changed, the copy answers `undefined`.
 */
export function copyPopulationState(
  original: AnyDocument,
  copy: AnyDocument,
  parent: AnyDocument | undefined,
  isShown: (path: string) => boolean,
): void {
  const [{ $__: from }, { $__: to }] = [original, copy] as unknown as [PopulationState, PopulationState];
  if (from.populated)
    to.populated = Object.fromEntries(Object.entries(from.populated).filter(([path]) => isShown(path)));
  if (from.wasPopulated) to.wasPopulated = from.wasPopulated;
  if (from.parent) to.parent = parent;
}

/**
 * Takes from one document those of its virtuals that have one of these names. If Mongoose has changed, they only read
 * as `undefined` at the top of the document.
 */
export function removeVirtuals(document: AnyDocument, names: readonly string[]): void {
  const { schema } = document;
  const removed = names.filter((name) => schema.pathType(name) === 'virtual');
  if (removed.length === 0) return;
  const virtuals = Object.fromEntries(
    Object.entries(schema.virtuals as Dictionary).filter(([name]) => !removed.includes(name)),
  );
  const value: unknown = Object.create(schema, { virtuals: { value: virtuals } });
  Object.defineProperty(document, '$__schema', { value, configurable: true });
  const absent = { get: () => undefined, set: () => undefined, configurable: true };
  for (const name of removed) Object.defineProperty(document, name, absent);
}

const deselected = shared('paths that count as not selected', () => new WeakMap<AnyDocument, string[]>());

/**
 * Has a document answer that some paths are not selected. Mongoose then runs neither their validators nor, in
 * `toJSON`, their getters. If it has changed, a `required` path fails validation. The result selects them again.
 */
export function deselect(document: AnyDocument, paths: readonly string[]): () => void {
  const before = deselected.get(document);
  deselected.set(document, unique([...(before ?? []), ...paths]));
  if (!before) {
    const wasSelected = document.isSelected.bind(document);
    const value = (asked: string | string[]): boolean =>
      (typeof asked === 'string' ? asked.split(' ') : asked).some(
        (path) => !deselected.get(document)?.some((hidden) => isWithin(path, hidden)) && wasSelected(path),
      );
    for (const name of ['isSelected', '$__isSelected'])
      Object.defineProperty(document, name, { value, configurable: true });
  }
  return () => deselected.set(document, before ?? []);
}
