// How a query helper such as `whereOwnedBy` narrows one of the application's queries.
//
// A helper must return the query at once, but its condition has to be looked up in the database first. So it leaves two
// things on the query: a placeholder clause that matches nothing, and a mark that holds the lookup. When the query
// runs, its first hook runs each lookup and replaces the placeholder with the result. Its last hook puts those results
// back, in case one of the application's hooks has changed the filter. A copy of the filter that never passes these
// hooks still has the placeholder, and so matches nothing.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ClientSession } from 'mongoose';
import { contextOf, type SessionOptions } from '../db/context';
import { invalidInput, TiesError } from '../errors';
import type { AnyQuery } from '../mongoose/any-types';
import { unskippable } from '../mongoose/internals/hooks';
import { addNote, notesOn, operationOf } from '../mongoose/internals/queries';
import { assertOwnName } from '../mongoose/models';
import { TRACKED } from '../mongoose/schema-settings';
import { shared } from '../shared-state';
import type { Ref } from '../subjects/refs';
import { type Filter, toList } from '../values';
import { isPage } from './candidates';
import { commandOf } from './commands';
import { DEFERRED } from './deferred';
import { fittedTo } from './fitting';
import { type AppliedHelper, type LookedUp, type Lookup, lookUp, type Mark, resolveDeferredWhenSent } from './lookups';
import { subjectsNamedBy } from './named-records';
import { isPlaceholder, placeholder } from './placeholders';
import { toFilter } from './verdicts';

export const FILTERED_OPERATIONS = [
  'find',
  'findOne',
  'countDocuments',
  'estimatedDocumentCount',
  'distinct',
  'updateOne',
  'updateMany',
  'replaceOne',
  'findOneAndUpdate',
  'findOneAndReplace',
  'deleteOne',
  'deleteMany',
  'findOneAndDelete',
] as const;

const lookedUp = shared('verdicts by query', () => new WeakMap<AnyQuery, LookedUp>());

/**
 * Matches nothing, and differs for every call of a helper. A query cache reads the filter before any hook has run, so
 * without the key it would take two users' queries for the same one.
 */
function unresolved(key: string): Filter {
  return { ...toFilter(false), $expr: { $literal: key } };
}

export function helpersOf(query: AnyQuery): readonly AppliedHelper[] {
  return lookedUp.get(query)?.helpers ?? [];
}

/** Narrows a query by a condition that `lookup` finds when the query runs. */
export function narrow(
  query: AnyQuery,
  subjects: readonly (Ref | null)[],
  options: SessionOptions,
  lookup: Lookup,
  more: Omit<Mark, 'lookup' | 'contextFor'> = {},
): void {
  assertOwnName(query.model);
  if (!TRACKED.ofModel(query.model)) {
    throw new TiesError(
      'INVALID_SETUP',
      `Queries on ${query.model.modelName} cannot be narrowed. Add schema.plugin(tracked) before compiling the model.`,
    );
  }
  contextOf(subjects, options, query.model.db);
  if (options.session !== undefined) query.session(options.session);
  const contextFor: Mark['contextFor'] = (running) => {
    const { session } = running.getOptions() as { session?: ClientSession | null };
    return contextOf(subjects, { session }, running.model.db);
  };
  const key = randomUUID();
  addNote(query, key, { lookup, contextFor, ...more });
  query.and([placeholder(unresolved(key))]);
}

function assertNarrowable(query: AnyQuery): void {
  if (operationOf(query) === 'estimatedDocumentCount') {
    throw invalidInput(
      'An estimated count cannot be filtered.',
      'estimatedDocumentCount() ignores filters. Use countDocuments() here.',
    );
  }
  if (query.getOptions().upsert) {
    throw invalidInput(
      'This update cannot be an upsert.',
      'A narrowed query would insert whenever the document is merely out of reach. Update, and create if nothing matched.',
    );
  }
}

async function fillPlaceholders(query: AnyQuery, hook: 'first' | 'last' | 'last of a cursor'): Promise<void> {
  const marks = notesOn(query) as Record<string, Mark> | undefined;
  if (!marks) return;
  assertNarrowable(query);
  const earlier = hook === 'first' ? undefined : lookedUp.get(query);
  // Verdicts for some records no longer do if a hook has made the query name others.
  const isCurrent =
    earlier &&
    [...earlier.named].every(([path, subjects]) =>
      isDeepStrictEqual(subjectsNamedBy(commandOf(query), path, subjects.length), subjects),
    );
  const state: LookedUp = isCurrent
    ? earlier
    : { verdicts: new Map(), deferred: new Map(), named: new Map(), helpers: [] };
  lookedUp.set(query, state);
  await lookUp(query, marks, state, hook !== 'last of a cursor' && isPage(commandOf(query)));
  state.helpers = Object.entries(marks).map(([key, { vet, purpose }]) => {
    const verdict = state.verdicts.get(key) ?? false;
    vet?.(query, verdict);
    const isDeferred = state.deferred.has(key);
    return {
      ...purpose?.(),
      clause: placeholder(isDeferred ? DEFERRED : fittedTo(commandOf(query), verdict)),
      isDeferred,
    };
  });
  const filled = state.helpers.map(({ clause }) => clause);
  // Replace the last placeholders, one for each mark. Any earlier one was copied from another query without its mark,
  // and must stay so that it goes on matching nothing.
  const filter = query.getFilter() as Filter;
  const clauses = toList(filter.$and ?? []);
  const ours = clauses.flatMap((clause, index) => (isPlaceholder(clause) ? index : [])).slice(-filled.length);
  filter.$and = [...clauses.filter((_, index) => !ours.includes(index)), ...filled];
  if (hook === 'last' && state.deferred.size > 0) resolveDeferredWhenSent(query, state);
}

/** The pre hook that turns a query's marks into conditions, which the application's later hooks can then read. */
export const applyNarrowings = unskippable(function (this: AnyQuery): Promise<void> {
  return fillPlaceholders(this, 'first');
});

/** The last pre hook. Those in between may have replaced the filter, set a collation or an upsert, or added a mark. */
export const reapplyNarrowings = unskippable(function (this: AnyQuery): Promise<void> {
  return fillPlaceholders(this, 'last');
});

/** The same for a cursor, which sends its command in a way of its own and so cannot have a verdict deferred. */
export const reapplyToCursor = unskippable(function (this: AnyQuery): Promise<void> {
  return fillPlaceholders(this, 'last of a cursor');
});
