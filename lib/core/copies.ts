import { type Id, idKey, storedId } from './ids';
import { contentOf, isDocument, populatedVirtualsOf } from './mongoose';
import { recognise, type Ref } from './subjects';
import { setTag, tagOf } from './tags';
import { type Dictionary, isList, isObject, isPlainObject } from './values';

function childOf(source: object, key: string): unknown {
  if (isDocument(source)) return contentOf(source)[key] ?? populatedVirtualsOf(source)?.[key];
  return source instanceof Map ? source.get(key) : (source as Dictionary)[key];
}

function shownId(subject: Ref, copy: Dictionary): Id | undefined {
  return storedId(subject.model, copy._id ?? copy.id);
}

function tagChildren(source: object, copy: Dictionary): void {
  for (const key of Object.keys(copy)) {
    const child = copy[key];
    if (isList(child) || isPlainObject(child)) tagChild(childOf(source, key), child);
  }
}

/** A transform may have filtered or sorted the list, so subjects are matched by id, never by position. */
function tagItems(sources: readonly unknown[], copies: readonly unknown[]): void {
  if (!copies.some((copy) => isList(copy) || (isPlainObject(copy) && !tagOf(copy)))) return;
  const subjects = new Map<string, Ref>();
  for (const source of sources) {
    const subject = isObject(source) ? recognise(source) : undefined;
    if (subject) subjects.set(idKey(subject.id), subject);
  }
  const [sample] = subjects.values();
  copies.forEach((copy, index) => {
    const id = sample && isPlainObject(copy) ? shownId(sample, copy) : undefined;
    if (id !== undefined) tagChild(subjects.get(idKey(id))?.source, copy);
    else if (!sample && sources.length === copies.length) tagChild(sources[index], copy);
  });
}

function tagChild(source: unknown, copy: unknown): void {
  if (!isObject(source) || source === copy) return;
  if (isList(source)) {
    if (isList(copy)) tagItems(source, copy);
    return;
  }
  if (!isPlainObject(copy) || tagOf(copy)) return;
  const subject = recognise(source);
  if (subject) {
    const id = shownId(subject, copy);
    if (id !== undefined && idKey(id) !== idKey(subject.id)) return;
    setTag(copy, { model: subject.model, id: subject.id });
  }
  tagChildren(source, copy);
}

/**
 * Tags the result of a document's `toObject()` or `toJSON()`, and the populated children in it that could not tag
 * themselves: lean ones, and documents of models without a plugin.
 */
export function tagCopy(document: object, copy: unknown): void {
  if (!isPlainObject(copy) || tagOf(copy)) return;
  const subject = recognise(document);
  if (subject) setTag(copy, { model: subject.model, id: subject.id });
  tagChildren(document, copy);
}
