// Works out what a stored row would become under the update that `save()` sends. The document in memory cannot say
// that: it may be stale, or have been loaded with only some of its paths. It decides nothing: the database judges the
// result.

import { isDeepStrictEqual } from 'node:util';
import { mongo } from 'mongoose';
import { isPositional, withoutPositions } from '../../core/narrowing/written-paths';
import { throughBson } from '../../core/subjects/drafts';
import { type Dictionary, isList, isObject, isPlainObject, setOwn, valueAt } from '../../core/values';

type Change = (value: unknown, operand: unknown) => unknown;

const itemsOf = (value: unknown): readonly unknown[] => (isList(value) ? value : []);
const isAmong = (items: readonly unknown[], item: unknown): boolean =>
  items.some((other) => isDeepStrictEqual(other, item));
const addedBy = (operand: unknown): readonly unknown[] =>
  isPlainObject(operand) && isList(operand.$each) ? operand.$each : [operand];

/** Mongoose pulls subdocuments by their ids, or else by their fields. */
function isPulled(item: unknown, { _id, $or }: { _id?: { $in?: unknown }; $or?: Dictionary[] }): boolean {
  if (!isPlainObject(item)) return false;
  const hasFields = (fields: Dictionary): boolean =>
    Object.keys(fields).every((key) => isDeepStrictEqual(item[key] ?? null, fields[key]));
  return isAmong(itemsOf(_id?.$in), item._id) || ($or?.some(hasFields) ?? false);
}

const CHANGES: Record<string, Change | undefined> = {
  $set: (_, operand) => operand,
  $unset: () => undefined,
  $inc: (value, operand) => Number(value ?? 0) + Number(operand),
  $push: (value, operand) =>
    itemsOf(value).toSpliced(Number(valueAt(operand, '$position') ?? Infinity), 0, ...addedBy(operand)),
  $addToSet: (value, operand) =>
    addedBy(operand).reduce<readonly unknown[]>(
      (items, item) => (isAmong(items, item) ? items : [...items, item]),
      itemsOf(value),
    ),
  $pop: (value, operand) => (isList(value) ? (operand === -1 ? value.slice(1) : value.slice(0, -1)) : value),
  $pullAll: (value, operand) => (isList(value) ? value.filter((item) => !isAmong(itemsOf(operand), item)) : value),
  $pull: (value, operand) => (isList(value) ? value.filter((item) => !isPulled(item, operand as Dictionary)) : value),
};

function changeAt(
  holder: Dictionary,
  [key = '', ...rest]: readonly string[],
  change: (value: unknown) => unknown,
): void {
  const value = Object.hasOwn(holder, key) ? holder[key] : undefined;
  if (rest.length === 0) {
    const changed = change(value);
    if (changed === undefined) Reflect.deleteProperty(holder, key);
    else setOwn(holder, key, changed);
    return;
  }
  const inner = isObject(value) ? value : {};
  changeAt(inner, rest, change);
  if (inner !== value && Object.keys(inner).length > 0) setOwn(holder, key, inner);
}

/**
 * The row after an update, and the paths whose new value only the server could tell, such as one with a positional `$`.
 */
export function rowAfterUpdate(stored: Dictionary, update: Dictionary): { row: Dictionary; unknown: string[] } {
  const row = throughBson(stored);
  const unknown: string[] = [];
  for (const [operator, fields] of Object.entries(throughBson(update))) {
    for (const [path, operand] of Object.entries(fields as Dictionary)) {
      const change = CHANGES[operator];
      if (change && !isPositional(path)) changeAt(row, path.split('.'), (value) => change(value, operand));
      else unknown.push(withoutPositions(path));
    }
  }
  // Once more, so that the gaps in a list become null, as they do on the server.
  return { row: mongo.BSON.deserialize(mongo.BSON.serialize(row, { ignoreUndefined: false })), unknown };
}
