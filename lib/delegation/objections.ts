import { TiesError } from '../core/errors';

/**
 * A sentence that tells a user why she may not make a change, or `undefined` if she may. It is a value and not an
 * error, so that a caller can ask before it offers the change.
 */
export type Objection = string | undefined;

export function assertNoObjection(objection: Objection): void {
  if (objection !== undefined) throw new TiesError('FORBIDDEN', objection);
}

export function firstObjection<Item>(items: readonly Item[], objectionTo: (item: Item) => Objection): Objection {
  return items.map(objectionTo).find((objection) => objection !== undefined);
}
