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
  /** @param idsAt Gives the ids that a row has at one of `paths`. */
  passes: (idsAt: (path: string) => readonly string[]) => boolean;
}

const marked = shared('lists of ids', () => new WeakMap<Filter, { path: string; ids: readonly unknown[] }>());

/** Notes that a filter matches exactly those documents that have one of the ids at the path. */
export function asIdList(filter: Filter, path: string, ids: readonly unknown[]): Filter {
  marked.set(filter, { path, ids });
  return filter;
}

/** Gives `undefined` unless every value is an id. */
function comparableIds(values: readonly unknown[]): string[] | undefined {
  const ids = values.map(asAnyId);
  return ids.every((id) => id !== undefined) ? ids.map(comparableId) : undefined;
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
  return { paths: [path], within: [{ path, ids }], passes: (idsAt) => idsAt(path).some((id) => ids.has(id)) };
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
  const passesOne: IdTest['passes'] = (idsAt) => parts.some((part) => part.passes(idsAt));
  const bounds = parts.map((part) => part.within);
  switch (operator) {
    case '$and':
      return { paths, within: bounds.find(Boolean), passes: (idsAt) => parts.every((part) => part.passes(idsAt)) };
    case '$or':
      return {
        paths,
        within: bounds.every((each) => each !== undefined) ? bounds.flat() : undefined,
        passes: passesOne,
      };
    case '$nor':
      return { paths, within: undefined, passes: (idsAt) => !passesOne(idsAt) };
    default:
      return undefined;
  }
}
