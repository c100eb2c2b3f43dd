// Reads grants as they were made: without what roles inherit, and without what groups pass on.

import { Schema } from 'mongoose';
import { SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import { RecordQueries, type RecordQuery } from '../core/listings/record-queries';
import { withSummarised } from '../core/listings/summarised';
import type { GrantRecord } from '../core/record-types';
import { readSubject, readSubjectList } from '../core/subjects/read-subjects';
import { matchSubjects, subjectKeyInRow, typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { groupBy } from '../core/values';
import { grants, toGrantRecord, unexpired } from './rows';

const NEWEST_GRANT_FIRST = { created_at: -1, _id: -1 } as const;

const grantRecordQueries = new RecordQueries<GrantRecord>({
  name: 'TiesGrant',
  table: grants,
  paths: {
    _id: Schema.Types.ObjectId,
    holder_type: String,
    holder_id: Schema.Types.Mixed,
    role: String,
    permission: String,
    scope_type: String,
    scope_id: Schema.Types.Mixed,
    expires_at: Date,
    by_type: String,
    by_id: Schema.Types.Mixed,
    meta: Schema.Types.Mixed,
    created_at: Date,
    updated_at: Date,
  },
  newestFirst: NEWEST_GRANT_FIRST,
  idPath: '_id',
  hidden: ['_id', 'ending', 'deleting_until'],
  populates: {
    holder: (record, document) => withSummarised(record, 'holder', document),
    scope: (record, document) => {
      record.scope = document;
    },
  },
});

/** The unexpired grants that a subject holds, or those that were made in it. */
export function grantRecords(
  part: 'holder' | 'scope',
  value: unknown,
  options?: SessionOptions,
): RecordQuery<GrantRecord> {
  const subject = readSubject(value, part === 'holder' ? part : 'place');
  const checked = checkOptions(part === 'holder' ? 'heldGrants()' : 'Role.grantsIn()', options, SESSION_OPTIONS);
  return grantRecordQueries.find(subject, () => ({ ...typeAndId(part, subject), ...unexpired() }), checked);
}

export async function grantsOfHolders(who: unknown, options?: SessionOptions): Promise<GrantRecord[][]> {
  const holders = readSubjectList(who, 'holder');
  const context = sessionOnlyContext('Role.grantsOf()', holders, options);
  if (holders.length === 0) return [];
  const filter = { ...matchSubjects('holder', holders), ...unexpired() };
  const rows = await grants.findWithinLimit(context, filter, { sort: NEWEST_GRANT_FIRST }, 'The list of their grants');
  const byHolder = groupBy(rows, (row) => subjectKeyInRow('holder', row));
  return holders.map(({ key }) => (byHolder.get(key) ?? []).map(toGrantRecord));
}
