import { Schema } from 'mongoose';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { Listing } from '../core/listings/listing';
import { type Page, type PageInput, type Position, readCursor, rowsAfter, toPage } from '../core/listings/pages';
import { RecordQueries, type RecordQuery } from '../core/listings/record-queries';
import type { AnyDocument, AnyModel, AnyQuery } from '../core/mongoose/internals';
import { resolveModel, storedTypeOf } from '../core/mongoose/models';
import { distinctIds } from '../core/narrowing/distinct-ids';
import { matchNone, matchOneOf } from '../core/narrowing/filters';
import { narrow } from '../core/narrowing/narrow';
import type { FlagRecord } from '../core/record-types';
import { DOCUMENT_OPTIONS, type DocumentOptions } from '../core/subjects/load-documents';
import { readSubject, readUser, type Ref, subjectInRow, typeAndId } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { readPageSize, readText } from '../core/validation/read-input';
import type { Dictionary } from '../core/values';
import { type FlagRow, flags, ofType, toFlagRecord } from './rows';

/** One end of a flag. */
type FlagEnd = 'flagger' | 'target';

const NEWEST_FLAG_FIRST = { created_at: -1, _id: -1 } as const;

function positionOf(row: FlagRow): Position {
  return { at: row.created_at, id: row._id };
}

/** The documents of one model at the other end of a subject's flags. */
export function listOtherEnds<Item>(
  side: FlagEnd,
  value: unknown,
  type: unknown,
  of: unknown,
  options?: DocumentOptions,
): Listing<Item> {
  const subject = readSubject(value, side);
  const other = side === 'flagger' ? 'target' : 'flagger';
  const checked = checkOptions(side === 'flagger' ? 'flaggedItems()' : 'flaggers()', options, DOCUMENT_OPTIONS);
  const model = resolveModel(subject.model.db, of);
  const filter = { ...typeAndId(side, subject), type: readText('type', type), [`${other}_type`]: storedTypeOf(model) };
  const projection = { created_at: 1, [`${other}_type`]: 1, [`${other}_id`]: 1 };
  return new Listing({
    model,
    options: checked,
    context: () => contextOf([subject], checked),
    async ties(context, after, limit) {
      const next = { ...filter, ...rowsAfter(after, '_id') };
      const rows = await flags.find(context, next, { projection, sort: NEWEST_FLAG_FIRST, limit });
      return rows.map((row) => ({ ...subjectInRow(other, row), position: positionOf(row) }));
    },
  });
}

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
  return toPage(rows, limit, positionOf, toFlagRecord);
}

function populateAs(side: FlagEnd): (record: Dictionary, document: AnyDocument | null) => void {
  return (record, document) => {
    record[side] = document;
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
  side: FlagEnd,
  value: unknown,
  type?: unknown,
  options?: SessionOptions,
): RecordQuery<FlagRecord> {
  const subject = readSubject(value, side);
  const checked = checkOptions(side === 'flagger' ? 'flagsGiven()' : 'flagsReceived()', options, SESSION_OPTIONS);
  return flagRecordQueries.find(subject, { ...typeAndId(side, subject), ...ofType(type) }, checked);
}

/** Narrows a query to the documents that a flagger has flagged, or to those she has not. */
export function narrowByFlags(
  query: AnyQuery,
  flagged: boolean,
  who: unknown,
  type?: unknown,
  options?: SessionOptions,
): void {
  const flagger = readUser(who, 'flagger');
  const typed = ofType(type);
  const checked = checkOptions(flagged ? 'whereFlaggedBy()' : 'whereNotFlaggedBy()', options, SESSION_OPTIONS);
  narrow(query, [flagger], checked, async (context, model) => {
    if (!flagger) return !flagged;
    const filter = { ...typeAndId('flagger', flagger), ...typed, target_type: storedTypeOf(model) };
    const verdict = matchOneOf('_id', await distinctIds(context, flags, filter, 'target_id'));
    return flagged ? verdict : matchNone(verdict);
  });
}
