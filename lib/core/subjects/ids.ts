import { mongo, type SchemaType } from 'mongoose';
import { TiesError } from '../errors';
import type { AnyModel } from '../mongoose/any-types';
import { castAsInQuery } from '../mongoose/internals/schemas';
import { describeValue, isObject } from '../values';

/** A document's `_id` as MongoDB stores it. */
export type Id = mongo.ObjectId | mongo.UUID | mongo.Long | string | number;

const OBJECT_ID = /^[\da-f]{24}$/i;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const INTEGER = /^-?\d{1,19}$/;
const DECIMAL = /^-?\d{1,15}\.\d{1,17}$/;

const LONGEST_READ_AHEAD = 1000;

function bsonType(value: unknown): unknown {
  return isObject(value) ? value._bsontype : undefined;
}

function asObjectId(value: unknown): Id | undefined {
  if (bsonType(value) === 'ObjectId') return value as mongo.ObjectId;
  return typeof value === 'string' && OBJECT_ID.test(value) ? new mongo.ObjectId(value) : undefined;
}

function asUuid(value: unknown): Id | undefined {
  if (value instanceof mongo.UUID) return value;
  if (typeof value === 'string') return UUID.test(value) ? new mongo.UUID(value) : undefined;
  // Mongoose 8 keeps a UUID as a Buffer.
  const bytes = bsonType(value) === 'Binary' ? (value as mongo.Binary).buffer : value;
  return bytes instanceof Uint8Array && bytes.length === 16 ? new mongo.UUID(Uint8Array.from(bytes)) : undefined;
}

/**
 * Reads a numeric id. An integer too large for a double becomes a Long, since rounding it would name another document.
 */
function asNumber(value: unknown): Id | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  if (typeof value !== 'string' && typeof value !== 'bigint' && bsonType(value) !== 'Long') return undefined;
  const text = (value as string | bigint | mongo.Long).toString();
  if (DECIMAL.test(text)) return Number(text);
  if (!INTEGER.test(text)) return undefined;
  if (Number.isSafeInteger(Number(text))) return Number(text);
  const integer = BigInt(text);
  return BigInt.asIntN(64, integer) === integer ? mongo.Long.fromBigInt(integer) : undefined;
}

function asInteger(value: unknown): Id | undefined {
  const id = asNumber(value);
  return typeof id === 'number' && !Number.isSafeInteger(id) ? undefined : id;
}

function asInt32(value: unknown): Id | undefined {
  const id = asNumber(value);
  return typeof id === 'number' && (id | 0) === id ? id : undefined;
}

function asString(value: unknown): Id | undefined {
  if (typeof value === 'string') return value === '' ? undefined : value;
  const scalar = asNumber(value) ?? asObjectId(value);
  return scalar === undefined ? undefined : String(scalar);
}

export function asAnyId(value: unknown): Id | undefined {
  if (typeof value === 'string') return asString(value);
  return value instanceof mongo.UUID ? value : (asObjectId(value) ?? asNumber(value));
}

const READERS: Record<string, ((value: unknown) => Id | undefined) | undefined> = {
  ObjectId: asObjectId,
  String: asString,
  Number: asNumber,
  BigInt: asInteger,
  Int32: asInt32,
  UUID: asUuid,
  Mixed: asAnyId,
};

/** Every id that a value may stand for, where its model is not known. */
export function possibleIds(value: unknown): unknown[] {
  return [value, asObjectId(value), asUuid(value), asNumber(value)].filter(
    (id, index) => index === 0 || (id !== undefined && id !== value),
  );
}

function idPathOf(model: AnyModel): SchemaType | undefined {
  return model.schema.paths._id;
}

/** The stored form of an id that a document of this model carries, or `undefined` if it has none that we support. */
export function storedId(model: AnyModel, value: unknown): Id | undefined {
  return READERS[idPathOf(model)?.instance ?? 'Mixed']?.(value);
}

/** Reads an id from outside, such as a URL. Stricter than Mongoose's cast, which takes `true` for 1 and `' '` for 0. */
export function parseId(model: AnyModel, value: unknown): Id | undefined {
  const id = storedId(model, value);
  const path = idPathOf(model);
  if (typeof id !== 'string' || path?.instance !== 'String') return id;
  // A query would run the path's setters, such as `lowercase`.
  return asString(castAsInQuery(path, id));
}

export function castId(model: AnyModel, value: unknown): Id {
  const id = parseId(model, value);
  if (id !== undefined) return id;
  throw new TiesError(
    'INVALID_ID',
    `Expected an id of ${model.modelName} (${idPathOf(model)?.instance ?? 'any type'}) or its text, ` +
      `but got ${describeValue(value)}.`,
  );
}

/** An id as text, for comparing. Two ids give the same text exactly when MongoDB treats them as equal. */
export function comparableId(id: Id): string {
  if (typeof id === 'string') return `"${id}`;
  // JavaScript prints a large integer with its last digits as zeros, which would name another number.
  if (typeof id === 'number') return `#${String(Number.isInteger(id) && !Number.isSafeInteger(id) ? BigInt(id) : id)}`;
  return id._bsontype === 'Long' ? `#${id.toString()}` : id.toString();
}

/**
 * The reverse of {@link comparableId}, for reading ahead. It gives `undefined` for a number that is very large or very
 * small, and for a text so long that it could make a query too large for all the checks that share it.
 */
export function idOfComparable(text: string): Id | undefined {
  if (text.startsWith('"')) return text.length > LONGEST_READ_AHEAD ? undefined : text.slice(1);
  return text.startsWith('#') ? asNumber(text.slice(1)) : (asObjectId(text) ?? asUuid(text));
}

export function isSameId(one: Id, other: Id): boolean {
  return comparableId(one) === comparableId(other);
}
