import { mongo } from 'mongoose';
import { fieldError } from '../errors';
import { describeValue, type Dictionary, isList, isObject, isPlainObject, setOwn } from '../values';
import { assertWithin } from './limits';
import { isDateObject, readDate } from './read-input';

/** The application's own data on a record: plain objects, lists, scalars, dates and BSON values. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- its shape is the application's
export type Meta = any;

/** MongoDB stores 100 levels, and `meta` lies a few levels down in its row and in the commands that write it. */
const META_DEPTH = 64;

/** Copies a `meta` value. Throws for anything that the driver would silently drop or alter. */
function storable(value: unknown, ancestors: readonly unknown[], copied: { values: number }): unknown {
  if (ancestors.length > META_DEPTH || ancestors.includes(value))
    throw fieldError('meta', `"meta" is circular, or more than ${String(META_DEPTH)} levels deep.`);
  // Each value takes at least a byte, so one that is far too large is refused before it has been copied.
  assertWithin('metaBytes', ++copied.values, '"meta"', 'meta');
  const inside = (item: unknown): unknown => storable(item, [...ancestors, value], copied);
  if (isList(value)) return Array.from(value, (item) => inside(item ?? null));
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
      if (item !== undefined) setOwn(copy, key, inside(item));
    }
    return copy;
  }
  if (isDateObject(value)) return readDate('meta', value);
  if (value === null || ['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return value;
  if (value instanceof Uint8Array || (isObject(value) && '_bsontype' in value)) return value;
  throw fieldError(
    'meta',
    `"meta" may hold plain objects, lists, scalars, dates and BSON values, but holds ${describeValue(value)} of another kind.`,
    'INVALID_INPUT',
    'For a document, store its id.',
  );
}

export function readMeta(value: unknown): unknown {
  if (value == null) return null;
  const meta = storable(value, [], { values: 0 });
  assertWithin('metaBytes', mongo.BSON.calculateObjectSize(isPlainObject(meta) ? meta : { meta }), '"meta"', 'meta');
  return meta;
}
