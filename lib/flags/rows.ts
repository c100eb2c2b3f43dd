import type { mongo } from 'mongoose';
import { Table } from '../core/db/table';
import { fieldError } from '../core/errors';
import type { Position } from '../core/listings/pages';
import type { FlagRecord } from '../core/record-types';
import { readText } from '../core/validation/read-input';
import { type Filter, isPlainObject } from '../core/values';

export interface FlagRow extends Omit<FlagRecord, 'id'> {
  _id: mongo.ObjectId;
  /** What a flagger can have only one of on a target: the type's exclusive group, or else the type. */
  slot: string;
}

export const flags = new Table<FlagRow>('flags', [
  { name: 'slot', key: { target_type: 1, target_id: 1, flagger_type: 1, flagger_id: 1, slot: 1 }, unique: true },
  { name: 'received', key: { target_type: 1, target_id: 1, type: 1, flagger_type: 1, created_at: 1, _id: 1 } },
  { name: 'given', key: { flagger_type: 1, flagger_id: 1, type: 1, target_type: 1, created_at: 1, _id: 1 } },
  { name: 'ranking', key: { type: 1, target_type: 1, created_at: 1, target_id: 1 } },
]);

/** Leaves out rows that a bulk removal has claimed, whose type is `null`. */
export const ANY_TYPE = { type: { $gte: '' } };

export function ofType(type: unknown): Filter {
  if (isPlainObject(type) && ['session', 'path', 'limit'].some((option) => option in type)) {
    throw fieldError(
      'type',
      '"type" must be text.',
      'INVALID_INPUT',
      'For any type, pass undefined before the options.',
    );
  }
  return type === undefined ? ANY_TYPE : { type: readText('type', type) };
}

export function toFlagRecord(row: FlagRow): FlagRecord {
  return {
    id: String(row._id),
    type: row.type,
    flagger_type: row.flagger_type,
    flagger_id: row.flagger_id,
    target_type: row.target_type,
    target_id: row.target_id,
    meta: (row.meta as unknown) ?? null,
    created_at: row.created_at,
    updated_at: row.updated_at,
  };
}

/** One end of a flag. */
export type FlagEnd = 'flagger' | 'target';

export const NEWEST_FLAG_FIRST = { created_at: -1, _id: -1 } as const;

export function positionOfFlag(row: FlagRow): Position {
  return { at: row.created_at, id: row._id };
}

/** A flag that was set or removed. Switching a vote does both. */
export interface FlagChange {
  added?: FlagRow;
  removed?: FlagRow;
}
