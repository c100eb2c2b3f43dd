// Keeps the application's own writes away from the counters, and starts every new document at zero.
import { type AnyDocument, type AnyQuery, type AnySchema, isDocument, unskippable } from '../core/mongoose';
import { type Dictionary, isList, isObject, isPlainObject, toList } from '../core/values';
import { countersOf } from './counter-paths';

type Paths = readonly string[];

export const UPDATE_OPERATIONS = [
  'updateOne',
  'updateMany',
  'findOneAndUpdate',
  'replaceOne',
  'findOneAndReplace',
] as const;

function fieldOf(path: string): string {
  return path.replace(/\..*/s, '');
}

function touches(paths: Paths, key: unknown): boolean {
  return typeof key === 'string' && paths.some((path) => fieldOf(path) === fieldOf(key));
}

function without(paths: Paths, fields: Dictionary): Dictionary {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => !touches(paths, key)));
}

function eachPath(paths: Paths, valueOf: (path: string) => unknown): Dictionary {
  return Object.fromEntries(paths.map((path) => [path, valueOf(path)]));
}

/** A whole document to be stored, with its counters at zero. A plain one is copied. */
function zeroed(paths: Paths, document: unknown): unknown {
  if (isDocument(document)) {
    for (const path of paths) if (document.get(path) !== 0) document.set(path, 0);
    return document;
  }
  if (!isPlainObject(document)) return document;
  const copy = without(paths, document);
  for (const path of paths) {
    const [field = path, type] = path.split('.');
    copy[field] = type === undefined ? 0 : { ...(copy[field] as Dictionary | undefined), [type]: 0 };
  }
  return copy;
}

function guardedPipeline(paths: Paths, stages: readonly unknown[]): unknown[] {
  const kept = stages.flatMap((stage) => {
    if (!isPlainObject(stage)) return [stage];
    const fields = stage.$set ?? stage.$addFields;
    if (isPlainObject(fields)) return [{ $set: without(paths, fields) }];
    if (stage.$unset === undefined) return [stage];
    const others = toList(stage.$unset).filter((key) => !touches(paths, key));
    return others.length > 0 ? [{ $unset: others }] : [];
  });
  return [...kept, { $set: eachPath(paths, (path) => ({ $ifNull: [`$${path}`, 0] })) }];
}

function guardedUpdate(paths: Paths, update: unknown, upsert: unknown): unknown {
  if (isList(update)) return guardedPipeline(paths, update);
  const plain = (value: unknown): unknown => (isDocument(value) ? value.toObject({ transform: false }) : value);
  const source = plain(update) ?? {};
  if (!isPlainObject(source)) return update;
  const copy = without(paths, source);
  for (const operator of Object.keys(copy).filter((key) => key.startsWith('$'))) {
    const fields = plain(copy[operator]);
    if (!isPlainObject(fields)) continue;
    const entries = Object.entries(without(paths, fields));
    copy[operator] = Object.fromEntries(entries.filter(([, to]) => operator !== '$rename' || !touches(paths, to)));
  }
  if (upsert) copy.$setOnInsert = { ...(copy.$setOnInsert as Dictionary | undefined), ...eachPath(paths, () => 0) };
  return copy;
}

/** The pre hook for `save`. Mongoose would also write back the zeros that it filled in for counters it did not find. */
export const guardSave = unskippable(function (this: AnyDocument): void {
  const paths = countersOf(this.schema)?.paths;
  if (!paths) return;
  if (this.isNew) zeroed(paths, this);
  else for (const path of [...paths, ...this.directModifiedPaths()]) if (touches(paths, path)) this.$ignore(path);
});

/** The pre hook for updates and replacements. */
export const guardUpdate = unskippable(function (this: AnyQuery): void {
  const paths = countersOf(this.model.schema)?.paths;
  if (!paths) return;
  const replaces = /replace/i.test((this as { op?: string }).op ?? '');
  const update = this.getUpdate();
  const guarded = replaces ? zeroed(paths, update) : guardedUpdate(paths, update, this.getOptions().upsert);
  this.setUpdate(guarded as Dictionary);
});

/** The documents of an `insertMany`. */
export function guardInserts(schema: AnySchema, documents: unknown): unknown {
  const paths = countersOf(schema)?.paths;
  if (!paths) return documents;
  return isList(documents) ? documents.map((document) => zeroed(paths, document)) : zeroed(paths, documents);
}

/** The operations of a `bulkWrite`. */
export function guardOperations(schema: AnySchema, operations: unknown): unknown {
  const paths = countersOf(schema)?.paths;
  if (!paths || !isList(operations)) return operations;
  return operations.map((operation) => {
    const [name, body] = (isObject(operation) ? Object.entries(operation)[0] : undefined) ?? [];
    if (name === undefined || !isObject(body)) return operation;
    const guarded = { ...body };
    if (body.document) guarded.document = zeroed(paths, body.document);
    if (body.replacement) guarded.replacement = zeroed(paths, body.replacement);
    if (body.update) guarded.update = guardedUpdate(paths, body.update, body.upsert);
    return { [name]: guarded };
  });
}
