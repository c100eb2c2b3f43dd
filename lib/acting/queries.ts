// How a query comes to be judged. As it starts, it notes who runs it. Its last hook then gives it a collection whose
// methods judge each command, since only there are the filter and the update final.

import { randomUUID } from 'node:crypto';
import {
  type Actor,
  assertNoActor,
  cannotJudge,
  currentScope,
  inScope,
  isActor,
  isWatched,
  noActor,
  type Scope,
  scopeToRunIn,
} from '../core/actor';
import type { TiesError } from '../core/errors';
import type { AnyModel, AnyQuery } from '../core/mongoose/any-types';
import {
  addLastHookOnce,
  assertHooksCanBeUnskippable,
  hasFindHooks,
  unskippable,
} from '../core/mongoose/internals/hooks';
import { rememberCollection, wrapCommands } from '../core/mongoose/internals/interception';
import { populateOptionsOf } from '../core/mongoose/internals/queries';
import { type Around, openCursorThrough, wrapCursorReads } from '../core/mongoose/internals/stepping-in';
import { lockIfIntercepted } from '../core/mongoose/internals/write-locks';
import { commandOf, type CommandOptions } from '../core/narrowing/commands';
import { FILTERED_OPERATIONS, helpersOf } from '../core/narrowing/narrow';
import { isUpdate, isWrite } from '../core/narrowing/written-paths';
import { shared } from '../core/shared-state';
import { loadOptionsOf } from '../core/subjects/load-documents';
import { type Dictionary, type Filter, isList } from '../core/values';
import { readMirrorFromPrimary } from '../ownership/mirror/filter';
import { hideAgain } from '../policies/fields/hide-in-place';
import { ProtectedUpdate } from '../policies/saving/narrowed-updates';
import { judgeBeforeHooks } from './before-hooks';
import { needsJudging } from './coverage';
import { assertWritesNoCollection } from './reach';
import { judgedFind, judgedReads, type Sender } from './reads';
import { judgedWrites } from './writes';

/** A query that is being run under an actor. */
interface Running {
  scope: Scope;
  isCursor: boolean;
  hasSentCommand: boolean;
  fields?: ProtectedUpdate;
  /** A plugin's hook may put a hidden virtual or default on a lean row, so those are masked once more at the end. */
  leanRows: Dictionary[];
}

const running = shared('queries run by actors', () => new WeakMap<AnyQuery, Running>());

const builders = shared('scopes of queries', () => new WeakMap<AnyQuery, Scope>());

/** A cursor's hooks may run only after the `asSystem` that opened it has settled. */
const cursorsOfSystem = shared('cursors opened unjudged', () => new WeakSet<AnyQuery>());

/** A query is lazy, so it remembers under which actor it was built. */
export function noteBuilder(query: AnyQuery): void {
  const scope = currentScope();
  if (scope?.isJudged) builders.set(query, scope);
}

/** Wraps a query's `clone`. Whoever built the original has a say in the copy too. */
export const cloneAsActor: Around<AnyQuery> = (query, _args, clone) => {
  const [copy, scope] = [clone() as AnyQuery, scopeToRunIn(builders.get(query))];
  if (scope?.isJudged) builders.set(copy, scope);
  return copy;
};

const judgeCommands = unskippable(function (this: AnyQuery): void {
  const state = running.get(this);
  if (!state) {
    if (!cursorsOfSystem.delete(this)) assertNoActor('This way of running a query');
    return;
  }
  readMirrorFromPrimary(this);
  state.fields?.readAgain(commandOf(this));
  const run = {
    model: this.model,
    scope: state.scope,
    matchesFew: state.scope.isPopulating,
    helpers: helpersOf(this),
    loading: loadOptionsOf(this),
    fields: state.fields,
    onCommand: () => (state.hasSentCommand = true),
    onMasked:
      this.mongooseOptions().lean && !state.isCursor ? (row: Dictionary) => state.leanRows.push(row) : undefined,
  };
  if (state.isCursor) {
    running.delete(this);
    openCursorThrough(this, (find, filter: Filter, options: CommandOptions) =>
      judgedFind(run, find as Sender['find'], filter, options),
    );
    return;
  }
  const isWriting = isWrite(this);
  // `findOneAndUpdate` with nothing to update sends a `findOne`.
  wrapCommands(this, (inner) => ({
    ...judgedReads(run, inner as unknown as Sender),
    ...(isWriting && judgedWrites(run, inner)),
  }));
  if (isWriting) lockIfIntercepted.call(this);
});

/** Call it in the scope that a query runs in. Tells how it is being judged, unless its model has no policy. */
function start(query: AnyQuery, isCursor: boolean): Running | undefined {
  const scope = currentScope();
  if (!needsJudging(query.model)) return undefined;
  if (!scope) throw noActor(`A query on ${query.model.modelName}`);
  assertHooksCanBeUnskippable();
  // Only now, so that it comes after every other hook, and an application without actors never runs it.
  addLastHookOnce(query.model, FILTERED_OPERATIONS, judgeCommands);
  const state = { scope, isCursor, hasSentCommand: false, leanRows: [] };
  running.set(query, state);
  return state;
}

/** Whether a read's result says anything about any record. */
function holdsAnything(result: unknown): boolean {
  return isList(result) ? result.length > 0 : Boolean(result);
}

export function answeredByCache(model: AnyModel): TiesError {
  return cannotJudge(`A read of ${model.modelName} that a cache or a hook answers`, 'Let the cache make its own key.');
}

/** Whether a query populates, or a hook could make it. */
function mayPopulate(query: AnyQuery): boolean {
  return populateOptionsOf(query).length > 0 || hasFindHooks(query.model);
}

/** For a model with no policy, whose children may have one. */
async function execUncached(query: AnyQuery, exec: () => unknown): Promise<unknown> {
  let hasRun = false as boolean;
  query.pre(() => (hasRun = true));
  const result = await exec();
  if (!hasRun && holdsAnything(result)) throw answeredByCache(query.model);
  return result;
}

async function execJudged(query: AnyQuery, exec: () => unknown): Promise<unknown> {
  assertWritesNoCollection(query.getOptions());
  const state = start(query, false);
  // A cache makes its key of a query's options, among others. It must not give one actor's answer to another.
  const isHersAlone = state !== undefined || (currentScope() !== undefined && mayPopulate(query));
  if (isHersAlone) query.setOptions({ tiesRun: randomUUID() });
  if (!state) return await (isHersAlone ? execUncached(query, exec) : exec());
  // After the hooks of `doc.updateOne()`, which give the query its update, and before those of the schema.
  query.pre(() => {
    if (isUpdate(query)) state.fields = new ProtectedUpdate(commandOf(query));
  });
  const restoreCollection = rememberCollection(query);
  try {
    await judgeBeforeHooks(query, state.scope.actors);
    const result = await exec();
    if (!state.hasSentCommand && !isWrite(query) && holdsAnything(result)) throw answeredByCache(query.model);
    for (const row of state.leanRows) hideAgain(row);
    return result;
  } finally {
    running.delete(query);
    // A clone that is made from now on would otherwise be judged twice.
    restoreCollection();
  }
}

/** Wraps a query's `exec`, which `await` calls too. */
export const execAsActor: Around<AnyQuery> = (query, args, exec) => {
  const state = running.get(query);
  // A cursor of this query is still being opened, or has failed to be. Each run needs a query of its own.
  if (state?.isCursor) return query.clone().exec(...(args as []));
  const scope = scopeToRunIn(builders.get(query));
  // With a cache between two of our wrappers, the inner one finds the query running.
  if (!isWatched(scope) || state || !(query.model as unknown)) return exec();
  return inScope(scope, () => execJudged(query, exec));
};

/** A cursor is judged once, for those who opened it. So it keeps them wherever it is read, and no other may read it. */
export function keepActorsOf(cursor: object, scope: Scope | undefined): void {
  wrapCursorReads(cursor, (read, isStream) => {
    const reading = scopeToRunIn(scope);
    const isOwn = ({ user }: Actor): boolean => scope?.actors.some((actor) => isActor(actor, user)) ?? false;
    if (isStream || (reading?.actors ?? []).every(isOwn)) return inScope(isStream ? scope : reading, read);
    return Promise.reject(cannotJudge('A read from a cursor that another actor has opened', 'Open it as her.'));
  });
}

/** Wraps a query's `cursor`, which `for await` calls too. */
export const cursorAsActor: Around<AnyQuery> = (query, args, open) => {
  if (running.has(query)) return query.clone().cursor(...(args as []));
  const scope = scopeToRunIn(builders.get(query));
  if (!isWatched(scope)) {
    if (scope) cursorsOfSystem.add(query);
    return open();
  }
  return inScope(scope, () => {
    const isJudged = start(query, true) !== undefined;
    const cursor = open() as ReturnType<AnyQuery['cursor']>;
    keepActorsOf(cursor, scope);
    const hidingAgain = (row: unknown): unknown => {
      hideAgain(row);
      return row;
    };
    return isJudged && query.mongooseOptions().lean ? cursor.map(hidingAgain) : cursor;
  });
};
