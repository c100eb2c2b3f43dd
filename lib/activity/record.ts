// Writes an entry in the activity log for a change, so that none goes unrecorded, even without transactions.
//
// The entry is written first, marked as unconfirmed, and is confirmed after the change. So a crash can leave an
// unconfirmed entry for a change that never happened, but never a change with no entry.

import { mongo } from 'mongoose';
import { currentScope, inScope } from '../core/actor';
import type { Context } from '../core/db/context';
import { followUp } from '../core/db/steps';
import { isClientMistake } from '../core/errors';
import type { Identity } from '../core/subjects/refs';
import { placesAround } from '../core/subjects/within';
import { withoutUndefined } from '../core/validation/check-options';
import { unique } from '../core/values';
import { activity, type ActivityRow, type Change, personKeyOf } from './rows';

/** Where a change comes from, and the database to log it in. */
export interface Origin {
  context: Context;
  /** The signed-in user. */
  authority?: { user: Identity };
  /** The account of the operating system, at the command line. */
  account?: string;
}

/** The origin of a change by the application's code, if it gets an entry: under an actor, or under `asSystem` with `by`. */
export function originOfCall(context: Context, by: Identity | undefined): Origin | undefined {
  const scope = currentScope();
  if (!scope || scope.isRecorded || (!by && scope.actors.length === 0)) return undefined;
  return { context, authority: by && { user: by } };
}

async function rowFor(origin: Origin, change: Change): Promise<Omit<ActivityRow, '_id'>> {
  const plain = (subject?: Identity): Identity | undefined => subject && { type: subject.type, id: subject.id };
  const by = origin.authority?.user;
  const { to, from, place, thing, item, added = [], removed = [] } = change;
  const innermost = thing ?? place;
  return withoutUndefined({
    within: innermost && (await placesAround(origin.context, innermost)).map(personKeyOf),
    ...change,
    ...{ by: plain(by), to: plain(to), from: plain(from), place: plain(place), thing: plain(thing) },
    account: origin.account,
    created_at: new Date(),
    is_confirmed: false,
    people: unique([by, to, from].flatMap((person) => (person ? personKeyOf(person) : []))),
    roles: unique([item, ...added, ...removed].flatMap((each) => (each?.kind === 'role' ? each._id : []))),
  });
}

/**
 * Makes a change and records it. One that is refused, or that changes nothing, leaves no entry.
 * @param make Resolves to `false` or 0 if nothing changed. Any other number becomes the entry's `count`.
 */
export async function recorded<Result>(origin: Origin, change: Change, make: () => Promise<Result>): Promise<Result> {
  const { context } = origin;
  const filter = { _id: new mongo.ObjectId() };
  const withdraw = (): Promise<void> => followUp(context, () => activity.remove(context, filter));
  await activity.change(
    context,
    { filter, update: { $setOnInsert: await rowFor(origin, change) }, upsert: true },
    'before',
  );

  const scope = currentScope();
  const result = await inScope(scope && { ...scope, isRecorded: true }, make).catch(async (error: unknown) => {
    // A refused change was not made, so its entry goes. After any other failure it may have been, so the entry stays.
    if (isClientMistake(error)) await withdraw();
    throw error;
  });
  const $set = { is_confirmed: true, ...(typeof result === 'number' && { count: result }) };
  if (result === false || result === 0) await withdraw();
  else await followUp(context, () => activity.change(context, { filter, update: { $set } }, 'before'));
  return result;
}
