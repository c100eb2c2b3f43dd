import { isDeepStrictEqual } from 'node:util';
import type { Context } from '../../core/db/context';
import { followUp } from '../../core/db/steps';
import { announce, hasListener } from '../../core/events';
import type { PermissionRecord, RoleSnapshot } from '../../core/record-types';
import { type Filter, unique } from '../../core/values';
import { BUILT_IN, type GrantKind, permissions, placingOf, type RoleRow, roles, toGraph } from '../rows';

function snapshotOf(row: RoleRow): RoleSnapshot {
  const { _id, name, permissions, inherits, defined, membership = false } = row;
  return { id: _id, name, permissions, inherits, defined, membership, ...placingOf(row) };
}

/** The built-in roles are always read, since one that is not read would look as if it had no row. */
async function recordsMatching(
  context: Context,
  kind: GrantKind,
  filter: Filter,
): Promise<Map<string, PermissionRecord>> {
  if (kind === 'permission')
    return new Map((await permissions.find(context, filter)).map(({ _id, name }) => [_id, { id: _id, name }]));
  return new Map(
    Array.from(
      toGraph(await roles.find(context, { $or: [filter, { _id: { $in: [...BUILT_IN.keys()] } }] })),
      ([id, row]) => [id, snapshotOf(row)],
    ),
  );
}

/**
 * Makes a change, and emits an event for each role or permission that differs afterwards. A change can take several
 * writes, so they are read before and after it, but only if someone listens.
 * @param filter Matches all that the change may touch.
 */
export async function announcingChanges<Result>(
  context: Context,
  kind: GrantKind,
  filter: Filter,
  change: () => Promise<Result>,
): Promise<Result> {
  const event = `${kind}Changed` as const;
  if (!hasListener(event)) return change();
  const before = await recordsMatching(context, kind, filter);
  const result = await change();
  await followUp(context, async () => {
    const after = await recordsMatching(context, kind, { $or: [filter, { _id: { $in: [...before.keys()] } }] });
    for (const id of unique([...before.keys(), ...after.keys()])) {
      const [record = null, previous = null] = [after.get(id), before.get(id)];
      if (!isDeepStrictEqual(record, previous)) announce(context, event, record, previous);
    }
  });
  return result;
}
