// A replacement cannot keep a stored value, and reading that value first would race with the library's own writes. So
// once Mongoose has cast and validated it, a replacement is sent as an update that does the same and keeps those paths.

import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { withBulkOperationsRewritten, wrapUpdates } from '../mongoose/internals/interception';
import { shared } from '../shared-state';
import { type Dictionary, type Filter, isList, isObject } from '../values';
import { keptPathsOf } from './kept-paths';
import { mayLackShardKey, requiredShardKey, withShardKey } from './shard-keys';

const replacementsByUpdate = shared('replacements sent as updates', () => new WeakMap<object, unknown>());

/** Makes the update for a replacement, or gives `undefined` if this model has no path that must survive one. */
function updateMakerFor(model: AnyModel): ((replacement: unknown) => Dictionary[]) | undefined {
  const surviving = keptPathsOf(model.schema)?.filter(({ survivesReplacement }) => survivesReplacement) ?? [];
  if (surviving.length === 0) return undefined;
  const kept = Object.fromEntries(surviving.map(({ path, stored }) => [path, stored]));
  return (replacement) => {
    const update = [{ $replaceWith: { $mergeObjects: [{ _id: '$_id' }, { $literal: replacement }, kept] } }];
    replacementsByUpdate.set(update, replacement);
    return update;
  };
}

/** The replacement that an update was made from, if any. */
export function replacementBehind(update: unknown): unknown {
  return isObject(update) ? replacementsByUpdate.get(update) : undefined;
}

/** For a running `replaceOne` or `findOneAndReplace`. */
export function replaceKeeping(query: AnyQuery): void {
  const asUpdate = updateMakerFor(query.model);
  if (!asUpdate) return;
  wrapUpdates(query, (inner) => ({
    async replaceOne(filter, replacement, options) {
      const shardKey = mayLackShardKey(filter, options.upsert) ? await requiredShardKey(query.model) : [];
      return inner.updateOne(withShardKey(filter, replacement, shardKey), asUpdate(replacement), options);
    },
    findOneAndReplace: (filter, replacement, options) => inner.findOneAndUpdate(filter, asUpdate(replacement), options),
  }));
}

function isReplacement(operation: unknown): operation is { replaceOne: Dictionary } {
  return isObject(operation) && isObject(operation.replaceOne);
}

/** Runs a `bulkWrite` with these operations, on the model that `write` is given. */
export function bulkWriteKeeping(model: AnyModel, operations: unknown, write: (through: AnyModel) => unknown): unknown {
  const asUpdate = updateMakerFor(model);
  const replacements = isList(operations) ? operations.filter(isReplacement) : [];
  if (!asUpdate || replacements.length === 0) return write(model);
  const needsKey = ({ replaceOne }: { replaceOne: Dictionary }): boolean =>
    mayLackShardKey(replaceOne.filter, replaceOne.upsert);
  const rewriting = (shardKey: string[]): AnyModel =>
    withBulkOperationsRewritten(model, (operation) => {
      if (!isReplacement(operation)) return operation;
      const { replacement, ...rest } = operation.replaceOne;
      const filter = withShardKey(rest.filter as Filter, replacement, needsKey(operation) ? shardKey : []);
      return { updateOne: { ...rest, filter, update: asUpdate(replacement) } };
    });
  if (!replacements.some(needsKey)) return write(rewriting([]));
  return requiredShardKey(model).then((shardKey) => write(rewriting(shardKey)));
}
