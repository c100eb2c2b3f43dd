// A replacement cannot keep a stored value, and reading that value first would race with the library's own writes. So
// once Mongoose has cast and validated it, a replacement is sent as an update that does the same and keeps those paths.

import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { withBulkOperationsRewritten, wrapUpdates } from '../mongoose/internals';
import { type Dictionary, isList, isObject } from '../values';
import { keptPathsOf } from './kept-paths';

/** Makes the update for a replacement, or gives `undefined` if this model has no path that must survive one. */
function updateMakerFor(model: AnyModel): ((replacement: unknown) => Dictionary[]) | undefined {
  const surviving = keptPathsOf(model.schema)?.filter(({ survivesReplacement }) => survivesReplacement) ?? [];
  if (surviving.length === 0) return undefined;
  const kept = Object.fromEntries(surviving.map(({ path, stored }) => [path, stored]));
  return (replacement) => [{ $replaceWith: { $mergeObjects: [{ _id: '$_id' }, { $literal: replacement }, kept] } }];
}

/** For a running `replaceOne` or `findOneAndReplace`. */
export function replaceKeeping(query: AnyQuery): void {
  const asUpdate = updateMakerFor(query.model);
  if (!asUpdate) return;
  wrapUpdates(query, (inner) => ({
    replaceOne: (filter, replacement, options) => inner.updateOne(filter, asUpdate(replacement), options),
    findOneAndReplace: (filter, replacement, options) => inner.findOneAndUpdate(filter, asUpdate(replacement), options),
  }));
}

/** The model through which to run a `bulkWrite` with these operations. */
export function modelReplacingKeeping(model: AnyModel, operations: unknown): AnyModel {
  const asUpdate = updateMakerFor(model);
  const isReplacement = (operation: unknown): operation is { replaceOne: Dictionary } =>
    isObject(operation) && isObject(operation.replaceOne);
  if (!asUpdate || !isList(operations) || !operations.some(isReplacement)) return model;
  return withBulkOperationsRewritten(model, (operation) => {
    if (!isReplacement(operation)) return operation;
    const { replacement, ...rest } = operation.replaceOne;
    return { updateOne: { ...rest, update: asUpdate(replacement) } };
  });
}
