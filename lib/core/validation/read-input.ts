import { mongo } from 'mongoose';
import { config } from '../config';
import { fieldError } from '../errors';
import { describeValue, type Dictionary, isList, isObject, isPlainObject, setOwn } from '../values';
import { assertWithin } from './limits';

/** The application's own data on a record: plain objects, lists, scalars, dates and BSON values. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- its shape is the application's
export type Meta = any;

const DEFAULT_PAGE_SIZE = 50;
/** MongoDB stores 100 levels, and `meta` lies a few levels down in its row and in the commands that write it. */
const META_DEPTH = 64;
const ISO_DATE = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/;

/** The Date parser would take 30 February for a day in March. */
function isIsoDate(text: string): boolean {
  const day = text.slice(0, 10);
  return ISO_DATE.test(text) && new Date(day).getUTCDate() === Number(day.slice(8));
}

/** Takes a Date, milliseconds, or ISO 8601 text that leaves no doubt about its time zone. */
export function readDate(field: string, value: unknown): Date {
  const readable = isDate(value) || typeof value === 'number' || (typeof value === 'string' && isIsoDate(value));
  const date = new Date(readable ? value : NaN);
  if (Number.isNaN(date.getTime())) {
    const got = isDate(value) ? 'an invalid one' : describeValue(value);
    throw fieldError(field, `"${field}" must be a Date or ISO 8601 text with a time zone, but got ${got}.`);
  }
  return date;
}

function isDate(value: unknown): value is Date {
  return Object.prototype.toString.call(value) === '[object Date]';
}

export function readCount(field: string, value: unknown, least: number): number {
  const count = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (typeof count === 'number' && Number.isInteger(count) && count >= least) return count;
  throw fieldError(
    field,
    `"${field}" must be a whole number of ${String(least)} or more, but got ${describeValue(value)}.`,
  );
}

export function readPageSize(value: unknown, fallback = DEFAULT_PAGE_SIZE): number {
  if (value === undefined) return Math.min(fallback, config().limits.pageSize);
  const limit = readCount('limit', value, 1);
  assertWithin('pageSize', limit, `A page of ${String(limit)}`, 'limit');
  return limit;
}

/** Copies what BSON stores faithfully and refuses the rest, which the driver would drop or alter in silence. */
function storable(value: unknown, depth: number): unknown {
  if (depth > META_DEPTH)
    throw fieldError('meta', `"meta" is circular, or more than ${String(META_DEPTH)} levels deep.`);
  if (isList(value)) return Array.from(value, (item) => storable(item ?? null, depth + 1));
  if (isPlainObject(value)) {
    if (typeof value.$ref === 'string' && value.$id != null) {
      throw fieldError(
        'meta',
        '"meta" cannot hold an object with both $ref and $id, which would be read back as a DBRef.',
      );
    }
    const copy: Dictionary = {};
    for (const [key, item] of Object.entries(value)) {
      if (key.includes('\0') || key === '_bsontype')
        throw fieldError('meta', `"meta" cannot have the key ${describeValue(key)}.`);
      if (item !== undefined) setOwn(copy, key, storable(item, depth + 1));
    }
    return copy;
  }
  if (isDate(value)) return readDate('meta', value);
  if (value === null || ['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return value;
  if (value instanceof Uint8Array || (isObject(value) && '_bsontype' in value)) return value;
  throw fieldError(
    'meta',
    `"meta" may hold plain objects, lists, scalars, dates and BSON values, but holds ${describeValue(value)} of another ` +
      'kind. For a document, store its id.',
  );
}

export function readMeta(value: unknown): unknown {
  if (value == null) return null;
  const meta = storable(value, 0);
  assertWithin('metaBytes', mongo.BSON.calculateObjectSize(isPlainObject(meta) ? meta : { meta }), '"meta"', 'meta');
  return meta;
}

/** A name to look up. Only text passes, so that an operator object cannot reach a filter. */
export function readText(field: string, value: unknown): string {
  if (typeof value !== 'string') throw fieldError(field, `"${field}" must be text, but got ${describeValue(value)}.`);
  return value;
}

/** A name to store. */
export function readName(field: string, value: unknown): string {
  const name = readText(field, value);
  assertWithin('nameLength', name.length, `"${field}"`, field);
  if (name.trim() === '') throw fieldError(field, `"${field}" must not be empty.`);
  if (/[\p{Cc}\p{Cs}]/u.test(name)) throw fieldError(field, `"${field}" must not hold control characters.`);
  return name;
}
