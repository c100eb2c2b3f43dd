// A query such as `findById(id).accessibleBy(user)` can only match the documents that it names. Its helpers then look
// up the ties of those alone, however many ties the user has.

import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { castAsInQuery } from '../mongoose/internals';
import { storedTypeOf } from '../mongoose/models';
import { type Id, storedId } from '../subjects/ids';
import type { Identity } from '../subjects/refs';
import { type Filter, isList, isPlainObject, toList } from '../values';
import { hasCollation, matchIdsExactly } from './collation';
import { isPlaceholder } from './placeholders';
import type { Verdict } from './verdicts';

/** Past this many, reading their ties is unlikely to be quicker than reading the user's. */
export const MOST_NAMED = 1000;

/** The values that a filter allows for `_id`, if it lists them. */
function valuesForId(filter: unknown): readonly unknown[] | undefined {
  if (!isPlainObject(filter)) return undefined;
  const { _id, $and } = filter;
  if (isPlainObject(_id)) {
    if ('$eq' in _id) return [_id.$eq];
    if (isList(_id.$in)) return _id.$in;
  } else if (_id !== undefined) {
    return toList(_id);
  }
  return isList($and)
    ? $and
        .filter((clause) => !isPlaceholder(clause))
        .map(valuesForId)
        .find(Boolean)
    : undefined;
}

/** An id as the query will send it, after Mongoose's cast and the path's setters. */
function idInQuery(model: AnyModel, value: unknown): Id | undefined {
  const path = model.schema.paths._id;
  try {
    return path && storedId(model, castAsInQuery(path, value));
  } catch {
    // The query will fail with Mongoose's own error.
    return undefined;
  }
}

/** The only documents that a query can match, if its own filter names them. */
export function recordsNamedBy(query: AnyQuery): Identity[] | undefined {
  const values = valuesForId(query.getFilter());
  if (!values || values.length > MOST_NAMED) return undefined;
  const ids = values.map((value) => idInQuery(query.model, value));
  // Under a collation, the text 'ADA' also names the document 'ada'.
  if (hasCollation(query) && ids.some((id) => typeof id === 'string')) return undefined;
  return ids.every((id) => id !== undefined) ? ids.map((id) => ({ type: storedTypeOf(query.model), id })) : undefined;
}

/** Matches the records whose ties were looked up. Of any other, it is not known that it lacks a tie. */
export function matchRecords(records: readonly Identity[] | undefined): Verdict {
  return records
    ? matchIdsExactly(
        '_id',
        records.map(({ id }) => id),
      )
    : true;
}

/** Limits a filter on rows to those whose `<part>` is one of the records. */
export function rowsOfRecords(part: string, records: readonly Identity[] | undefined): Filter {
  return records ? { [`${part}_id`]: { $in: records.map(({ id }) => id) } } : {};
}
