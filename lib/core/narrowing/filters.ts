import mongoose from 'mongoose';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { type Dictionary, type Filter, isList, isPlainObject, setOwn, toList } from '../values';
import { toFilter, type Verdict } from './verdicts';

function copyWith(value: unknown, finish: (operators: Dictionary) => Dictionary): unknown {
  if (isList(value)) return value.map((item) => copyWith(item, finish));
  if (!isPlainObject(value)) return value;
  const copy: Dictionary = {};
  for (const [key, item] of Object.entries(value)) setOwn(copy, key, copyWith(item, finish));
  return Object.keys(copy).some((key) => key.startsWith('$')) ? finish(copy) : copy;
}

export function copyFilter(filter: Filter): Filter {
  return copyWith(filter, (operators) => operators) as Filter;
}

/** Copies a filter and marks its operators as trusted, so that `sanitizeFilter` leaves them alone. */
export function trustedCopy(filter: Filter): Filter {
  return copyWith(filter, (operators) => mongoose.trusted(operators)) as Filter;
}

/**
 * A verdict as a filter for the application to use. It lies under `$and`, so that a condition which is added on one of
 * the same paths, as by a spread, `where()` or a virtual's `populate`, does not replace it.
 */
export function filterToHandOut(verdict: Verdict): Filter {
  return verdict === true ? {} : { $and: [trustedCopy(toFilter(verdict))] };
}

/**
 * Makes a promise of a filter fail where it is used as one. Without its `await`, it would be taken for `{}` and match
 * every record. The server refuses both keys by name. `$expr` is there since `strictQuery` drops a key that it does not
 * know.
 */
export function failingUnlessAwaited(filter: Promise<Filter>): Promise<Filter> {
  const mistake = { $missing_await_before_this_filter: true };
  // Some of Mongoose's methods, such as `countDocuments`, ignore a filter that does not call itself an Object.
  void Object.defineProperty(filter, Symbol.toStringTag, { value: 'Object' });
  return Object.assign(filter, mistake, { $expr: mongoose.trusted({ ...mistake }) });
}

export function withClause(filter: Filter, clause: Filter): Filter {
  return { ...filter, $and: [...toList(filter.$and ?? []), clause] };
}

/** Whether a filter gives one value for `_id`. */
export function namesOneId({ _id }: Filter): boolean {
  return _id !== undefined && !isPlainObject(_id) && !(_id instanceof RegExp);
}

/**
 * The same condition, in a form that leaves the meaning of the rest of a filter alone:
 *
 * - A positional `$` stays the array element that the rest matched.
 * - A `mongos` still finds the one `_id` or the shard key in the rest, which a write to a single document needs.
 *
 * The second branch never matches, since no `_id` is a regular expression. It keeps the server from simplifying the
 * `$or` away, as MongoDB 8 does with a double `$nor`.
 */
export function opaque(filter: Filter): Filter {
  return { $or: [filter, { _id: { $type: 'regex' } }] };
}

/** Whether any value, at any depth of lists and plain objects, passes the test. */
export function containsValue(value: unknown, test: (leaf: unknown) => boolean): boolean {
  if (isList(value) || isPlainObject(value)) return Object.values(value).some((item) => containsValue(item, test));
  return test(value);
}

/** Casts a filter that decides access. Throws for a path that the schema lacks, which `strictQuery` would drop. */
export function castStrictly(model: AnyModel, filter: Filter): Filter {
  try {
    const query = new mongoose.Query().setOptions({ strictQuery: 'throw' });
    return copyFilter(query.cast(model, trustedCopy(filter)) as Filter);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new TiesError('INVALID_SETUP', `An access filter does not fit ${model.modelName}: ${reason}`, { cause });
  }
}

/** Whether any key and its value, at any depth of a filter, pass the test. */
export function containsKey(filter: unknown, test: (key: string, value: unknown) => boolean): boolean {
  if (!isList(filter) && !isPlainObject(filter)) return false;
  return Object.entries(filter).some(([key, value]) => test(key, value) || containsKey(value, test));
}

/** The paths that an aggregation expression reads. The empty path stands for the whole document. */
export function pathsInExpression(expression: unknown): string[] {
  if (typeof expression === 'string') {
    if (/^\$\$(ROOT|CURRENT)\b/.test(expression)) return [''];
    return /^\$[^$]/.test(expression) ? [expression.slice(1)] : [];
  }
  if (!isList(expression) && !isPlainObject(expression)) return [];
  return Object.entries(expression).flatMap(([key, part]) => {
    if (key === '$literal') return [];
    return key === '$getField' ? '' : pathsInExpression(part);
  });
}

export function isLogicalOperator(key: string): boolean {
  return ['$and', '$or', '$nor'].includes(key);
}

/** The paths that a filter reads. An operator such as `$jsonSchema` may read any, and gives the empty path. */
export function pathsInFilter(filter: Verdict): string[] {
  if (typeof filter === 'boolean') return [];
  return Object.entries(filter).flatMap(([key, condition]) => {
    if (!key.startsWith('$')) return key;
    if (key === '$expr') return pathsInExpression(condition);
    return isLogicalOperator(key) ? (condition as Filter[]).flatMap(pathsInFilter) : '';
  });
}
