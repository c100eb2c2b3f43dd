// Turns a filter that the application wrote into one that is safe to decide access with.
import type { AnyModel } from '../core/mongoose/any-types';
import { castStrictly, containsKey, containsValue } from '../core/narrowing/filters';
import { assertStableCast } from '../core/narrowing/references';
import { type Filter, isList, isPlainObject } from '../core/values';
import { type Truth, truthFrom, UNKNOWN } from './truth';

/**
 * Whether a filter that was built from a user holds an empty value where one of hers should be. `{ client_id: null }`
 * would otherwise match every record without a client. On a date, as in `{ deleted_at: null }`, null is allowed.
 */
export function hasEmptyUserValue(model: AnyModel, filter: Filter): boolean {
  return Object.entries(filter).some(([path, condition]) => {
    if (path.startsWith('$') && isList(condition))
      return condition.some((part) => !isPlainObject(part) || hasEmptyUserValue(model, part));
    const isDate = model.schema.paths[path]?.instance === 'Date';
    return containsValue(condition, (value) => value === undefined || value === '' || (value === null && !isDate));
  });
}

/**
 * True for `undefined` and for an empty `$or`, `$and` or `$nor`. Mongoose drops these, and the rest would match too
 * much.
 */
function isMissing(key: string, value: unknown): boolean {
  return value === undefined || (['$or', '$and', '$nor'].includes(key) && isList(value) && value.length === 0);
}

/**
 * Throws for an unknown path in an `$elemMatch` under `$not` or `$all`. Mongoose checks those only when cast on their
 * own.
 */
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
