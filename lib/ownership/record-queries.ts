import { Schema } from 'mongoose';
import { SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { RecordQueries, type RecordQuery } from '../core/listings/record-queries';
import type { OwnershipRecord } from '../core/record-types';
import { readSubject } from '../core/subjects/read-subjects';
import { typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { finishHistoryBy, finishHistoryOf } from './history';
import { withOwner } from './records';
import { NEWEST_TENURE_FIRST, IS_TENURE, ownerships } from './rows';

const { Mixed, ObjectId } = Schema.Types;

const ownershipRecordQueries = new RecordQueries<OwnershipRecord>({
  name: 'TiesOwnership',
  table: ownerships,
  paths: {
    id: ObjectId,
    owner_type: String,
    owner_id: Mixed,
    ownable_type: String,
    ownable_id: Mixed,
    is_current: Boolean,
    action: String,
    by_type: String,
    by_id: Mixed,
    meta: Mixed,
    created_at: Date,
    updated_at: Date,
    ended_at: Date,
    ended_by_type: String,
    ended_by_id: Mixed,
    ended_meta: Mixed,
  },
  newestFirst: NEWEST_TENURE_FIRST,
  idPath: 'id',
  hidden: ['_id', 'latest', 'outbox', 'mirror', 'ended_in'],
  populates: {
    owner: withOwner,
    ownable: (record, document) => {
      record.ownable = document;
    },
  },
});

export function recordsOfThing(what: unknown, options?: SessionOptions): RecordQuery<OwnershipRecord> {
  const thing = readSubject(what, 'ownable');
  const checked = checkOptions('ownerships()', options, SESSION_OPTIONS);
  return ownershipRecordQueries.find(thing, { ...typeAndId('ownable', thing), ...IS_TENURE }, checked, (context) =>
    finishHistoryOf(context, thing),
  );
}

export function recordsOfOwner(who: unknown, options?: SessionOptions): RecordQuery<OwnershipRecord> {
  const owner = readSubject(who, 'owner');
  const checked = checkOptions('possessions()', options, SESSION_OPTIONS);
  return ownershipRecordQueries.find(owner, { ...typeAndId('owner', owner), ...IS_TENURE }, checked, (context) =>
    finishHistoryBy(context, owner),
  );
}
