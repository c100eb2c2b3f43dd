import type { EventEmitter } from 'node:events';
import type { Request, RequestHandler } from 'express';
import { scopeOf } from '../lib/acting/act-as';
import { stepIntoMongoose } from '../lib/acting/stepping-in';
import { type ActorLimit, asDecider, inScope, type Scope, scopeToRunIn } from '../lib/core/actor';
import { shared } from '../lib/core/shared-state';
import { readUser } from '../lib/core/subjects/read-subjects';
import { checkArgument, checkOptions } from '../lib/core/validation/check-options';
import { aFunction } from '../lib/core/validation/expectations';
import { asError } from './handlers';
import { currentUser, factsOf, type FactsSource } from './request';

/** What each request adds to its user's rights, and what it takes from them. */
export interface EnforcePoliciesOptions {
  /** Gives the facts about a request that the policies' `rule.when()` and other functions get. */
  context?: FactsSource;
  /** Gives the scope of the request's API key, or nothing if it has none. */
  limit?: (req: Request) => ActorLimit | null | undefined | PromiseLike<ActorLimit | null | undefined>;
}

const CALLER = 'enforcePolicies()';

const scopes = shared('scopes of requests and responses', () => new WeakMap<EventEmitter, Scope>());

/** A listener, as in `req.on('end', …)`, is called by the socket, and would so run without the actor. */
function emitWithin(emitter: EventEmitter, scope: Scope): void {
  if (!scopes.has(emitter)) {
    const emit = emitter.emit.bind(emitter);
    emitter.emit = (name, ...args: unknown[]) => inScope(scopes.get(emitter), () => emit(name, ...args));
  }
  scopes.set(emitter, scope);
}

/**
 * The rest of the request acts as the current user, or as a guest: every Mongoose call obeys the policies, or fails.
 * Mount it after the middleware that signs her in.
 */
export function enforcePolicies(options?: EnforcePoliciesOptions): RequestHandler {
  const { context, limit: limitOf } = checkOptions(CALLER, options, { context: aFunction, limit: aFunction });
  stepIntoMongoose();

  async function scopeFor(req: Request): Promise<Scope> {
    const given = (await currentUser(req)) ?? null;
    const user = readUser(given, 'current user');
    const facts = context && (await asDecider(() => factsOf(CALLER, req, context)));
    const limit = (limitOf && (await asDecider(() => limitOf(req)))) ?? undefined;
    if (limit !== undefined) checkArgument(CALLER, 'what "limit" returns', limit, aFunction);
    // If it is mounted twice, the first limit holds too, even if something in between has lost the actor.
    return inScope(scopeToRunIn(scopes.get(req)), () => scopeOf(user, given, { context: facts, limit }));
  }

  return function enforcePolicies(req, res, next) {
    scopeFor(req).then(
      (scope) => {
        for (const emitter of [req, res]) emitWithin(emitter, scope);
        inScope(scope, next);
      },
      (failure: unknown) => {
        next(asError(failure));
      },
    );
  };
}
