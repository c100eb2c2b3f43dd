import { contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { firstRowsOfEach } from '../core/db/first-rows';
import type { FlagRecord } from '../core/record-types';
import { readSubjectList } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { readPageSize } from '../core/validation/read-input';
import { assertKnownType } from './flag-types/lookup';
import { flags, NEWEST_FLAG_FIRST, ofType, toFlagRecord } from './rows';

/** How many records to give for each target. */
export interface FlagRecordsOptions extends SessionOptions {
  /** For each target. All of them when left out. */
  limit?: number;
}

/** For each target, in order, its newest flag records. */
export async function recordsOfTargets(
  what: unknown,
  type?: unknown,
  options?: FlagRecordsOptions,
): Promise<FlagRecord[][]> {
  const targets = readSubjectList(what, 'target');
  const filter = ofType(type);
  const checked = checkOptions('Flag.records()', options, { ...SESSION_OPTIONS, limit: anything });
  const limit = checked.limit === undefined ? undefined : readPageSize(checked.limit);
  if (targets.length === 0) return [];
  const context = contextOf(targets, checked);
  await assertKnownType(context, type);
  const rows = await firstRowsOfEach(context, flags, targets, {
    part: 'target',
    filter,
    sort: NEWEST_FLAG_FIRST,
    limit,
  });
  return targets.map(({ key }) => (rows.get(key) ?? []).map(toFlagRecord));
}
