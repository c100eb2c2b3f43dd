import type { Context } from '../core/db/context';
import type { Cleaner } from '../core/deletes/deletion';
import { announce, hasListener } from '../core/events';
import type { Identity } from '../core/subjects/refs';
import { matchSubjects, subjectInRow, typeAndId } from '../core/subjects/row-fields';
import type { Filter } from '../core/values';
import { grants, toGrantRecord } from './rows';

/** Removes one grant, and tells whether there was one. */
export async function removeGrant(context: Context, filter: Filter): Promise<boolean> {
  const row = await grants.remove(context, filter);
  if (row) announce(context, row.role === null ? 'permissionRemoved' : 'roleRemoved', toGrantRecord(row));
  return row !== undefined;
}

/**
 * Removes any number of grants, and says how many. For a listener they go one by one, so that each is announced once.
 */
export async function removeGrants(context: Context, filter: Filter): Promise<number> {
  if (!hasListener('roleRemoved', 'permissionRemoved')) return grants.removeAll(context, filter);
  let removed = 0;
  for await (const rows of grants.stream(context, [{ $match: filter }])) {
    for (const row of rows) {
      if (await removeGrant(context, { ...typeAndId('holder', subjectInRow('holder', row)), _id: row._id })) removed++;
    }
  }
  return removed;
}

async function removeGrantsOf(context: Context, gone: readonly Identity[]): Promise<void> {
  await removeGrants(context, { $or: [matchSubjects('holder', gone), matchSubjects('scope', gone)] });
}

export const grantCleaner: Cleaner = { cleanUp: removeGrantsOf };
