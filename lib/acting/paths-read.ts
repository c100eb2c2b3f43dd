// Which paths a command reads. `find({ salary: { $gt: 9000 } })` shows no salary, and still tells who earns that much.
//
// The empty path stands for any. A path that only an index knows, as for `$text`, is a stand-in until
// `withIndexedPaths` has asked the server.

import { mongo } from 'mongoose';
import { type Context, withoutSession } from '../core/db/context';
import { driverCollectionOf } from '../core/db/driver';
import { reading } from '../core/db/retries';
import type { AnyModel } from '../core/mongoose/any-types';
import { plainCopyOf } from '../core/mongoose/contents';
import type { Command, CommandOptions } from '../core/narrowing/commands';
import { containsKey, isLogicalOperator, pathsInExpression } from '../core/narrowing/filters';
import { EVERYTHING, isReplacement } from '../core/narrowing/written-paths';
import { type Dictionary, fieldOf, isList, isObject, isPlainObject, toList } from '../core/values';

const TEXT_INDEX = '$text';
export const GEO_INDEX = '$geo';
const INDEX_NAMED = '$index ';

const SHAPE = '$shape';

/** On an object or a list, these tell nothing of the values inside it. */
const SHAPE_OPERATORS = ['$exists', '$size'];

export function keysOf(value: unknown): string[] {
  return isPlainObject(value) ? Object.keys(value) : [];
}

/** The paths that an aggregation expression reads. */
export function pathsReadByExpression(expression: unknown): string[] {
  const paths = pathsInExpression(expression);
  containsKey(expression, (key, value) => {
    if (key === 'sortBy') paths.push(...keysOf(value));
    if (key === '$meta' && value === 'indexKey') paths.push('');
    return false;
  });
  return paths;
}

function pathsReadByCondition(path: string, condition: unknown): string[] {
  const operators = keysOf(condition);
  if (operators.length === 0 || !operators.every((key) => key === '$elemMatch' || SHAPE_OPERATORS.includes(key)))
    return [path];
  const { $elemMatch } = condition as Dictionary;
  // No rule names this key, so only a rule for the path itself, or for one around it, covers it.
  const itself = `${path}.${SHAPE}`;
  if ($elemMatch === undefined) return [itself];
  const hasFields = keysOf($elemMatch).every((key) => !key.startsWith('$') || isLogicalOperator(key));
  return hasFields
    ? [itself, ...pathsReadByFilter($elemMatch).map((inner) => (inner ? `${path}.${inner}` : path))]
    : [path];
}

export function pathsReadByFilter(filter: unknown): string[] {
  if (!isPlainObject(filter)) return filter == null ? [] : EVERYTHING;
  return Object.entries(filter).flatMap(([key, condition]) => {
    if (!key.startsWith('$')) return pathsReadByCondition(key, condition);
    if (isLogicalOperator(key)) return toList(condition).flatMap(pathsReadByFilter);
    if (key === '$expr') return pathsReadByExpression(condition);
    return { $text: [TEXT_INDEX], $comment: [] }[key] ?? EVERYTHING;
  });
}

/** Selecting a path does not read it, since the row is masked. Computing from it, or matching in it, does. */
function pathsReadByProjection(projection: unknown, prefix = ''): string[] {
  return Object.entries(isPlainObject(projection) ? projection : {}).flatMap(([key, value]) => {
    const path = prefix + key;
    // A row is masked by its id.
    if (fieldOf(path) === '_id' && (path !== '_id' || isObject(value) || typeof value === 'string')) return EVERYTHING;
    if (isPlainObject(value) && '$elemMatch' in value) return pathsReadByCondition(path, value);
    const isNested = isPlainObject(value) && !keysOf(value).some((inner) => inner.startsWith('$'));
    return isNested ? pathsReadByProjection(value, `${path}.`) : pathsReadByExpression(value);
  });
}

function pathsReadByUpdate(update: unknown, arrayFilters: unknown): string[] {
  if (isList(update)) return pathsReadByExpression(update);
  const filtered = pathsReadByFilter({ $and: arrayFilters ?? [] });
  return Object.entries(isPlainObject(update) ? update : {}).flatMap(([operator, fields]) =>
    Object.entries(isPlainObject(fields) ? fields : {}).flatMap(([path, operand]) => {
      // For `jobs.$[job].title`, a filter on `job.rate` reads `jobs.rate`.
      const ofElements = Array.from(path.matchAll(/\.\$\[(\w+)\]/g)).flatMap(({ 1: name = '', index }) =>
        filtered
          .filter((each) => each === '' || fieldOf(each) === name)
          .map((each) => path.slice(0, index) + each.slice(name.length)),
      );
      const isSorted = operator === '$push' && isPlainObject(operand) && '$sort' in operand;
      if (operator === '$pull')
        return [
          ...ofElements,
          ...pathsReadByCondition(path, isPlainObject(operand) ? { $elemMatch: operand } : operand),
        ];
      const compares = isSorted || ['$rename', '$pullAll', '$addToSet', '$min', '$max'].includes(operator);
      return compares ? [...ofElements, path] : ofElements;
    }),
  );
}

/** The paths that the options of any command read. */
export function pathsReadByOptions(options: CommandOptions): string[] {
  const { sort, hint, min, max, returnKey, projection } = options;
  const sorted = plainCopyOf(sort);
  return [
    ...(sort == null || isPlainObject(sorted) ? keysOf(sorted) : EVERYTHING),
    ...(typeof hint === 'string' ? [INDEX_NAMED + hint] : keysOf(plainCopyOf(hint)).map(pathOfIndexKey)),
    ...[min, max].flatMap((bound) => keysOf(plainCopyOf(bound))),
    ...(returnKey ? EVERYTHING : []),
    ...pathsReadByProjection(plainCopyOf(projection)),
  ];
}

export function pathsReadBy(command: Command): string[] {
  const { filter, update, options } = command;
  const ofUpdate = isReplacement(command)
    ? []
    : pathsReadByUpdate(plainCopyOf(update), plainCopyOf(options.arrayFilters));
  return [...pathsReadByFilter(plainCopyOf(filter)), ...ofUpdate, ...pathsReadByOptions(options)];
}

function pathOfIndexKey(key: string): string {
  return key === '_fts' ? TEXT_INDEX : key.replace(/\.?\$\*\*$/, '');
}

/** Replaces each stand-in with the paths of the indexes that it may mean. Only then does it send a query. */
export async function withIndexedPaths(context: Context, model: AnyModel, paths: readonly string[]): Promise<string[]> {
  const isStandIn = (path: string): boolean => [TEXT_INDEX, GEO_INDEX].includes(path) || path.startsWith(INDEX_NAMED);
  if (!paths.some(isStandIn)) return [...paths];
  const collection = await driverCollectionOf(model);
  // A transaction cannot list indexes.
  const indexes = await reading(withoutSession(context.connection), () => collection.indexes()).catch(
    (error: unknown) => {
      if (error instanceof mongo.MongoServerError && error.codeName === 'NamespaceNotFound') return [];
      throw error;
    },
  );
  const used = indexes.filter(({ name = '', key, weights }) => {
    const isGeo = Object.values(key).some((type) => type === '2d' || type === '2dsphere');
    return [INDEX_NAMED + name, weights && TEXT_INDEX, isGeo && GEO_INDEX].some((each) => each && paths.includes(each));
  });
  // A partial index tells which records meet its condition.
  const indexed = used.flatMap(({ key, weights, partialFilterExpression }) => [
    ...Object.keys({ ...key, ...weights }).map(pathOfIndexKey),
    ...pathsReadByFilter(partialFilterExpression),
  ]);
  return [...paths, ...indexed].filter((path) => !isStandIn(path));
}
