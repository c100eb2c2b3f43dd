// What an actor may do about ownership. She is judged while a thing has one owner, and her write then holds only if
// it still has that one.

import { actorsFor, assertWithinLimits, currentScope } from '../core/actor';
import type { Context } from '../core/db/context';
import { type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { unique } from '../core/values';
import { ownersOf } from './who-owns-what';

/** The owner that a thing had when it was judged, or `null` for none. `undefined` if there is no actor. */
export type JudgedOwnerOf = (thing: Identity) => Identity | null | undefined;

/** Throws unless the actor, if there is one, may give the things to a receiver or, without one, take them away. */
export async function judgeChangeOfOwner(
  context: Context,
  things: readonly Ref[],
  receiver?: Ref,
): Promise<JudgedOwnerOf> {
  for (const model of unique(things.map((thing) => thing.model))) assertWithinLimits('transfer', model);
  const actors = actorsFor('A change of ownership');
  if (actors.length === 0) return () => undefined;
  const owners = await ownersOf(context, things);
  for (const actor of actors) await actor.assertMayTransfer(context, things, receiver);
  return (thing) => owners.get(subjectKey(thing)) ?? null;
}

export function wasJudgedAsOwner(owner: Ref, judged: ReturnType<JudgedOwnerOf>): boolean {
  return judged === undefined || (judged !== null && subjectKey(judged) === owner.key);
}

/** Leaves out the things whose owner a field rule hides from the actor. */
export async function withVisibleOwners(context: Context, things: readonly Ref[]): Promise<readonly Ref[]> {
  const scope = currentScope();
  let visible = things;
  for (const actor of scope?.isJudged ? scope.actors : []) {
    const isHidden = await actor.loadHiddenOwners(context, visible);
    visible = visible.filter((thing) => !isHidden(thing));
  }
  return visible;
}
