// Who the running code acts as. `actAs(ada, work)` opens a scope, and Node carries it along every `await` inside
// `work`. What an actor then may do is decided in `lib/acting`.

import { AsyncLocalStorage } from 'node:async_hooks';
import { config } from './config';
import type { CheckDetails } from './config-types';
import type { Context } from './db/context';
import { refusal, TiesError } from './errors';
import type { AnyModel } from './mongoose/any-types';
import { baseModelOf } from './mongoose/models';
import type { ActionName } from './names';
import { shared } from './shared-state';
import type { Identity, Ref } from './subjects/refs';

/** The scope of an API key. Unless it gives `true`, the action is refused, whatever the policy says. */
export type ActorLimit = (action: ActionName | 'grant', model: AnyModel) => boolean;

/** The user of one call of `actAs`. Her methods are here for flags and ownership, which know nothing of policies. */
export interface Actor {
  readonly user: Ref | null;
  /** The user as the application passed her. */
  readonly given: object | null;
  readonly facts: CheckDetails['context'] | undefined;
  /** Her own limit, and those of the calls around it. */
  readonly limits: readonly ActorLimit[];
  /** Throws unless she may set this type of flag on the targets. */
  assertMayFlag(context: Context, targets: readonly Ref[], type: string): Promise<void>;
  /** Throws unless she may give the things to a receiver or, without one, end their ownership. */
  assertMayTransfer(context: Context, things: readonly Ref[], receiver: Ref | undefined): Promise<void>;
  /** Throws unless she may create a document for this owner. */
  assertMayCreateFor(context: Context, owner: Identity): Promise<void>;
  /** Tells of each thing whether a field rule hides its owner from her. */
  loadHiddenOwners(context: Context, things: readonly Ref[]): Promise<(thing: Ref) => boolean>;
}

export interface Scope {
  /** None under `asSystem`. Two if a query was built under one actor and runs under another, who then comes last. */
  readonly actors: readonly Actor[];
  /** False under `asSystem`, and for the library's own work. */
  readonly isJudged: boolean;
  /** The limits that a further `actAs` inherits. */
  readonly limits: readonly ActorLimit[];
  /** Set inside `populate()`. */
  readonly isPopulating?: boolean;
  /** Set while a change is made that has its entry in the activity already. */
  readonly isRecorded?: boolean;
  /** For an unjudged scope whose work has settled, the one that takes its place. */
  successor?: { scope: Scope | undefined };
}

const storage = shared('scope of the actor', () => new AsyncLocalStorage<Scope | undefined>());

export function currentScope(): Scope | undefined {
  let scope = storage.getStore();
  while (scope?.successor) scope = scope.successor.scope;
  return scope;
}

export function inScope<Result>(scope: Scope | undefined, work: () => Result): Result {
  // Node tracks every promise from the first `run()` on, which an application without actors should not pay for.
  return scope === storage.getStore() ? work() : storage.run(scope, work);
}

/** Whether what runs in a scope has to be judged, or else refused for want of an actor. */
export function isWatched(scope: Scope | undefined): boolean {
  return scope ? scope.isJudged : config().requireActor;
}

/** The scope for something lazy, such as a query, that was built in one scope and is run now. Both have a say. */
export function scopeToRunIn(built: Scope | undefined): Scope | undefined {
  const running = currentScope();
  if (!built?.isJudged || built === running) return running;
  if (!running?.isJudged) return built;
  const others = built.actors.filter((actor) => !running.actors.includes(actor));
  if (others.length === 0) return running;
  return { isJudged: true, actors: [...others, ...running.actors], limits: [...built.limits, ...running.limits] };
}

/** Runs work unjudged. Whatever it leaves running, such as a timer, falls back to the present scope. */
export async function runUnjudged<Result>(actors: readonly Actor[], work: () => Result): Promise<Awaited<Result>> {
  const outer = currentScope();
  const scope: Scope = { actors, isJudged: false, limits: outer?.limits ?? [] };
  try {
    // A query runs only once it is awaited, so that has to happen inside.
    return await storage.run(scope, async () => await work());
  } finally {
    scope.successor = { scope: outer };
  }
}

/** For the routers, and other work with rules of its own. It is not judged, but the actor's limit still holds. */
export function asLibrary<Result>(work: () => Promise<Result>): Promise<Result> {
  const scope = currentScope();
  return isWatched(scope) ? runUnjudged(scope?.actors ?? [], work) : work();
}

/** For a function of the application's that helps to decide access, and so has to see everything. */
export function asDecider<Result>(call: () => Result): Result | Promise<Awaited<Result>> {
  const scope = currentScope();
  return isWatched(scope) || scope?.actors.length ? runUnjudged([], call) : call();
}

/** @param what The call, as the subject of a sentence. */
export function noActor(what: string): TiesError {
  return new TiesError(
    'NO_ACTOR',
    `${what} needs an actor, since requireActor is on. Mount enforcePolicies() before the route, or wrap the call in ` +
      'actAs(user, …). If nothing should be judged, as at sign-in or in a migration, wrap it in asSystem(…).',
  );
}

/**
 * For a call that would have to be judged and cannot be. With no actor at all, the error is `NO_ACTOR`.
 * @param what The call, as the subject of a sentence.
 */
export function cannotJudge(what: string, instead = ''): TiesError {
  if (!currentScope()) return noActor(what);
  return new TiesError(
    'INVALID_SETUP',
    `${what} cannot be judged, so an actor may not run it. ${instead && `${instead} Or else: `}` +
      'Check access yourself, and wrap the call in asSystem(…).',
  );
}

/** Those for whom a call has to be judged: nobody under `asSystem`. Throws if there has to be an actor and is none. */
export function actorsFor(what: string): readonly Actor[] {
  const scope = currentScope();
  if (!isWatched(scope)) return [];
  if (!scope) throw noActor(what);
  return scope.actors;
}

/** For a call that no actor may make. */
export function assertNoActor(what: string): void {
  if (actorsFor(what).length > 0) throw cannotJudge(what);
}

/** The same for a call that an application makes as it starts, and that needs no `asSystem` there. */
export function assertNotActing(what: string): void {
  if (currentScope()?.isJudged) throw cannotJudge(what);
}

export function isActor({ user }: Actor, other: Ref | null): boolean {
  return user?.key === other?.key;
}

/** The present actors who are this user. */
export function actorsWhoAre(user: Ref | null): Actor[] {
  return currentScope()?.actors.filter((actor) => isActor(actor, user)) ?? [];
}

export function isWithinLimits({ limits }: Actor, action: string, model: AnyModel): boolean {
  return limits.every((limit) => {
    const answer: unknown = limit(action, baseModelOf(model));
    if (!(answer instanceof Promise)) return answer === true;
    answer.catch(() => undefined);
    throw new TiesError(
      'INVALID_SETUP',
      'A limit has to answer at once, but gave a promise. Load its scopes beforehand.',
    );
  });
}

/** Throws if a limit refuses the action. It holds in the routers and the admin pages too. */
export function assertWithinLimits(action: string, model: AnyModel): void {
  for (const actor of currentScope()?.actors ?? [])
    if (!isWithinLimits(actor, action, model)) throw refusal(actor.user, { action, model: model.modelName });
}
