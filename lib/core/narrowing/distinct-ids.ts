import { config } from '../config';
import type { Context } from '../db/context';
import type { Table } from '../db/table';
import type { Id } from '../subjects/ids';
import { assertWithin } from '../validation/limits';
import type { Filter } from '../values';

/** The distinct ids in one field of the matching rows, for an `$in`. Throws if there are more than `limits.ids`. */
export async function distinctIds(
  context: Context,
  table: Table<object>,
  filter: Filter,
  field: string,
): Promise<Id[]> {
  const rows = await table.aggregate<{ _id: Id }>(context, [
    { $match: filter },
    { $group: { _id: `$${field}` } },
    { $limit: config().limits.ids + 1 },
  ]);
  assertWithin('ids', rows.length, 'The list of ids that this filter needs');
  return rows.map(({ _id }) => _id);
}
