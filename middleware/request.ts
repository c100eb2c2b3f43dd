// What every middleware and router needs to know of a request.
import type { Request } from 'express';
import type { Connection } from 'mongoose';
import { actorsWhoAre, asDecider } from '../lib/core/actor';
import { config } from '../lib/core/config';
import { type Context, contextOf } from '../lib/core/db/context';
import { hasCode, TiesError } from '../lib/core/errors';
import { shared } from '../lib/core/shared-state';
import { readUser } from '../lib/core/subjects/read-subjects';
import type { Ref } from '../lib/core/subjects/refs';
import { checkArgument } from '../lib/core/validation/check-options';
import { aConnection, aFunction, anObject, eitherOf } from '../lib/core/validation/expectations';
import type { CheckOptions, Facts } from '../lib/policies/callbacks';
import { grantsLoaderFor } from '../lib/roles/resolution/actors-grants';
import { type GrantsLoader, sharedGrantsLoader } from '../lib/roles/resolution/load-grants';

/** A connection, or a function that finds it for a request. */
export type ConnectionSource = Connection | ((req: Request) => Connection | PromiseLike<Connection>);

export const aConnectionSource = eitherOf(aConnection, aFunction);

/** Who makes a request, and in which database. */
export interface Requester {
  user: Ref | null;
  context: Context;
  /** Loads a user's grants once for the whole request. */
  loadGrants: GrantsLoader;
}

const loads = shared('grants by request', () => new WeakMap<Request, GrantsLoader>());

export async function currentUser(req: Request): Promise<unknown> {
  try {
    return await asDecider(() => config().currentUser(req));
  } catch (cause) {
    // As a 422 it would blame the client, and never reach a log.
    if (!hasCode(cause, 'INVALID_ID')) throw cause;
    throw new TiesError(
      'INVALID_SUBJECT',
      `The function currentUser made a ref() of something that is no id. ${cause.message}`,
      { cause },
    );
  }
}

export async function userIn(req: Request): Promise<Ref | null> {
  return readUser(await currentUser(req), 'current user');
}

/**
 * Finds the user and the database of a request.
 * @param source Without one, the database is the user's, or Mongoose's default for a guest.
 */
export async function requesterOf(req: Request, source?: ConnectionSource, known?: Ref): Promise<Requester> {
  const user = known ?? (await userIn(req));
  const connection = typeof source === 'function' ? await source(req) : source;
  if (source) checkArgument('The option "connection"', 'what it returns', connection, aConnection);
  const actor = actorsWhoAre(user).at(-1);
  const loadGrants = actor ? grantsLoaderFor(actor) : (loads.get(req) ?? sharedGrantsLoader());
  if (!actor) loads.set(req, loadGrants);
  return { user, context: contextOf([user], {}, connection), loadGrants };
}

/** Gives the facts about a request that a policy's functions get as `context`. */
export type FactsSource = (req: Request) => CheckOptions['context'] | PromiseLike<CheckOptions['context']>;

export async function factsOf(caller: string, req: Request, source: FactsSource | undefined): Promise<Facts> {
  const facts = (await source?.(req)) ?? {};
  checkArgument(caller, 'what "context" returns', facts, anObject);
  return facts;
}
