import { batches, IDS_PER_QUERY } from '../../core/batches';
import { config } from '../../core/config';
import type { Context } from '../../core/db/context';
import type { AnyModel } from '../../core/mongoose/any-types';
import { storedTypeOf } from '../../core/mongoose/models';
import { matchIdsExactly } from '../../core/narrowing/collation';
import { matchAll, matchAny, matchNone, matchOneOf, type Verdict } from '../../core/narrowing/verdicts';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import { subjectKeyInRow } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import { groupBy } from '../../core/values';
import { LATEST, type OwnershipRow, ownerships } from '../rows';
import { STAMP } from './schema-paths';

type DoubtfulRow = Pick<OwnershipRow, 'ownable_id' | 'owner_type' | 'owner_id' | 'is_current'>;

const DOUBTFUL_FIELDS = { _id: 0, ownable_id: 1, owner_type: 1, owner_id: 1, is_current: 1 };

/** The rows whose document may wrongly show, or not show, one of these owners. At rest there are none. */
async function doubtfulRows(context: Context, type: string, owners: readonly Identity[]): Promise<DoubtfulRow[]> {
  let found: DoubtfulRow[] = [];
  for (const batch of batches(owners, IDS_PER_QUERY)) {
    // Ids alone may find a row too many, of an owner of another model. Each row is judged by its own owner anyway.
    const ids = { $in: batch.map(({ id }) => id) };
    const filter = { ownable_type: type, ...LATEST, $or: [{ mirror: ids }, { mirror: null, owner_id: ids }] };
    const options = { projection: DOUBTFUL_FIELDS, limit: config().limits.ids + 1 };
    found = found.concat(await ownerships.find<DoubtfulRow>(context, filter, options));
    assertWithin('ids', found.length, `The list of ${type} documents that ${type}.syncOwners() has yet to fill in`);
  }
  return found;
}

/** Matches the documents of a mirrored model that any of the owners has now. One query, however much they have. */
export async function mirroredOwnedBy(
  context: Context,
  model: AnyModel,
  owners: readonly Identity[],
): Promise<Verdict> {
  if (owners.length === 0) return false;
  const doubtful = await doubtfulRows(context, storedTypeOf(model), owners);
  const keys = new Set(owners.map(subjectKey));
  const theirs = doubtful.filter((row) => row.is_current && keys.has(subjectKeyInRow('owner', row)));
  const idsOf = (rows: DoubtfulRow[]): Verdict =>
    matchOneOf(
      '_id',
      rows.map(({ ownable_id }) => ownable_id),
    );

  const byMirror = [...groupBy(owners, ({ type }) => type)].map(([type, group]) => ({
    owner_type: type,
    ...matchIdsExactly(
      'owner_id',
      group.map(({ id }) => id),
    ),
    [STAMP]: { $exists: true },
  }));
  return matchAny([matchAll([matchAny(byMirror), matchNone(idsOf(doubtful))]), idsOf(theirs)]);
}
