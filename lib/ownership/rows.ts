import type { mongo } from 'mongoose';
import type { Context } from '../core/db/context';
import { Table } from '../core/db/table';
import type { AnyDocument } from '../core/mongoose/internals';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import type { OwnershipRecord } from '../core/record-types';
import { IDS_PER_QUERY } from '../core/subjects/load-documents';
import { summarise } from '../core/subjects/owner-fields';
import { type Identity, matchSubjects, typeAndId } from '../core/subjects/refs';
import { batches, type Filter } from '../core/values';

/** One owner's time with one thing. */
export interface Tenure extends Omit<OwnershipRecord, 'id' | 'owner'> {
  id: mongo.ObjectId;
  /** Names the change that ended it, so that a bulk call can read back its own. */
  ended_in: mongo.ObjectId | null;
}

export interface OwnershipRow extends Tenure {
  _id: mongo.ObjectId;
  /** Marks the one row of a thing that every change of owner rewrites. */
  latest?: true;
  /** The tenures that it replaced and that have no row of their own yet, oldest first. */
  outbox?: Tenure[];
}

export const OWNABLE = new SchemaSetting<true>('ownable');
export const OWNER = new SchemaSetting<{ onDelete: 'release' | 'restrict' }>('owner');

export const ownerships = new Table<OwnershipRow>('ownerships', [
  { name: 'latest', key: { ownable_type: 1, ownable_id: 1 }, unique: true, partialFilterExpression: { latest: true } },
  { name: 'history', key: { ownable_type: 1, ownable_id: 1, created_at: 1 } },
  {
    name: 'holdings',
    key: { owner_type: 1, owner_id: 1, is_current: 1, ownable_type: 1, created_at: 1, id: 1, ownable_id: 1 },
  },
  { name: 'outbox', key: { 'outbox.owner_id': 1 }, sparse: true },
]);

export const LATEST = { latest: true };
export const CURRENT = { is_current: true };

export function latestOf(thing: Identity): Filter {
  return { ...typeAndId('ownable', thing), ...LATEST };
}

/** Matches a thing's row only while it is owned: by `owner`, if one is given. */
export function heldBy(owner: Identity | undefined, thing: Identity): Filter {
  return { ...latestOf(thing), ...CURRENT, ...(owner && typeAndId('owner', owner)) };
}

export async function latestRows(context: Context, things: readonly Identity[]): Promise<OwnershipRow[]> {
  const found: OwnershipRow[][] = [];
  for (const batch of batches(things, IDS_PER_QUERY)) {
    found.push(await ownerships.find(context, matchSubjects('ownable', batch, LATEST)));
  }
  return found.flat();
}

export function toOwnershipRecord(tenure: Tenure): OwnershipRecord {
  return {
    id: tenure.id.toString(),
    owner_type: tenure.owner_type,
    owner_id: tenure.owner_id,
    ownable_type: tenure.ownable_type,
    ownable_id: tenure.ownable_id,
    is_current: tenure.is_current,
    action: tenure.action,
    by_type: tenure.by_type,
    by_id: tenure.by_id,
    meta: tenure.meta as unknown,
    created_at: tenure.created_at,
    updated_at: tenure.updated_at,
    ended_at: tenure.ended_at,
    ended_by_type: tenure.ended_by_type,
    ended_by_id: tenure.ended_by_id,
    ended_meta: tenure.ended_meta as unknown,
  };
}

function showOwner(this: OwnershipRecord): object {
  return { ...this, owner: summarise(this.owner) };
}

/** `owner` is not enumerable, so that a spread of the record cannot carry a password hash into a response. */
export function withOwner<Record extends object>(record: Record, owner: AnyDocument | null): Record {
  return Object.defineProperties(record, {
    owner: { value: owner, writable: true, configurable: true },
    toJSON: { value: showOwner, writable: true, configurable: true },
  });
}
