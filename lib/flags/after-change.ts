import type { Context } from '../core/db/context';
import { announce, hasListener } from '../core/events';
import { updateCounters } from './counters/update';
import { type FlagChange, toFlagRecord } from './rows';

/** Runs after flags were really set or removed. It updates the counters and then emits the events. */
export async function updateCountersAndAnnounce(context: Context, changes: readonly FlagChange[]): Promise<void> {
  await updateCounters(context, changes);
  if (!hasListener('flagged', 'unflagged')) return;
  for (const { added, removed } of changes) {
    if (removed) announce(context, 'unflagged', toFlagRecord(removed));
    if (added) announce(context, 'flagged', toFlagRecord(added), removed && toFlagRecord(removed));
  }
}
