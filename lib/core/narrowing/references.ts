// How rules and query helpers read the paths of the application's schemas, and match the subjects that they refer to.
import { isDeepStrictEqual } from 'node:util';
import { type Connection, mongo, type SchemaType } from 'mongoose';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { hasSetters } from '../mongoose/internals/schemas';
import { findModel, isModel, storedTypeNamed } from '../mongoose/models';
import { asAnyId, type Id, storedId } from '../subjects/ids';
import type { Identity } from '../subjects/refs';
import {
  describeValue,
  type Dictionary,
  type Filter,
  groupBy,
  isList,
  isObject,
  pathWithParents,
  unique,
  valueAt,
} from '../values';
import { matchIdsExactly } from './collation';
import { castStrictly } from './filters';
import { matchAll, matchAny, matchOneOf, type Verdict } from './verdicts';

export function pathOf(model: AnyModel, path: string): SchemaType {
  const type = model.schema.path(path) as SchemaType | undefined;
  if (type) return type;
  throw new TiesError(
    'INVALID_SETUP',
    `An access rule names the path ${describeValue(path)}, which ${model.modelName} lacks. Add it, or name another (in a standard policy, with authorPath or clientPath).`,
  );
}

/** The type of one value, for a path that may hold a list of them. */
export function valueTypeOf(model: AnyModel, path: string): SchemaType {
  const type = pathOf(model, path);
  return (type.instance === 'Array' ? type.getEmbeddedSchemaType() : undefined) ?? type;
}

/** Refuses a `refPath` inside a list. A filter could match the type of one element with the id of another. */
function assertSingle(model: AnyModel, refPath: string): void {
  pathOf(model, refPath);
  if (!pathWithParents(refPath).some((step) => isListPath(model, step))) return;
  throw new TiesError(
    'INVALID_SETUP',
    `An access rule cannot follow the refPath ${model.modelName}.${refPath}, which is in a list. Use rule.where() ` +
      'with $elemMatch.',
  );
}

/** The model that a path refers to, or the path that names it on each record. */
export function referenceOf(model: AnyModel, path: string): { ref?: string; refPath?: string } {
  const [ofList, ofValue] = [pathOf(model, path).options, valueTypeOf(model, path).options];
  const option = (name: string): unknown => (Object.hasOwn(ofValue, name) ? ofValue : ofList)[name];
  const [ref, refPath] = [option('ref'), option('refPath')];
  if (typeof refPath === 'string') {
    assertSingle(model, refPath);
    return { refPath };
  }
  if (refPath === undefined && (ref === undefined || typeof ref === 'string')) return { ref };
  if (isModel(ref)) return { ref: ref.modelName };
  throw new TiesError(
    'INVALID_SETUP',
    `An access rule cannot tell which model ${model.modelName}.${path} refers to. Give its ref or refPath as text.`,
  );
}

/**
 * Returns a cast filter, after checking that a second cast leaves it unchanged. A list casts it again and a check does
 * not, so a setter that keeps changing the value would make the two disagree.
 */
export function assertStableCast(model: AnyModel, cast: Filter): Filter {
  if (isDeepStrictEqual(castStrictly(model, cast), cast)) return cast;
  throw new TiesError(
    'INVALID_SETUP',
    `An access filter on ${model.modelName} (${Object.keys(cast).join(', ')}) passes through a setter that changes ` +
      'a value each time it runs. Make the setter leave its own result as it is.',
  );
}

/** Casts values as the path stores them. A value that cannot be cast is left out, since no record can have it. */
export function asStored(model: AnyModel, path: string, values: readonly unknown[]): unknown[] {
  const cast = (list: readonly unknown[]): unknown[] =>
    (castStrictly(model, { [path]: { $in: list } })[path] as { $in: unknown[] }).$in;
  try {
    return cast(values).filter((value) => value != null);
  } catch {
    return values.length > 1 ? values.flatMap((value) => asStored(model, path, [value])) : [];
  }
}

/** Whether a cast has nothing to change. It would take longer than all else in a list through many folders. */
function areStoredAsTheyAre(type: SchemaType, values: readonly unknown[]): boolean {
  return type.instance === 'ObjectId' && !hasSetters(type) && values.every((value) => value instanceof mongo.ObjectId);
}

export function holdsOneOf(model: AnyModel, path: string, values: readonly unknown[]): Verdict {
  if (areStoredAsTheyAre(pathOf(model, path), values)) return values.length > 0 && matchIdsExactly(path, values);
  const stored = asStored(model, path, values);
  if (stored.length === 0) return false;
  // What one cast left as it was, a second would too.
  if (stored.some((value, index) => value !== values[index])) assertStableCast(model, { [path]: { $in: stored } });
  return matchIdsExactly(path, stored);
}

/**
 * Matches the records whose path has a value. Null is tested by `$type`, since a query would pass a literal null
 * through the application's setters.
 */
export function isSet(model: AnyModel, path: string): Verdict {
  const takesText = ['String', 'Mixed'].includes(valueTypeOf(model, path).instance);
  const isNull = { [path]: { $type: mongo.BSONType.null } };
  return { [path]: { $exists: true }, $nor: takesText ? [isNull, { [path]: '' }] : [isNull] };
}

/** Matches the records whose path refers to anything. */
export function refersToAny(model: AnyModel, path: string): Verdict {
  const { refPath } = referenceOf(model, path);
  return matchAll([isSet(model, path), refPath === undefined || isSet(model, refPath)]);
}

/** Each subject's id, and its text. A Mixed path may hold either: Mongoose 8 stores a UUID there as text. */
export function idsAndTexts(subjects: readonly Identity[]): unknown[] {
  return subjects.flatMap(({ id }) => (typeof id === 'string' ? id : [id, id.toString()]));
}

/**
 * The values by which a path may refer to the subjects. A path with `lowercase: true` cannot refer to the id `'Ada'`:
 * its `'ada'` is the id of someone else.
 */
function idsAt(model: AnyModel, path: string, subjects: readonly Identity[]): unknown[] {
  const type = valueTypeOf(model, path);
  if (type.instance === 'Mixed') return idsAndTexts(subjects);
  const ids = subjects.map(({ id }) => id);
  if (type.instance !== 'String' || !hasSetters(type)) return ids;
  const stored = asStored(model, path, ids);
  assertStableCast(model, { [path]: { $in: stored } });
  const storable = new Set(stored);
  return ids.filter((id) => typeof id !== 'string' || storable.has(id));
}

/** Matches the records whose path refers to one of the subjects. An equal id of another model is not that subject. */
export function refersTo(model: AnyModel, path: string, subjects: readonly Identity[], assumed?: string): Verdict {
  const { ref = assumed, refPath } = referenceOf(model, path);

  const verdicts = [...groupBy(subjects, ({ type }) => type)].map(([type, group]) => {
    const names = [type, ...Object.keys(findModel(model.db, type)?.discriminators ?? {})];
    const isOfType =
      refPath === undefined ? ref !== undefined && storedTypeNamed(model.db, ref) === type : matchOneOf(refPath, names);
    return matchAll([isOfType, holdsOneOf(model, path, idsAt(model, path, group))]);
  });
  return matchAny(verdicts);
}

export function isListPath(model: AnyModel, path: string): boolean {
  return (model.schema.path(path) as SchemaType | undefined)?.instance === 'Array';
}

export function isInsideList(model: AnyModel, path: string): boolean {
  return pathWithParents(path)
    .slice(0, -1)
    .some((step) => isListPath(model, step));
}

/** Matches the records whose path refers to some of the subjects, and to nothing else. */
export function refersOnlyTo(model: AnyModel, path: string, subjects: readonly Identity[]): Verdict {
  if (!isListPath(model, path)) return refersTo(model, path, subjects);
  const verdicts = [...groupBy(subjects, ({ type }) => type).values()].map((group) => {
    const ids = asStored(model, path, idsAt(model, path, group));
    return matchAll([refersTo(model, path, group), { $nor: [{ [path]: { $elemMatch: { $nin: ids } } }] }]);
  });
  return matchAny(verdicts);
}

/** The paths that {@link referredIn} needs. */
export function pathsToRead(model: AnyModel, path: string): string[] {
  return unique([path, referenceOf(model, path).refPath ?? path]);
}

/** The values at a path of a stored document, through any lists on the way. */
export function valuesIn(value: unknown, [key, ...rest]: readonly string[]): unknown[] {
  if (isList(value)) return value.flatMap((item) => valuesIn(item, key === undefined ? [] : [key, ...rest]));
  if (key === undefined) return [value];
  return isObject(value) && value[key] !== undefined ? valuesIn(value[key], rest) : [];
}

/**
 * Whether {@link refersTo} would find a value. It would not find an id in another type or letter case, as an import may
 * leave.
 */
function isStoredForm(type: SchemaType, value: unknown, id: Id): boolean {
  if (typeof value === 'string') return value === String(id) && ['String', 'Mixed'].includes(type.instance);
  return type.instance === 'Mixed' ? typeof id !== 'string' : type.instance !== 'String';
}

/** The subjects that a stored document refers to at a path, with `undefined` for each value that names none. */
export function referredIn(model: AnyModel, path: string, row: Dictionary, assumed?: string): (Identity | undefined)[] {
  const { ref = assumed, refPath } = referenceOf(model, path);
  const name = refPath === undefined ? ref : valueAt(row, refPath);
  const type = valueTypeOf(model, path);
  return valuesIn(row, path.split('.')).map((value) => {
    const subject = typeof name === 'string' ? subjectNamed(model.db, name, value) : undefined;
    return subject && isStoredForm(type, value, subject.id) ? subject : undefined;
  });
}

/** The subject of a model that need not be loaded, with an id as a path stores it. */
export function subjectNamed(connection: Connection, name: string, value: unknown): Identity | undefined {
  const model = findModel(connection, name);
  const id = model ? storedId(model, value) : asAnyId(value);
  return id === undefined ? undefined : { type: storedTypeNamed(connection, name), id };
}
