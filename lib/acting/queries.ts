// How a query comes to be judged. As it starts, it notes who runs it. Its last hook then gives it a collection whose
// methods judge each command, since only there are the filter and the update final.

import { randomUUID } from 'node:crypto';
import {
  assertNoActor,
  cannotJudge,
  currentScope,
  inScope,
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
import { noteScope, populateOptionsOf, scopeNotedOn } from '../core/mongoose/internals/queries';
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
import { needsJudging } from './coverage';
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

/** A query is lazy, so it remembers under which actor it was built. */
export function noteBuilder(query: AnyQuery): void {
  const scope = currentScope();
  if (scope?.isJudged) noteScope(query, scope);
}

const judgeCommands = unskippable(function (this: AnyQuery): void {
  const state = running.get(this);
  if (!state) {
    assertNoActor('This way of running a query');
    return;
  }
  readMirrorFromPrimary(this);
  state.fields?.readAgain(commandOf(this));
  const run = {
    model: this.model,
    scope: state.scope,
    isPopulating: state.scope.isPopulating,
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
export function holdsAnything(result: unknown): boolean {
  return isList(result) ? result.length > 0 : Boolean(result);
}

export function answeredByCache(model: AnyModel): TiesError {
  return cannotJudge(`A read of ${model.modelName} that a cache or a hook answers`, 'Let the cache make its own key.');
}

async function execJudged(query: AnyQuery, exec: () => unknown): Promise<unknown> {
  const state = start(query, false);
  // A cache makes its key of a query's options, among others. It must not give one actor's answer to another.
  if (currentScope() && (state ?? (populateOptionsOf(query).length > 0 || hasFindHooks(query.model))))
    query.setOptions({ tiesRun: randomUUID() });
  if (!state) return await exec();
  // After the hooks of `doc.updateOne()`, which give the query its update, and before those of the schema.
  query.pre(() => {
    if (isUpdate(query)) state.fields = new ProtectedUpdate(commandOf(query));
  });
  const restoreCollection = rememberCollection(query);
  try {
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
export const execAsActor: Around<AnyQuery> = (query, _args, exec) => {
  const scope = scopeToRunIn(scopeNotedOn(query) as Scope | undefined);
  // With a cache between two of our wrappers, the inner one finds the query running.
  if (!isWatched(scope) || running.has(query) || !(query.model as unknown)) return exec();
  return inScope(scope, () => execJudged(query, exec));
};

/** Wraps a query's `cursor`, which `for await` calls too. The cursor keeps its actor, wherever it is read. */
export const cursorAsActor: Around<AnyQuery> = (query, _args, open) => {
  const scope = scopeToRunIn(scopeNotedOn(query) as Scope | undefined);
  if (!isWatched(scope)) return open();
  return inScope(scope, () => {
    const isJudged = start(query, true) !== undefined;
    const cursor = open() as ReturnType<AnyQuery['cursor']>;
    wrapCursorReads(cursor, (read) => inScope(scopeToRunIn(scope), read));
    const hidingAgain = (row: unknown): unknown => {
      hideAgain(row);
      return row;
    };
    return isJudged && query.mongooseOptions().lean ? cursor.map(hidingAgain) : cursor;
  });
};
