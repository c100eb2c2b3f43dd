import type { Connection } from 'mongoose';
import { withoutSession } from '../core/db/context';
import type { Ref } from '../core/subjects/refs';
import { assertReadableType } from './flag-types/lookup';
import { loadCounts, loadStatus } from './read';

/** One type on one target, as one viewer sees it. */
export interface FlagState {
  count: number;
  /** Whether the viewer has set it. */
  flagged: boolean;
}

/** Loads what a viewer sees of some targets, in two queries or in one for a guest, and gives a reader for it. */
export async function loadStates(
  connection: Connection,
  viewer: Ref | null,
  targets: readonly Ref[],
  types: readonly string[],
): Promise<(target: Ref) => Record<string, FlagState>> {
  const context = withoutSession(connection);
  for (const type of types) await assertReadableType(context, type);
  const [counts, status] = await Promise.all([
    loadCounts(context, targets, types),
    viewer && loadStatus(context, viewer, targets),
  ]);
  const stateOf = (key: string, type: string): FlagState => ({
    count: counts.get(key)?.[type] ?? 0,
    flagged: status?.get(key)?.includes(type) ?? false,
  });
  return ({ key }) => Object.fromEntries(types.map((type) => [type, stateOf(key, type)]));
}
