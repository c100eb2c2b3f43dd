// Finds the verdict of each helper on a running query. `narrow.ts` puts them into its filter.

import type { Context } from '../db/context';
import { hasCode } from '../errors';
import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { hasFindHooks } from '../mongoose/internals/hooks';
import { sizes } from '../sizes';
import type { Identity, Ref } from '../subjects/refs';
import type { Dictionary, Filter } from '../values';
import { joinLongLists, type LongList, type VerdictAmong } from './candidates';
import { commandOf } from './commands';
import { resolveWhenSent } from './deferred';
import { shortest, subjectsNamedBy } from './named-records';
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
export interface Mark {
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

/** The verdicts of a running query by mark, and what its filter named at each path that they rest on. */
export interface LookedUp {
  verdicts: Map<string, Verdict>;
  /** The marks that have no verdict until the command is sent. */
  deferred: Map<string, Mark>;
  named: Map<string, Identity[]>;
  helpers: AppliedHelper[];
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
 * Whether a hook of the application's may read a verdict, or another helper look up only the documents that it names.
 * It is then deferred only if it is past a limit.
 */
function isNeededEarly(query: AnyQuery, marks: Record<string, Mark>): boolean {
  return Object.keys(marks).length > 1 || hasFindHooks(query.model);
}

/**
 * Adds the verdict of each mark that has none. A lookup that passes a limit gets one more try after the others, if
 * the documents are named by then, however many they are.
 */
export async function lookUp(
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
      if (canDefer && longListOf(mark, running) && !isNeededEarly(query, marks)) state.deferred.set(key, mark);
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

export function resolveDeferredWhenSent(query: AnyQuery, state: LookedUp): void {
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
