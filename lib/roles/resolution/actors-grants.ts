// All the calls of one actor share one load of her grants, so that a request with five queries makes it once.

import type { Actor } from '../../core/actor';
import { inTransaction } from '../../core/db/context';
import { shared } from '../../core/shared-state';
import { changesMade } from '../rows';
import { type GrantsLoader, sharedGrantsLoader } from './load-grants';

/** How long a change by another process may go unseen. */
const SHARED_FOR_MS = 1000;

interface Kept {
  load: GrantsLoader;
  since: number;
  /** How many changes this process had made by then. */
  changes: number;
}

const kept = shared('grants by actor', () => new WeakMap<Actor, Kept>());

function currentlyKept(actor: Actor): Kept {
  const [known, now] = [kept.get(actor), performance.now()];
  if (known?.changes === changesMade.count && now - known.since < SHARED_FOR_MS) return known;
  const fresh = { load: sharedGrantsLoader(), since: now, changes: changesMade.count };
  kept.set(actor, fresh);
  return fresh;
}

/** A loader for one call of an actor. A transaction or a snapshot has its own view of the grants, and loads them. */
export function grantsLoaderFor(actor: Actor): GrantsLoader {
  let ofThisCall: GrantsLoader | undefined;
  return (context, user) => {
    if (inTransaction(context) || context.session?.snapshotEnabled)
      return (ofThisCall ??= sharedGrantsLoader())(context, user);
    const current = currentlyKept(actor);
    return current.load(context, user).catch((error: unknown) => {
      if (kept.get(actor) === current) kept.delete(actor);
      throw error;
    });
  };
}
