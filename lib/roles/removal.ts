import type { Context } from '../core/db/context';
import { announce, hasListener } from '../core/events';
import type { Filter } from '../core/values';
import type { GrantCause } from './causes';
import { filterOfGrant, type GrantRow, grants, toGrantRecord } from './rows';

/** Removes one grant, and tells whether there was one. */
export async function removeGrant(context: Context, filter: Filter, cause?: GrantCause): Promise<boolean> {
  const row = await grants.remove(context, filter);
  if (row) announce(context, row.role === null ? 'permissionRemoved' : 'roleRemoved', toGrantRecord(row), null, cause);
  return row !== undefined;
}

export function removeGrantRow(context: Context, row: GrantRow, cause?: GrantCause): Promise<boolean> {
  return removeGrant(context, filterOfGrant(row), cause);
}

/** Removes any number of grants. For a listener they go one by one, so that each is announced once. */
export async function removeGrants(context: Context, filter: Filter, cause?: GrantCause): Promise<void> {
  if (!hasListener('roleRemoved', 'permissionRemoved')) return grants.removeAll(context, filter);
  for await (const rows of grants.stream(context, [{ $match: filter }])) {
    for (const row of rows) await removeGrantRow(context, row, cause);
  }
}
