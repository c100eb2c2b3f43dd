import { withSummarised } from '../core/listings/summarised';
import type { AnyDocument } from '../core/mongoose/any-types';
import type { OwnershipRecord } from '../core/record-types';
import type { Tenure } from './rows';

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

export function withOwner<Record extends object>(record: Record, owner: AnyDocument | null): Record {
  return withSummarised(record, 'owner', owner);
}
