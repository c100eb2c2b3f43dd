// Most verdicts are only lists of ids: "its `_id` is one of these, or its `folder` is one of those". A row that has just
// been read with those paths can be tested against such a verdict here, without a second read.
//
// This is no query engine. It knows only the lists that the library itself has made, and only rows that hold plain ids.
// Everything else, such as the filter of a `rule.where()`, is left to the server.

import { shared } from '../shared-state';
import { sizes } from '../sizes';
import { asAnyId, comparableId } from '../subjects/ids';
import { type Dictionary, type Filter, isList, isObject, isPlainObject, toList, unique } from '../values';

/** The documents that have one of some ids at a path. */
export interface IdList {
  path: string;
  /** As `comparableId` gives them. */
  ids: ReadonlySet<string>;
}

export interface IdTest {
  paths: string[];
  /** Each match is in one of these lists. A negation has none. */
  within: IdList[] | undefined;
  /** @param row The ids that it has at each of `paths`. */
  passes: (row: ReadonlyMap<string, readonly string[] | undefined>) => boolean;
}

const marked = shared('lists of ids', () => new WeakMap<Filter, { path: string; ids: readonly unknown[] }>());

/** Notes that a filter matches exactly those documents that have one of the ids at the path. */
export function asIdList(filter: Filter, path: string, ids: readonly unknown[]): Filter {
  marked.set(filter, { path, ids });
  return filter;
}

/** Gives `undefined` unless every value is an id. */
function comparableIds(values: readonly unknown[]): string[] | undefined {
  const ids: string[] = [];
  for (const value of values) {
    const id = asAnyId(value);
    if (id === undefined) return undefined;
    ids.push(comparableId(id));
  }
  return ids;
}

/** The ids that a stored row has at a path, or `undefined` if it has anything else there but `null`. */
export function idsInRow(row: Dictionary, path: string): string[] | undefined {
  let value: unknown = row;
  for (const key of path.split('.')) {
    if (isObject(value) && !isPlainObject(value)) return undefined;
    value = isPlainObject(value) ? value[key] : undefined;
  }
  return comparableIds(toList(value).filter((each) => each != null));
}

function testOfList(path: string, values: readonly unknown[]): IdTest | undefined {
  const comparable = values.length <= sizes.mostAhead && comparableIds(values);
  if (!comparable) return undefined;
  const ids = new Set(comparable);
  return { paths: [path], within: [{ path, ids }], passes: (row) => row.get(path)?.some((id) => ids.has(id)) ?? false };
}

/** A test for a filter that is made of lists of ids, joined by `$and`, `$or` and `$nor`. For any other, `undefined`. */
export function idTestOf(filter: Filter): IdTest | undefined {
  const list = marked.get(filter);
  if (list) return testOfList(list.path, list.ids);

  const [[operator, clauses] = [], ...others] = Object.entries(filter);
  if (others.length > 0 || !isList(clauses)) return undefined;
  const parts = clauses.map((clause) => (isPlainObject(clause) ? idTestOf(clause) : undefined));
  if (!parts.every((part) => part !== undefined)) return undefined;
  const paths = unique(parts.flatMap((part) => part.paths));
  const passesOne: IdTest['passes'] = (row) => parts.some((part) => part.passes(row));
  const bounds = parts.map((part) => part.within);
  switch (operator) {
    case '$and':
      return { paths, within: bounds.find(Boolean), passes: (row) => parts.every((part) => part.passes(row)) };
    case '$or':
      return {
        paths,
        within: bounds.every((each) => each !== undefined) ? bounds.flat() : undefined,
        passes: passesOne,
      };
    case '$nor':
      return { paths, within: undefined, passes: (row) => !passesOne(row) };
    default:
      return undefined;
  }
}
