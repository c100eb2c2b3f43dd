import { type ActorLimit, currentScope, inScope, runUnjudged, type Scope } from '../core/actor';
import { config } from '../core/config';
import type { AppUser } from '../core/config-types';
import { TiesError } from '../core/errors';
import { readUser } from '../core/subjects/read-subjects';
import type { Ref, Subject } from '../core/subjects/refs';
import { checkArgument, checkNoMore, checkOptions } from '../core/validation/check-options';
import { aFunction, anObject, type Expectations } from '../core/validation/expectations';
import type { Facts } from '../policies/callbacks';
import { ActingUser } from './acting-user';
import { stepIntoMongoose } from './stepping-in';

/** What a request adds to its user's rights, and what it takes from them. */
export interface ActAsOptions {
  /** Facts about the request, for `rule.when()` and the policies' other functions. */
  context?: Facts;
  /** The scope of an API key. It holds for an administrator too, and for every `actAs` inside this one. */
  limit?: ActorLimit;
}

const OPTIONS: Expectations<ActAsOptions> = { context: anObject, limit: aFunction };

/** The scope in which code acts as a user, inside the present one. */
export function scopeOf(user: Ref | null, given: object | null, { context, limit }: ActAsOptions): Scope {
  stepIntoMongoose();
  const limits = [...(currentScope()?.limits ?? []), ...(limit ? [limit] : [])];
  return { actors: [new ActingUser(user, given, context, limits)], isJudged: true, limits };
}

/**
 * Runs and awaits `work` as a user, or with `null` as a guest. Every Mongoose call inside it obeys the policies, or
 * fails.
 */
export async function actAs<Result>(
  user: Subject | null,
  work: () => Result,
  options?: ActAsOptions,
): Promise<Awaited<Result>> {
  if ((user as unknown) === undefined)
    throw new TiesError('INVALID_SUBJECT', 'actAs() got undefined as its user. For a guest, pass null.');
  checkArgument('actAs()', 'the work', work, aFunction);
  const scope = scopeOf(readUser(user), user, checkOptions('actAs()', options, OPTIONS));
  // A query runs only once it is awaited, so that has to happen inside.
  return await inScope(scope, async () => await work());
}

/** Runs and awaits `work` with nothing judged. What it leaves running, such as a timer or a server, is judged again. */
export async function asSystem<Result>(work: () => Result, ...extra: never[]): Promise<Awaited<Result>> {
  checkNoMore('asSystem()', 1, [work, ...extra]);
  checkArgument('asSystem()', 'the work', work, aFunction);
  if (config().requireActor) stepIntoMongoose();
  return await runUnjudged([], work);
}

/** The actor as she was passed, `null` for a guest, and `undefined` under `asSystem` or outside any `actAs`. */
export function currentActor(): AppUser | null | undefined {
  return currentScope()?.actors.at(-1)?.given;
}
