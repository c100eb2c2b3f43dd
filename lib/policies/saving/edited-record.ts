// Questions to the database about a record and an update that has not been sent yet. Each answer comes with the
// condition under which it stays true, which then joins the filter of that update.

import { batches } from '../../core/batches';
import type { AfterUpdate, Context } from '../../core/db/context';
import { invalidInput } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { containsKey, isLogicalOperator, pathsInFilter } from '../../core/narrowing/filters';
import { matchAll, matchAny, matchNone, type Verdict } from '../../core/narrowing/verdicts';
import { withoutPositions } from '../../core/narrowing/written-paths';
import type { Ref } from '../../core/subjects/refs';
import { afterOwnUpdate, aggregateOn, assertTestableUnsaved } from '../../core/subjects/unsaved-documents';
import {
  type Dictionary,
  fieldOf,
  type Filter,
  groupBy,
  isList,
  isPlainObject,
  isWithin,
  overlapping,
  unique,
} from '../../core/values';
import { afterChanges, canWorkOut, type Change, fieldsHolding, isReplacing } from './update-expression';

/** A stored record, and what an update does to it. The records of one `updateMany` share one list of changes. */
export interface RecordEdit {
  record: Ref;
  changes: readonly Change[];
}

/** The fields in which some paths lie, as they are stored and as they would be. */
export type BeforeAndAfter = Record<'before' | 'after', Dictionary>;

function updatesByKey(
  edits: readonly RecordEdit[],
  afterUpdateFor: (changes: readonly Change[]) => AfterUpdate,
): Map<string, AfterUpdate> {
  const updates = new Map<string, AfterUpdate>();
  for (const [changes, alike] of groupBy(edits, (edit) => edit.changes)) {
    const afterUpdate = afterUpdateFor(changes);
    for (const { record } of alike) updates.set(record.key, afterUpdate);
  }
  return updates;
}

/** A context that sees records as they would be after their changes. */
export function withChanges(context: Context, edits: readonly RecordEdit[]): Context {
  const byKey = updatesByKey(edits, (changes) => (paths) => {
    assertCanWorkOut(changes, paths);
    return afterChanges(changes, paths);
  });
  return { ...context, unsaved: { isDraft: false, byKey } };
}

export function assertCanWorkOut(changes: readonly Change[], read: readonly string[]): void {
  const unknown = changes.filter((change) => !canWorkOut(change)).map(({ path }) => withoutPositions(path));
  const [unsure] = overlapping(unknown, read.map(withoutPositions));
  if (unsure === undefined) return;
  throw invalidInput(
    `This change to "${unsure}" cannot be checked.`,
    'The policy reads that list, and saveAs() cannot tell what the edit makes of it. Load the whole list, and assign it.',
  );
}

const hasNumberKey = (value: unknown): boolean =>
  containsKey({ value }, (_, each) => isPlainObject(each) && Object.keys(each).some((key) => /^\d+$/.test(key)));

/** JavaScript reorders keys that are numbers, so an object that has such keys is compared key by key. */
function equals(expression: unknown, value: unknown): unknown {
  if (!hasNumberKey(value)) return { $eq: [expression, { $literal: value }] };
  const parts = Object.entries(value as object).map(([key, item]) =>
    equals(
      isList(value)
        ? { $arrayElemAt: ['$$it', Number(key)] }
        : { $getField: { field: { $literal: key }, input: '$$it' } },
      item,
    ),
  );
  const [type, items] = isList(value) ? ['array', '$$it'] : ['object', { $objectToArray: '$$it' }];
  const isSame = { $and: [{ $eq: [{ $size: items }, parts.length] }, ...parts] };
  return { $let: { vars: { it: expression }, in: { $cond: [{ $eq: [{ $type: '$$it' }, type] }, isSame, false] } } };
}

/** Matches a record while these top-level fields are as they were read. The empty one stands for all. */
export function unchanged(stored: Dictionary, fields: readonly string[]): Verdict {
  if (fields.includes('')) return { $expr: equals('$$ROOT', stored) };
  return matchAll(
    unique(fields).map((field) =>
      stored[field] === undefined ? { [field]: { $exists: false } } : { $expr: equals(`$${field}`, stored[field]) },
    ),
  );
}

/** For each edit of one model's records, by the record's key. One that is gone is left out. */
export async function beforeAndAfter(
  context: Context,
  model: AnyModel,
  edits: readonly RecordEdit[],
  paths: readonly string[],
): Promise<Map<string, BeforeAndAfter>> {
  const found = new Map<string, BeforeAndAfter>();
  for (const batch of batches(edits)) {
    const records = batch.map(({ record }) => record);
    const updates = updatesByKey(batch, (changes) => (read) => afterChanges(changes, read));
    const position = { $indexOfArray: [{ $literal: records.map(({ id }) => id) }, '$_id'] };
    // Two rows for each record, since both together may be too large for one.
    const rows = await aggregateOn(context, model, records, [
      { $replaceWith: { position, row: [fieldsHolding(paths), afterOwnUpdate(records, updates, paths)] } },
      { $unwind: { path: '$row', includeArrayIndex: 'side' } },
    ]);
    for (const [index, both] of groupBy(rows, (row) => Number(row.position))) {
      const [before, after] = both.sort((one, other) => Number(one.side) - Number(other.side)).map(({ row }) => row);
      found.set(records[index]?.key ?? '', { before, after } as BeforeAndAfter);
    }
  }
  return found;
}

/** A change at an index can move or pad the other items, so it counts as a change of the whole list. */
const upToIndex = (path: string): string => path.replace(/\.(\d+|\$)(\..*)?$/s, '');

/** The changes that can affect what is read at some paths. */
export function changesAffecting(changes: readonly Change[], read: readonly string[]): Change[] {
  const lists = unique(read.map(upToIndex));
  return changes.filter(({ path }) => overlapping([upToIndex(path)], lists).length > 0);
}

const COMPARISONS = ['$eq', '$ne', '$gt', '$gte', '$lt', '$lte'];

/**
 * `{ stock: { $gte: 0 } }` after `$inc` by -1 is `stock - 1 >= 0` before it. The update can carry that as it is, so
 * many writers of one counter never get in each other's way.
 */
function beforeIncrement(path: string, condition: unknown, [change, ...others]: readonly Change[]): Filter | undefined {
  const isAlone =
    change?.operator === '$inc' && change.path === path && path === upToIndex(path) && others.length === 0;
  const comparisons = Object.entries(isPlainObject(condition) ? condition : { $eq: condition });
  const areNumeric = comparisons.every(([operator, bound]) => COMPARISONS.includes(operator) && Number.isFinite(bound));
  if (!isAlone || !areNumeric || comparisons.length === 0) return undefined;
  const stored = { $ifNull: [`$${path}`, 0] };
  const holds = {
    $and: comparisons.map(([operator, bound]) => ({ [operator]: [{ $add: [stored, change.operand] }, bound] })),
  };
  return { $expr: { $cond: [{ $isNumber: stored }, holds, false] } };
}

/** Rebuilds a filter with each of its single conditions, such as `{ tags: 'open' }`, replaced. */
function withConditions(filter: Filter, replace: (key: string, condition: unknown) => Verdict): Verdict {
  return matchAll(
    Object.entries(filter).map(([key, condition]) => {
      if (!isLogicalOperator(key)) return replace(key, condition);
      const parts = (condition as Filter[]).map((part) => withConditions(part, replace));
      if (key === '$and') return matchAll(parts);
      return key === '$or' ? matchAny(parts) : matchNone(matchAny(parts));
    }),
  );
}

/**
 * Tests a filter on a record as it would be after some changes. If it holds, this gives a condition on the record
 * before them, under which it still will. Otherwise `false`.
 *
 * A part of the filter that the changes do not affect stays as it is. One that they affect is replaced by its answer,
 * and that answer stands while the fields that it was worked out from are unchanged.
 */
export async function conditionForResult(
  context: Context,
  { record, changes }: RecordEdit,
  filter: Filter,
): Promise<Verdict> {
  const { model } = record;
  assertTestableUnsaved(model, filter);
  const read = pathsInFilter(filter);
  assertCanWorkOut(changes, read);

  const asked: Filter[] = [];
  const restedOn: string[] = [];
  const rewrite = (answerTo: (part: Filter, affecting: Change[], paths: string[]) => Verdict): Verdict =>
    withConditions(filter, (key, condition) => {
      const part = { [key]: condition };
      const paths = pathsInFilter(part);
      const affecting = changesAffecting(changes, paths);
      if (affecting.length === 0) return part;
      return beforeIncrement(key, condition, affecting) ?? answerTo(part, affecting, paths);
    });
  rewrite((part, affecting, paths) => {
    const replacing = affecting.filter(isReplacing);
    asked.push(part);
    restedOn.push(...paths.filter((path) => !replacing.some((change) => isWithin(path, change.path))).map(fieldOf));
    return true;
  });

  const test = (part: Filter): Dictionary[] => [{ $replaceWith: '$after' }, { $match: part }, { $count: 'rows' }];
  const facets = Object.fromEntries(asked.map((part, index) => [`part${String(index)}`, test(part)]));
  const [answers = {}] = await aggregateOn(
    context,
    model,
    [record],
    [
      { $replaceWith: { before: fieldsHolding(restedOn), after: afterChanges(changes, read) } },
      { $facet: { before: [{ $replaceWith: '$before' }], whole: test(filter), ...facets } },
    ],
  );
  const rowOf = (facet: string): Dictionary | undefined => (answers[facet] as Dictionary[] | undefined)?.[0];
  const before = rowOf('before');
  if (!before || !rowOf('whole')) return false;
  let index = 0;
  return matchAll([rewrite(() => rowOf(`part${String(index++)}`) !== undefined), unchanged(before, restedOn)]);
}
