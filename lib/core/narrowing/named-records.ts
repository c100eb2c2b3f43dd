// A query such as `findById(id).accessibleBy(user)` can only match the documents that it names. Its helpers then look
// up the ties of those alone, however many ties the user has. Likewise `Comment.find({ post })` needs only that post
// judged. What one helper has found names documents for the next in the same way.

import type { AnyModel } from '../mongoose/any-types';
import { castAsInQuery } from '../mongoose/internals/schemas';
import { storedTypeOf } from '../mongoose/models';
import type { Identity } from '../subjects/refs';
import { type Filter, isList, isPlainObject, toList } from '../values';
import { hasCollation, matchIdsExactly } from './collation';
import type { Command } from './commands';
import { isPlaceholder } from './placeholders';
import { isInsideList, isListPath, pathOf, referenceOf, subjectNamed } from './references';
import type { Verdict } from './verdicts';

/** The shortest of some lists, if there is any. */
export function shortest<List extends readonly unknown[]>(lists: readonly (List | undefined)[]): List | undefined {
  return lists.filter((list) => list !== undefined).sort((one, other) => one.length - other.length)[0];
}

/** The values that a filter allows for a path, if it lists them. */
function valuesFor(filter: unknown, path: string): readonly unknown[] | undefined {
  if (!isPlainObject(filter)) return undefined;
  const { [path]: condition, $and, $or } = filter;
  if (isPlainObject(condition)) {
    if ('$eq' in condition) return [condition.$eq];
    if (isList(condition.$in)) return condition.$in;
    // A lean document, which Mongoose casts to its id.
    if ('_id' in condition) return [condition];
  } else if (condition !== undefined) {
    return toList(condition);
  }
  const clauses = isList($and) ? $and.filter((clause) => !isPlaceholder(clause)) : [];
  const branches = isList($or) ? $or.map((branch) => valuesFor(branch, path)) : [];
  const inAnyBranch = branches.length > 0 && !branches.includes(undefined) ? branches.flat() : undefined;
  return shortest([...clauses.map((clause) => valuesFor(clause, path)), inAnyBranch]);
}

/** A value as the query will send it, after Mongoose's cast and the path's setters. */
function asInQuery(model: AnyModel, path: string, value: unknown): unknown {
  try {
    return castAsInQuery(pathOf(model, path), value);
  } catch {
    // The query will fail with Mongoose's own error.
    return undefined;
  }
}

/**
 * The only subjects that a command's documents can have at a path, if its filter names no more than `most`. For `_id`,
 * those documents.
 */
export function subjectsNamedBy(command: Command, path: string, most: number): Identity[] | undefined {
  const { model, filter } = command;
  const values = valuesFor(filter, path);
  // A list may hold others beside the one that is named.
  if (!values || values.length > most || isListPath(model, path) || isInsideList(model, path)) return undefined;
  const cast = values.map((value) => asInQuery(model, path, value));
  // Under a collation, the text 'ADA' also names the document 'ada'.
  if (hasCollation(command) && cast.some((value) => typeof value === 'string')) return undefined;
  const name = path === '_id' ? storedTypeOf(model) : referenceOf(model, path).ref;
  const subjects = cast.map((value) => (name === undefined ? undefined : subjectNamed(model.db, name, value)));
  return subjects.every((subject) => subject !== undefined) ? subjects : undefined;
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
