// An actor's `insertMany`, `bulkWrite` and `bulkSave` are judged where they hand their rows to the driver
// (`bulk-commands.ts`). By then it no longer shows what the user gave, and what came from a default or a hook. So each
// is watched from its start, and what is seen is kept in a Batch.

import { actorsFor, currentScope, inScope, type Scope } from '../core/actor';
import { inTransaction } from '../core/db/context';
import { type AnyDocument, type AnyModel, isDocument } from '../core/mongoose/any-types';
import { plainCopyOf } from '../core/mongoose/contents';
import type { Around } from '../core/mongoose/internals/stepping-in';
import { storedTypeOf } from '../core/mongoose/models';
import { shared } from '../core/shared-state';
import { tagRows } from '../core/subjects/tag-query-results';
import { type Dictionary, isList, isObject, isPlainObject, toList, valueAt } from '../core/values';
import { filledSpotsAt } from '../policies/fields/ruled-paths';
import { ruledPathsOf } from '../policies/fields/rules-of-model';
import { hideFromActors } from '../policies/saving/actors-saves';
import { type AfterHooks, watchHooks } from '../policies/saving/hooks';
import { judgedAsBatch } from '../policies/saving/judged-saves';
import { ProtectedUpdate } from '../policies/saving/narrowed-updates';
import { coverageOf, hidesPaths } from './coverage';
import { contextOfSave } from './saves';

export interface Batch {
  /** The documents that the call has saved or validated. Each function tells what hooks have done to its document. */
  documents: Map<AnyDocument, () => AfterHooks>;
  /** The paths with a field rule at which a plain object of the call has a value. */
  givenPaths: Set<string>;
  /** For each operation of a `bulkWrite`, its update as it was given. */
  updates: Map<unknown, ProtectedUpdate>;
}

const batchesByScope = shared('batches by scope', () => new WeakMap<Scope, Batch>());

/** Marks the options of the `bulkWrite` that a `bulkSave` makes, and holds its Batch. */
export const BULK_SAVE = shared('mark of bulkSave', () => Symbol('bulkSave'));

const emptyBatch = (): Batch => ({ documents: new Map(), givenPaths: new Set(), updates: new Map() });

export function currentBatch(): Batch {
  const scope = currentScope();
  return (scope && batchesByScope.get(scope)) ?? emptyBatch();
}

/** Wraps `$validate`, which Mongoose calls on each document that it makes for a batch. */
export const validateInBatch: Around<AnyDocument> = (document, _args, validate) => {
  const scope = currentScope();
  const documents = scope && batchesByScope.get(scope)?.documents;
  if (documents && document.isNew && !documents.has(document)) documents.set(document, watchHooks(document));
  return validate();
};

function noteGiven(batch: Batch, model: AnyModel, inputs: readonly unknown[]): void {
  const ruled = coverageOf(model).flatMap((coverage) => ruledPathsOf(coverage.model));
  for (const input of ruled.length > 0 ? inputs.filter(isPlainObject) : []) {
    for (const path of ruled)
      if (path in input || filledSpotsAt(input, path.split('.')).length > 0) batch.givenPaths.add(path);
  }
}

/** Runs a call with a Batch of its own, and then hides from the actor what she may not view in its documents. */
async function inBatch(model: AnyModel, options: unknown, work: (batch: Batch) => unknown): Promise<unknown> {
  actorsFor(`Writing to ${model.modelName}`);
  const [scope, batch] = [{ ...currentScope() } as Scope, emptyBatch()];
  const context = contextOfSave(model, options);
  const saved = (): AnyDocument[] =>
    [...batch.documents.keys()].filter((each) => storedTypeOf(each.constructor as AnyModel) === storedTypeOf(model));
  batchesByScope.set(scope, batch);
  let result: unknown;
  try {
    result = await inScope(scope, () => work(batch));
  } catch (error) {
    // The error may hold the documents that were stored before it. An aborted transaction has stored none.
    const stored = saved().filter((document) => !document.isModified());
    if (!inTransaction(context)) await hideFromActors(context, stored);
    throw error;
  } finally {
    batchesByScope.delete(scope);
  }
  await hideFromActors(context, saved());
  return result;
}

export const insertManyAsActor: Around<AnyModel> = async (model, [inputs, options], insertMany) => {
  const result = await inBatch(model, options, (batch) => {
    noteGiven(batch, model, toList(inputs));
    return insertMany();
  });
  if (!isList(result) || !result.some(isPlainObject) || !coverageOf(model).some(hidesPaths)) return result;
  // Under `lean` these are the caller's own objects, so she gets masked copies.
  const rows = plainCopyOf(result) as Dictionary[];
  tagRows(model, rows);
  await hideFromActors(contextOfSave(model, options), rows);
  return rows;
};

export const bulkWriteAsActor: Around<AnyModel> = async (model, [operations, options], bulkWrite) => {
  if (isObject(options) && BULK_SAVE in options) return await bulkWrite();
  return inBatch(model, options, (batch) => {
    const all = toList(operations).filter(isObject);
    noteGiven(
      batch,
      model,
      all.map((operation) => valueAt(operation, 'insertOne.document')),
    );
    for (const operation of all) {
      const update = valueAt(operation, 'updateOne.update') ?? valueAt(operation, 'updateMany.update');
      if (update)
        batch.updates.set(
          operation,
          new ProtectedUpdate({ model, operation: 'updateOne', filter: {}, update, options: {} }),
        );
    }
    return bulkWrite();
  });
};

export const bulkSaveAsActor: Around<AnyModel> = (model, [documents, options], bulkSave) =>
  inBatch(model, options, (batch) => {
    const all = toList(documents).filter(isDocument);
    for (const document of all) batch.documents.set(document, watchHooks(document));
    const marked = { ...(options as object | undefined), [BULK_SAVE]: batch };
    return judgedAsBatch(all, async () => await bulkSave(model, [documents, marked]));
  });
