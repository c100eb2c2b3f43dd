import { mongo } from 'mongoose';
import { batches } from '../../core/batches';
import { config } from '../../core/config';
import type { Context } from '../../core/db/context';
import type { AnyModel, AnyQuery } from '../../core/mongoose/any-types';
import { storedTypeOf } from '../../core/mongoose/models';
import { matchIdsExactly } from '../../core/narrowing/collation';
import { matchAll, matchAny, matchNone, matchOneOf, type Verdict } from '../../core/narrowing/verdicts';
import { isWrite } from '../../core/narrowing/written-paths';
import { sizes } from '../../core/sizes';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import { subjectKeyInRow } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import { type Filter, groupBy } from '../../core/values';
import { MIRRORED } from '../plugin-settings';
import { LATEST, type OwnershipRow, ownerships } from '../rows';
import { STAMP } from './schema-paths';

type DoubtfulRow = Pick<OwnershipRow, 'ownable_id' | 'owner_type' | 'owner_id' | 'is_current'>;

const DOUBTFUL_FIELDS = { _id: 0, ownable_id: 1, owner_type: 1, owner_id: 1, is_current: 1 };

/** The rows that match any of the filters, which name rows whose document may be wrong. At rest there are none. */
async function doubtfulRows(context: Context, model: AnyModel, filters: readonly Filter[]): Promise<DoubtfulRow[]> {
  const type = storedTypeOf(model);
  const options = { projection: DOUBTFUL_FIELDS, limit: config().limits.ids + 1 };
  let found: DoubtfulRow[] = [];
  for (const filter of filters) {
    found = found.concat(
      await ownerships.find<DoubtfulRow>(context, { ownable_type: type, ...LATEST, ...filter }, options),
    );
    assertWithin('ids', found.length, `The list of ${type} documents that ${type}.syncOwners() has yet to fill in`);
  }
  return found;
}

/** Takes the doubtful documents out of a filter on the mirror, and puts back those whose row passes the test. */
function corrected(byMirror: Verdict, doubtful: readonly DoubtfulRow[], test: (row: DoubtfulRow) => boolean): Verdict {
  const idsOf = (rows: readonly DoubtfulRow[]): Verdict =>
    matchOneOf(
      '_id',
      rows.map(({ ownable_id }) => ownable_id),
    );
  return matchAny([matchAll([byMirror, matchNone(idsOf(doubtful))]), idsOf(doubtful.filter(test))]);
}

/** The doubtful rows that concern some owners. A list may ask for them early, while it loads the user's grants. */
export function doubtfulRowsOf(context: Context, model: AnyModel, owners: readonly Identity[]): Promise<DoubtfulRow[]> {
  // Ids alone may find a row too many, of an owner of another model. Each row is judged by its own owner anyway.
  const filters = Array.from(batches(owners, sizes.idsPerQuery), (batch) => {
    const ids = { $in: batch.map(({ id }) => id) };
    return { $or: [{ mirror: ids }, { mirror: null, owner_id: ids }] };
  });
  const read = (): Promise<DoubtfulRow[]> => doubtfulRows(context, model, filters);
  return context.ahead?.once(JSON.stringify(['doubtful', storedTypeOf(model), owners.map(subjectKey)]), read) ?? read();
}

/** Matches the documents of a mirrored model that any of the owners has now. One query, however much they have. */
export async function mirroredOwnedBy(
  context: Context,
  model: AnyModel,
  owners: readonly Identity[],
): Promise<Verdict> {
  const byMirror = [...groupBy(owners, ({ type }) => type)].map(([type, group]) => ({
    owner_type: type,
    ...matchIdsExactly(
      'owner_id',
      group.map(({ id }) => id),
    ),
    [STAMP]: { $exists: true },
  }));
  const keys = new Set(owners.map(subjectKey));
  const isTheirs = (row: DoubtfulRow): boolean => row.is_current && keys.has(subjectKeyInRow('owner', row));
  return corrected(matchAny(byMirror), await doubtfulRowsOf(context, model, owners), isTheirs);
}

/** Matches the documents of a mirrored model that have an owner now. */
export async function mirroredHasOwner(context: Context, model: AnyModel): Promise<Verdict> {
  const byMirror = { owner_type: { $type: mongo.BSONType.string }, [STAMP]: { $exists: true } };
  return corrected(byMirror, await doubtfulRows(context, model, [{ mirror: { $ne: true } }]), (row) => row.is_current);
}

/** A secondary may still show a former owner, and the rows on the primary no longer correct for that. */
export function readMirrorFromPrimary(query: AnyQuery): void {
  if (MIRRORED.ofModel(query.model) && !isWrite(query)) query.read('primary');
}
