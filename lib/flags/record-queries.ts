import { Schema } from 'mongoose';
import { type Context, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { type Page, type PageInput, readCursor, rowsAfter, toPage } from '../core/listings/pages';
import { RecordQueries, type RecordQuery } from '../core/listings/record-queries';
import type { AnyDocument, AnyModel } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import type { FlagRecord } from '../core/record-types';
import { readSubject } from '../core/subjects/read-subjects';
import type { Ref } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { readPageSize } from '../core/validation/read-input';
import type { Dictionary } from '../core/values';
import { assertReadableType } from './flag-types/lookup';
import { type FlagEnd, flags, NEWEST_FLAG_FIRST, ofType, positionOfFlag, toFlagRecord } from './rows';

/** One page of the records of a flagger's flags of one type on one model. */
export async function pageOfFlags(
  context: Context,
  flagger: Ref,
  type: string,
  model: AnyModel,
  page: PageInput,
): Promise<Page<FlagRecord>> {
  const limit = readPageSize(page.limit);
  const filter = {
    ...typeAndId('flagger', flagger),
    type,
    target_type: storedTypeOf(model),
    ...rowsAfter(readCursor(page.after), '_id'),
  };
  const rows = await flags.find(context, filter, { sort: NEWEST_FLAG_FIRST, limit: limit + 1 });
  return toPage(rows, limit, positionOfFlag, toFlagRecord);
}

function populateAs(end: FlagEnd): (record: Dictionary, document: AnyDocument | null) => void {
  return (record, document) => {
    record[end] = document;
  };
}

const flagRecordQueries = new RecordQueries<FlagRecord>({
  name: 'TiesFlag',
  table: flags,
  paths: {
    _id: Schema.Types.ObjectId,
    type: { type: String },
    flagger_type: String,
    flagger_id: Schema.Types.Mixed,
    target_type: String,
    target_id: Schema.Types.Mixed,
    meta: Schema.Types.Mixed,
    created_at: Date,
    updated_at: Date,
  },
  newestFirst: NEWEST_FLAG_FIRST,
  idPath: '_id',
  hidden: ['_id', 'slot'],
  populates: { flagger: populateAs('flagger'), target: populateAs('target') },
});

export function flagRecords(
  end: FlagEnd,
  value: unknown,
  type: unknown,
  options: SessionOptions | undefined,
  caller: string,
): RecordQuery<FlagRecord> {
  const subject = readSubject(value, end);
  const checked = checkOptions(caller, options, SESSION_OPTIONS);
  const filter = { ...typeAndId(end, subject), ...ofType(type) };
  return flagRecordQueries.find(subject, filter, checked, async (context) => {
    await assertReadableType(context, type);
    return [];
  });
}
