// Mends rows that say `is_current` and lack `latest`, as an import may leave them.
import { mongo } from 'mongoose';
import type { Context } from '../core/db/context';
import { subjectInRow, typeAndId } from '../core/subjects/row-fields';
import type { Dictionary } from '../core/values';
import { endTenureUpdate, NO_CAUSE, NOT_ENDED } from '../ownership/atomic-updates';
import { LATEST, latestOf, NEWEST_TENURE_FIRST, type OwnershipRow, ownerships, STRAY } from '../ownership/rows';

/** Fills in what such a row may lack, and keeps what it has. */
function completed({ _id, id }: Partial<OwnershipRow>): Dictionary {
  const defaults = { ...NOT_ENDED, action: 'assigned', by_type: null, by_id: null, meta: null };
  const times = { created_at: '$$NOW', updated_at: { $ifNull: ['$created_at', '$$NOW'] } };
  const fields = Object.entries({ ...defaults, ...times }).map(([key, value]) => [
    key,
    { $ifNull: [`$${key}`, value] },
  ]);
  // A tenure is archived under its `id` as `_id`, so on a latest row the two must differ.
  const isUsable = id instanceof mongo.ObjectId && !id.equals(_id);
  return { ...(Object.fromEntries(fields) as Dictionary), id: isUsable ? id : new mongo.ObjectId() };
}

/**
 * Each thing's newest stray row becomes its latest, unless the thing has one. Every other is ended, and kept as
 * history.
 */
export async function mendStrayOwnerships(context: Context): Promise<void> {
  for await (const rows of ownerships.stream(context, [{ $match: STRAY }, { $sort: NEWEST_TENURE_FIRST }])) {
    for (const row of rows) {
      const thing = subjectInRow('ownable', row);
      const filter = { ...typeAndId('ownable', thing), _id: row._id, ...STRAY };
      const outcome = (await ownerships.exists(context, latestOf(thing)))
        ? [{ $unset: 'latest' }, ...endTenureUpdate(new mongo.ObjectId(), NO_CAUSE)]
        : [{ $set: LATEST }];
      await ownerships.change(context, { filter, update: [{ $set: completed(row) }, ...outcome] }, 'after');
    }
  }
}
