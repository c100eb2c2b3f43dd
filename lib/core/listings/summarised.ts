import type { AnyDocument } from '../mongoose/any-types';
import { summarise } from '../subjects/owner-fields';
import type { Dictionary } from '../values';

/**
 * Puts a person's or a team's document on a record, such as its `owner`. JSON shows only its id and the `ownerFields`.
 * The property is not enumerable, so that a spread of the record cannot carry a password hash into a response.
 */
export function withSummarised<Record extends object>(
  record: Record,
  key: string,
  document: AnyDocument | null,
): Record {
  function toJSON(this: Dictionary): object {
    return { ...this, [key]: summarise(this[key]) };
  }
  return Object.defineProperties(record, {
    [key]: { value: document, writable: true, configurable: true },
    toJSON: { value: toJSON, writable: true, configurable: true },
  });
}
