import { currentScope } from '../actor';
import { batches } from '../batches';
import { contextOf } from '../db/context';
import { type AnyModel, queryOn } from '../mongoose/any-types';
import { isNamesake } from '../mongoose/models';
import { copyFilter, namesOneId } from '../narrowing/filters';
import { type Dictionary, type Filter, isList, isObject } from '../values';
import { type Cleaner, Deletion, type Selection, type SelectionOptions } from './deletion';

/** What the delete operations of a `bulkWrite` select. Those that name one `_id` are joined into few queries. */
function selectionsIn(model: AnyModel, operations: readonly unknown[], shared: SelectionOptions): Selection[] {
  const deletes = operations.filter(isObject).flatMap(({ deleteOne: one, deleteMany: many }) => {
    const operation = one ?? many;
    if (!isObject(operation) || !isObject(operation.filter)) return [];
    try {
      const filter = queryOn(model, copyFilter(operation.filter)).cast(model) as Filter;
      return [
        {
          filter,
          single: one !== undefined,
          options: { ...shared, collation: operation.collation } as SelectionOptions,
        },
      ];
    } catch {
      // Mongoose refuses this operation too, with its own error.
      return [];
    }
  });
  const namesOne = ({ filter, options }: Selection): boolean => namesOneId(filter) && !options.collation;
  const others = deletes.filter((selection) => !namesOne(selection));
  // An earlier `deleteOne` may remove the first match of a later one, so each reads as many matches as there are such
  // operations. An actor's passes over the records that she may not view, and so could remove any match.
  const limit = currentScope()?.isJudged ? undefined : deletes.filter(({ single }) => single).length;
  return [
    ...[...batches(deletes.filter(namesOne))].map((batch) => ({
      filter: { $or: batch.map(({ filter }) => filter) },
      options: shared,
    })),
    ...others.map(({ filter, options, single }) => ({ filter, options: single ? { ...options, limit } : options })),
  ];
}

/** Runs a `bulkWrite` and cleans up after its deletes, also when it fails part way. */
export async function cascadeBulk(
  cleaners: readonly Cleaner[],
  model: AnyModel,
  [operations, options]: readonly unknown[],
  write: () => unknown,
): Promise<unknown> {
  const settings = isObject(options) ? options : {};
  const selections = isList(operations)
    ? selectionsIn(model, operations, { let: settings.let } as SelectionOptions)
    : [];
  if (selections.length === 0 || isNamesake(model)) return write();
  const context = contextOf([], settings, model.db);
  const deletion = new Deletion(cleaners, model, context);
  await deletion.assertNoVeto(selections);
  const candidates: Dictionary[][] = [];
  for (const selection of selections) {
    for await (const rows of deletion.matches(selection)) candidates.push(rows);
  }
  const result = await deletion.attempt(candidates, write);
  for (const rows of candidates) await deletion.cleanUp(rows);
  return result;
}
