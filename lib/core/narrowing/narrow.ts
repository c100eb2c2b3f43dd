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
import { type Context, contextOf, type SessionOptions } from '../db/context';
import { hasCode, invalidInput, TiesError } from '../errors';
import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { hasFindHooks, unskippable } from '../mongoose/internals/hooks';
import { addNote, notesOn, operationOf } from '../mongoose/internals/queries';
import { assertOwnName } from '../mongoose/models';
import { TRACKED } from '../mongoose/schema-settings';
import { shared } from '../shared-state';
import { sizes } from '../sizes';
import type { Identity, Ref } from '../subjects/refs';
import { type Dictionary, type Filter, toList } from '../values';
import { isPage, joinLongLists, type LongList, type VerdictAmong } from './candidates';
import { commandOf } from './commands';
import { DEFERRED, resolveWhenSent } from './deferred';
import { fittedTo } from './fitting';
import { shortest, subjectsNamedBy } from './named-records';
import { isPlaceholder, placeholder } from './placeholders';
import { matchAll, toFilter, type Verdict } from './verdicts';

/**
 * Finds, when the query runs, which documents it may touch. A filter must be returned already cast, because a cursor
 * casts its query before the hooks run.
 */
export type Lookup = (context: Context, model: AnyModel, running: Running) => Promise<Verdict>;

export interface Running {
  query: AnyQuery;
  /** The only documents that it can match, if its own filter or another helper names them. */
  records: readonly Identity[] | undefined;
  /** Likewise the only subjects that its documents can refer to at a path. */
  namedAt: (path: string) => readonly Identity[] | undefined;
}

/** What a helper notes on a query. Each has a key of its own, so that `merge()` joins the marks of two queries. */
interface Mark {
  lookup: Lookup;
  contextFor: (query: AnyQuery) => Context;
  /** For a helper whose verdict may be put off, as `deferred.ts` explains. */
  deferring?: {
    isPossible: () => boolean;
    longList: (...args: Parameters<Lookup>) => LongList | undefined;
  };
  /** May throw to refuse the query. It is called before and after the application's hooks. */
  vet?: (query: AnyQuery, verdict: Verdict) => void;
  /** A function, since Mongoose would copy an object as it clones the query. */
  purpose?: () => Purpose;
}

/** What an actor has to know of a helper. */
export interface Purpose {
  /** Set by `accessibleBy`, whose action may take the place of the actor's default one. */
  access?: { user: Ref | null; action: string; facts?: Dictionary; reassign?: boolean };
  /** A path whose value the helper's condition gives away without naming it. */
  reveals?: string;
}

/** A helper of a running query, with the clause that it has added to the filter's `$and`. */
export type AppliedHelper = Purpose & { clause: Filter; isDeferred: boolean };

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

/** The verdicts of a running query by mark, and what its filter named at each path that they rest on. */
interface LookedUp {
  verdicts: Map<string, Verdict>;
  /** The marks that have no verdict until the command is sent. */
  deferred: Map<string, Mark>;
  named: Map<string, Identity[]>;
  helpers: AppliedHelper[];
}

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

/** What a lookup may rely on: the subjects that the query's filter or the verdicts so far name, up to `most`. */
function runningOf(query: AnyQuery, { verdicts, named }: LookedUp, most: number): Running {
  const found = Array.from(verdicts.values(), toFilter);
  const namedAt: Running['namedAt'] = (path) => {
    const command = commandOf(query);
    const own = subjectsNamedBy(command, path, most);
    if (own) named.set(path, own);
    return shortest([own, ...found.map((filter) => subjectsNamedBy({ ...command, filter }, path, most))]);
  };
  return { query, records: namedAt('_id'), namedAt };
}

function resolve({ lookup, contextFor }: Mark, running: Running): Promise<Verdict> {
  return lookup(contextFor(running.query), running.query.model, running);
}

function longListOf({ deferring, contextFor }: Mark, running: Running): LongList | undefined {
  return deferring?.longList(contextFor(running.query), running.query.model, running);
}

/**
 * Adds the verdict of each mark that has none. A lookup that passes a limit gets one more try after the others, if
 * the documents are named by then, however many they are.
 */
async function lookUp(
  query: AnyQuery,
  marks: Record<string, Mark>,
  state: LookedUp,
  isForPage: boolean,
): Promise<void> {
  if (!isForPage) state.deferred.clear();
  const retries: (() => Promise<unknown>)[] = [];
  for (const [key, mark] of Object.entries(marks)) {
    if (state.verdicts.has(key) || state.deferred.has(key)) continue;
    const running = runningOf(query, state, sizes.mostNamed);
    const canDefer = isForPage && mark.deferring?.isPossible();
    try {
      // The application's hooks may read a verdict. So where it has any, only one that is past a limit is deferred.
      if (canDefer && longListOf(mark, running) && !hasFindHooks(query.model)) state.deferred.set(key, mark);
      else state.verdicts.set(key, await resolve(mark, running));
    } catch (error) {
      if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
      retries.push(async () => {
        const again = runningOf(query, state, Infinity);
        if (again.records?.length !== running.records?.length) state.verdicts.set(key, await resolve(mark, again));
        else if (canDefer) state.deferred.set(key, mark);
        else throw error;
      });
    }
  }
  for (const retry of retries) await retry();
}

function resolveDeferredWhenSent(query: AnyQuery, state: LookedUp): void {
  const running = runningOf(query, state, sizes.mostNamed);
  const clauses = state.helpers.flatMap(({ clause, isDeferred }) => (isDeferred ? clause : []));
  const marks = [...state.deferred.values()];
  const verdictAmong: VerdictAmong = async (candidates) => {
    if (candidates?.length === 0) return false;
    const verdicts: Verdict[] = [];
    for (const mark of marks)
      verdicts.push(await resolve(mark, { ...running, records: candidates ?? running.records }));
    return matchAll(verdicts);
  };
  resolveWhenSent(query, clauses, verdictAmong, joinLongLists(marks.map((mark) => longListOf(mark, running))));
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
