import { type Connection, type mongo, Schema } from 'mongoose';
import { contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { Listing } from '../core/listings/listing';
import { rowsAfter } from '../core/listings/pages';
import { RecordQueries, type RecordQuery } from '../core/listings/record-queries';
import type { AnyQuery } from '../core/mongoose/internals';
import { baseModelsOf, resolveModel, storedTypeOf } from '../core/mongoose/models';
import { matchOneOf } from '../core/narrowing/filters';
import { narrow } from '../core/narrowing/narrow';
import type { OwnershipRecord } from '../core/record-types';
import { DOCUMENT_OPTIONS, type DocumentOptions } from '../core/subjects/load-documents';
import { readSubject, readUsers, subjectInRow, type TypeAndId, typeAndId } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import type { Filter } from '../core/values';
import { finishHistoryBy, finishHistoryOf } from './history';
import { CHAIN_OPTIONS, type ChainOptions } from './read';
import { CURRENT, ownerships, withOwner } from './rows';
import { ownedIds } from './who-owns-what';

export const NEWEST_TENURE_FIRST = { created_at: -1, id: -1 } as const;

/** Naming every type lets the server merge one ordered range of the index for each, where it would otherwise sort. */
export function ofAnyModel(connection: Connection): Filter {
  return { ownable_type: { $in: baseModelsOf(connection).map(storedTypeOf) } };
}

export function listOwnables<Item>(who: unknown, of?: unknown, options?: DocumentOptions): Listing<Item> {
  const owner = readSubject(who, 'owner');
  const checked = checkOptions('ownables()', options, DOCUMENT_OPTIONS);
  const model = of === undefined ? undefined : resolveModel(owner.model.db, of);
  const projection = { _id: 0, ownable_type: 1, ownable_id: 1, created_at: 1, id: 1 };
  return new Listing({
    model,
    options: checked,
    context: () => contextOf([owner], checked),
    async ties(context, after, limit) {
      const types = model ? { ownable_type: storedTypeOf(model) } : ofAnyModel(context.connection);
      const filter = { ...typeAndId('owner', owner), ...CURRENT, ...types, ...rowsAfter(after, 'id') };
      const rows = await ownerships.find(context, filter, { projection, sort: NEWEST_TENURE_FIRST, limit });
      return rows.map((row) => ({ ...subjectInRow('ownable', row), position: { at: row.created_at, id: row.id } }));
    },
  });
}

/** Each owner stands where its newest tenure does. */
export function listOwners<Item>(what: unknown, options?: DocumentOptions): Listing<Item> {
  const thing = readSubject(what, 'ownable');
  const checked = checkOptions('owners()', options, DOCUMENT_OPTIONS);
  const _id = { owner_type: '$owner_type', owner_id: '$owner_id' };
  return new Listing({
    options: checked,
    context: () => contextOf([thing], checked),
    async ties(context, after, limit) {
      await finishHistoryOf(context, thing);
      const rows = await ownerships.aggregate<{ _id: TypeAndId<'owner'>; created_at: Date; id: mongo.ObjectId }>(
        context,
        [
          { $match: typeAndId('ownable', thing) },
          { $sort: { created_at: -1 } },
          { $group: { _id, created_at: { $first: '$created_at' }, id: { $first: '$id' } } },
          { $match: rowsAfter(after, 'id') },
          { $sort: NEWEST_TENURE_FIRST },
          { $limit: limit },
        ],
      );
      return rows.map((row) => ({ ...subjectInRow('owner', row._id), position: { at: row.created_at, id: row.id } }));
    },
  });
}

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
  hidden: ['_id', 'latest', 'outbox', 'ended_in'],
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
  return ownershipRecordQueries.find(thing, typeAndId('ownable', thing), checked, (context) =>
    finishHistoryOf(context, thing),
  );
}

export function recordsOfOwner(who: unknown, options?: SessionOptions): RecordQuery<OwnershipRecord> {
  const owner = readSubject(who, 'owner');
  const checked = checkOptions('possessions()', options, SESSION_OPTIONS);
  return ownershipRecordQueries.find(owner, typeAndId('owner', owner), checked, (context) =>
    finishHistoryBy(context, owner),
  );
}

export function narrowByOwner(query: AnyQuery, who: unknown, options?: ChainOptions): void {
  const holders = readUsers(who, 'owner');
  const checked = checkOptions('whereOwnedBy()', options, CHAIN_OPTIONS);
  narrow(query, holders, checked, async (context, model) =>
    matchOneOf('_id', await ownedIds(context, holders, storedTypeOf(model), checked.chain ?? false)),
  );
}
