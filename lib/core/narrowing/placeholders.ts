import { type Filter, isList, isPlainObject } from '../values';
import { trustedCopy } from './filters';

/**
 * The clause that holds one helper's condition. The three nested `$and`s change nothing for MongoDB, but let us
 * recognise the clause after the filter has been copied.
 */
export function placeholder(filter: Filter): Filter {
  return { $and: [{ $and: [{ $and: [trustedCopy(filter)] }] }] };
}

export function isPlaceholder(clause: unknown, depth = 3): boolean {
  if (depth === 0) return true;
  if (!isPlainObject(clause) || Object.keys(clause).length !== 1) return false;
  return isList(clause.$and) && clause.$and.length === 1 && isPlaceholder(clause.$and[0], depth - 1);
}
