import type { AnyModel } from '../core/mongoose/any-types';
import { castStrictly, containsValue } from '../core/narrowing/filters';
import { type Filter, isList, isPlainObject } from '../core/values';
import { assertStableCast } from './schema-paths';
import { type Truth, truthFrom, UNKNOWN } from './truth';

/**
 * Whether a filter that was made from a user has a gap where a value of hers should be: `{ client_id: null }` would match
 * every record without a client. On a date, as in `{ deleted_at: null }`, null is taken to be meant.
 */
export function hasGap(model: AnyModel, filter: Filter): boolean {
  return Object.entries(filter).some(([path, condition]) => {
    if (path.startsWith('$') && isList(condition))
      return condition.some((part) => !isPlainObject(part) || hasGap(model, part));
    const isDate = model.schema.paths[path]?.instance === 'Date';
    return containsValue(condition, (value) => value === undefined || value === '' || (value === null && !isDate));
  });
}

/** Whether a filter has an entry like this at any depth. */
export function containsKey(filter: unknown, test: (key: string, value: unknown) => boolean): boolean {
  if (!isList(filter) && !isPlainObject(filter)) return false;
  return Object.entries(filter).some(([key, value]) => test(key, value) || containsKey(value, test));
}

/** Mongoose drops an empty `$or`, so one that was made from an empty list would match every record. */
function isMissing(key: string, value: unknown): boolean {
  return value === undefined || (['$or', '$and', '$nor'].includes(key) && isList(value) && value.length === 0);
}

/** Mongoose is not strict about an `$elemMatch` under `$not` or `$all`, so each is also cast on its own. */
function assertElementsFit(model: AnyModel, filter: Filter): void {
  for (const [path, condition] of Object.entries(filter)) {
    if (path.startsWith('$')) {
      if (isList(condition)) for (const part of condition.filter(isPlainObject)) assertElementsFit(model, part);
    } else if (isPlainObject(condition)) {
      const inner = [condition.$not, condition.$all].flat().filter((part) => isPlainObject(part) && part.$elemMatch);
      for (const part of inner) castStrictly(model, { [path]: part });
    }
  }
}

export function truthOfFilter(model: AnyModel, filter: Filter): Truth {
  if (containsKey(filter, isMissing)) return UNKNOWN;
  assertElementsFit(model, filter);
  return truthFrom(Object.keys(filter).length === 0 || assertStableCast(model, castStrictly(model, filter)));
}
