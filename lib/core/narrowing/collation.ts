import { invalidInput } from '../errors';
import { type Filter, isList, isObject, isPlainObject } from '../values';
import type { Command } from './commands';
import { matchExactly } from './exact-text';
import { containsValue } from './filters';
import { asIdList } from './id-lists';

const isText = (value: unknown): value is string => typeof value === 'string';

/** Compares text byte by byte. A command that names no collation gets its collection's, which may ignore case. */
export const NO_COLLATION = { locale: 'simple' };

export function isCollated(collation: unknown): boolean {
  return isObject(collation) && collation.locale !== 'simple';
}

/**
 * Matches a path against ids, or clients, so that `'ada'` is never `'ADA'`, even under a collation that only the
 * collection or an aggregation has. The plain `$in` stays for the index. An ObjectId's text needs no such care.
 */
export function matchIdsExactly(path: string, ids: readonly unknown[]): Filter {
  const plain = { [path]: { $in: ids } };
  const isAtRisk = ids.some((id) => isText(id) && !/^[\da-f]{24}$/.test(id));
  return asIdList(isAtRisk ? { ...plain, $and: [matchExactly(path, ids)] } : plain, path, ids);
}

function exactClause(path: string, operator: string, operand: unknown): Filter {
  if (operator === '$type' || !containsValue(operand, isText)) return { [path]: { [operator]: operand } };
  const values = operator === '$eq' || operator === '$ne' ? [operand] : operand;
  if (isList(values) && values.every((value) => isText(value) || !containsValue(value, isText))) {
    if (operator === '$eq' || operator === '$in') return matchExactly(path, values);
    if (operator === '$ne' || operator === '$nin') return { $nor: [matchExactly(path, values)] };
  }
  throw invalidInput(
    'This query cannot have a collation.',
    `A collation would change what ${operator} on "${path}" allows. Run this query without one.`,
  );
}

/**
 * Rewrites a cast filter to compare text exactly under any collation, which might otherwise take the id `'ada'` for
 * `'ADA'`.
 */
export function ignoringCollation(filter: Filter): Filter {
  if (!containsValue(filter, isText)) return filter;
  const clauses = Object.entries(filter).flatMap(([path, condition]): Filter[] => {
    if (!containsValue(condition, isText)) return [{ [path]: condition }];
    if (path.startsWith('$')) {
      if (isList(condition)) return [{ [path]: (condition as Filter[]).map(ignoringCollation) }];
      return [exactClause('the filter', path, condition)];
    }
    const hasOperators = isPlainObject(condition) && Object.keys(condition).some((key) => key.startsWith('$'));
    if (!hasOperators) return [exactClause(path, '$eq', condition)];
    const { $regex, $options, ...operators } = condition;
    const pattern =
      $regex === undefined ? [] : [{ [path]: $options === undefined ? { $regex } : { $regex, $options } }];
    return [
      ...pattern,
      ...Object.entries(operators).map(([operator, operand]) => exactClause(path, operator, operand)),
    ];
  });
  return { $and: clauses };
}

/** Whether a command, or its schema, has a collation. One that only its collection has cannot be seen here. */
export function hasCollation({ model, options }: Command): boolean {
  return isCollated(options.collation ?? model.schema.get('collation'));
}
