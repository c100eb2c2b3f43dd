import { Ref } from '../core/subjects/refs';
import { tagOf } from '../core/subjects/tags';
import type { Dictionary } from '../core/values';

/** Past this depth, stop and leave it to the snapshot, which throws JSON's own error if the payload is circular. */
const MAX_DEPTH = 32;

function isScalar(value: object): boolean {
  return value instanceof Date || '_bsontype' in value || value instanceof Uint8Array;
}

function scan(value: object, depth: number): boolean {
  if (depth > MAX_DEPTH) return true;
  if (typeof (value as Dictionary).toJSON === 'function') return !isScalar(value);
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const item: unknown = value[index];
      if (typeof item === 'object' && item !== null && scan(item, depth + 1)) return true;
    }
    return false;
  }
  if (tagOf(value) || value instanceof Ref || value instanceof Map || value instanceof Set) return true;
  for (const key in value) {
    const item = (value as Dictionary)[key];
    if (typeof item === 'object' && item !== null && scan(item, depth + 1)) return true;
  }
  return false;
}

/**
 * Whether a payload may hold a subject, and so needs a snapshot. Every response passes through here, so nothing is
 * copied. An object with a `toJSON` counts, unless it is a scalar, since only calling it would show what it holds. So
 * do a Map and a Set, which a replacer may open.
 */
export function mayHoldSubjects(payload: unknown): boolean {
  return typeof payload === 'object' && payload !== null && scan(payload, 0);
}
