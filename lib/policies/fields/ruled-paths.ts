// A field rule names a path with no list indexes, such as `jobs.rate`. That is a "ruled" path. These functions
// relate it to the paths of an update, such as `jobs.0.rate`, and find its values in a row.

import { entriesOf } from '../../core/mongoose/contents';
import { ANY_KEY } from '../../core/mongoose/schema-positions';
import { type Dictionary, isList, isPlainObject } from '../../core/values';
import { fingerprintOf } from './comparing';

/** An index, `$`, `$[]` or `$[name]`. */
const POSITION = /^(\d+|\$|\$\[\w*\])$/;

const fits = (ruledKey: string, key: string): boolean => ruledKey === key || ruledKey === ANY_KEY;

/** A number may be an index or the key of a Map, so both are tried. */
function restsOf(written: readonly string[], ruled: readonly string[]): (readonly string[])[] {
  const [[key], [ruledKey]] = [written, ruled];
  if (key === undefined || ruledKey === undefined) return [ruled];
  return [
    ...(fits(ruledKey, key) ? restsOf(written.slice(1), ruled.slice(1)) : []),
    ...(POSITION.test(key) ? restsOf(written.slice(1), ruled) : []),
  ];
}

/**
 * What is left of a ruled path below a written one: `['rate']` for `jobs.rate` below `jobs.0`, and `[]` below
 * `jobs.0.rate`. `undefined` if the write does not reach it. The empty path stands for the whole document.
 */
export function restBelow(written: string, ruled: string): readonly string[] | undefined {
  return restsOf(written === '' ? [] : written.split('.'), ruled.split('.'))[0];
}

/** Whether a write is to a ruled path, to an object that holds it, or to something inside it. */
export function reaches(written: string, ruled: string): boolean {
  return restBelow(written, ruled) !== undefined;
}

/** A new `_id` makes an element of a list another one, so writing `jobs.0._id` counts as writing `jobs.0`. */
export function withElementOfId(written: string): string {
  const keys = written.split('.');
  return keys.at(-1) === '_id' && POSITION.test(keys.at(-2) ?? '') ? keys.slice(0, -1).join('.') : written;
}

/**
 * Ruled paths as they read from inside a path that has no list indexes: `jobs.rate` is `rate` inside `jobs`, and `''`
 * inside `jobs.rate`.
 */
export function pathsInside(path: string, ruled: readonly string[]): string[] {
  const keys = path.split('.');
  return ruled.flatMap((each) => {
    const own = each.split('.');
    return keys.every((key, index) => fits(own[index] ?? key, key)) ? own.slice(keys.length).join('.') : [];
  });
}

/** One place at which a row has, or could have, a value for a ruled path. For `jobs.rate`, each job is one. */
export interface Spot {
  /** Tells the spots of a row apart. An element of a list goes by its `_id` if it has one, so it may move. */
  address: string;
  /** Whether its address is whole and has no position in it, so that it stays the same when elements are removed. */
  isNamed: boolean;
  /** The innermost element of a list, or entry of a Map, that the spot lies in. */
  element: unknown;
  value: unknown;
}

const TOP = { address: '', isNamed: true, element: undefined };

export function spotsAt(value: unknown, keys: readonly string[], at: Omit<Spot, 'value'> = TOP): Spot[] {
  const [key, ...rest] = keys;
  if (key === undefined) return [{ ...at, value }];
  if (isList(value)) {
    return value.flatMap((element, index) => {
      const id = isPlainObject(element) ? element._id : undefined;
      const address = `${at.address}[${id === undefined ? `#${String(index)}` : fingerprintOf(id)}]`;
      return spotsAt(element, keys, { address, isNamed: at.isNamed && id !== undefined, element });
    });
  }
  if (!isPlainObject(value)) return [{ ...at, isNamed: false, value: undefined }];
  if (key !== ANY_KEY) return spotsAt(ownValueOf(value, key), rest, at);
  return Object.entries(value).flatMap(([name, element]) =>
    spotsAt(element, rest, { ...at, address: `${at.address}.${name}`, element }),
  );
}

function ownValueOf(object: Dictionary, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

/** The spots that hold a value. */
export function filledSpotsAt(value: unknown, keys: readonly string[]): Spot[] {
  return spotsAt(value, keys).filter((spot) => spot.value !== undefined);
}

/** Whether two rows have the same values at the same spots. */
export function areSameSpots(one: readonly Spot[], other: readonly Spot[]): boolean {
  const textOf = (spots: readonly Spot[]): string =>
    JSON.stringify(spots.map(({ address, value }) => `${address}=${fingerprintOf(value)}`).sort());
  return textOf(one) === textOf(other);
}

/**
 * Takes the values at a ruled path out of plain objects and Maps. It does not enter a subdocument.
 * @param undos Gets a function for each value, which puts it back.
 */
export function removePath(value: unknown, [key = '', ...rest]: readonly string[], undos?: (() => void)[]): void {
  if (isList(value)) for (const item of value) removePath(item, [key, ...rest], undos);
  if (!isPlainObject(value) && !(value instanceof Map)) return;
  for (const [name, item] of key === ANY_KEY || value instanceof Map
    ? (entriesOf(value) ?? [])
    : [[key, ownValueOf(value, key)] as const]) {
    if (!fits(key, name)) continue;
    if (rest.length > 0) removePath(item, rest, undos);
    else if (value instanceof Map) {
      // Not through Mongoose's own `delete`, which would mark the Map as modified.
      Map.prototype.delete.call(value, name);
      undos?.push(() => Map.prototype.set.call(value, name, item));
    } else {
      Reflect.deleteProperty(value, name);
      if (item !== undefined) undos?.push(() => Reflect.set(value, name, item));
    }
  }
}
