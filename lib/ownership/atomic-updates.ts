// Each change of owner is one of these updates on the thing's latest row, which makes it atomic on any server.
import type { mongo } from 'mongoose';
import type { Id } from '../core/subjects/ids';
import type { Identity } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import type { Dictionary } from '../core/values';

/** Who made a change, and why. */
export interface Cause {
  by: Identity | null;
  meta: unknown;
}

export const NO_CAUSE: Cause = { by: null, meta: null };

export const NOT_ENDED = {
  is_current: true,
  ended_at: null,
  ended_by_type: null,
  ended_by_id: null,
  ended_meta: null,
  ended_in: null,
};

/**
 * The time of a change: now, or 1 ms after the row's last change if that is later. So tenures never overlap, even if
 * the clock goes back.
 */
const NOW = { $max: ['$$NOW', { $add: ['$updated_at', 1] }] };
const IS_OWNED = { $eq: ['$is_current', true] };

function endedFields(change: mongo.ObjectId, { by, meta }: Cause): Dictionary {
  return {
    is_current: false,
    updated_at: NOW,
    ended_at: NOW,
    ended_by_type: { $literal: by?.type ?? null },
    ended_by_id: { $literal: by?.id ?? null },
    ended_meta: { $literal: meta },
    ended_in: change,
  };
}

/** The row's list of the owners that its document may show, with its present owner and one more added. */
export function pendingMirror(ownerId?: unknown): Dictionary {
  const listed = { $cond: [{ $isArray: '$mirror' }, '$mirror', []] };
  return {
    $setUnion: [listed, { $cond: [IS_OWNED, ['$owner_id'], []] }, { $literal: ownerId == null ? [] : [ownerId] }],
  };
}

/** A row that has been mirrored goes on listing its owners, even when a process without the mirror changes it. */
function pendingIfMirrored(ownerId?: Id): Dictionary {
  return { $cond: ['$mirror', pendingMirror(ownerId), '$$REMOVE'] };
}

/** Ends the tenure in place. */
export function endTenureUpdate(change: mongo.ObjectId, cause: Cause): Dictionary[] {
  return [{ $set: { ...endedFields(change, cause), mirror: pendingIfMirrored() } }];
}

/**
 * Erases the tenure of a mirrored thing. The row has to stay: it lists the owner that the document still shows, and its
 * time keeps the next change later than the document's stamp.
 */
export function eraseTenureUpdate(): Dictionary[] {
  const kept = { _id: '$_id', ownable_type: '$ownable_type', ownable_id: '$ownable_id', outbox: '$outbox' };
  const changed = { latest: true, erased: true, is_current: false, updated_at: NOW, mirror: pendingMirror() };
  return [{ $replaceWith: { ...kept, ...changed } }];
}

/** The row's own tenure, without the fields that belong to the row. */
const TENURE = {
  $arrayToObject: {
    $filter: {
      input: { $objectToArray: '$$ROOT' },
      cond: { $not: { $in: ['$$this.k', ['_id', 'latest', 'outbox', 'mirror']] } },
    },
  },
};

/**
 * Puts a new tenure in the row and the one it replaces in the outbox. The row stays as it is if the owner has the thing
 * already, or under `ifUnowned` if anyone has.
 */
export function beginTenureUpdate(
  id: mongo.ObjectId,
  owner: Identity,
  thing: Identity,
  cause: Cause,
  { isMirrored, ifUnowned = false }: { isMirrored: boolean; ifUnowned?: boolean },
): Dictionary[] {
  const tenure = {
    id,
    ...typeAndId('ownable', thing),
    ...typeAndId('owner', owner),
    by_type: cause.by?.type ?? null,
    by_id: cause.by?.id ?? null,
    meta: cause.meta,
    ...NOT_ENDED,
  };
  const replaced = { $mergeObjects: [TENURE, { $cond: [IS_OWNED, endedFields(id, cause), {}] }] };
  const row = {
    _id: '$_id',
    action: { $cond: [IS_OWNED, 'transferred', 'assigned'] },
    created_at: NOW,
    updated_at: NOW,
    latest: true,
    mirror: isMirrored ? pendingMirror(owner.id) : pendingIfMirrored(owner.id),
    outbox: { $concatArrays: [{ $ifNull: ['$outbox', []] }, { $cond: ['$id', [replaced], []] }] },
  };
  const isTheirs = { $eq: [['$owner_type', '$owner_id'], { $literal: [owner.type, owner.id] }] };
  const stays = ifUnowned ? IS_OWNED : { $and: [IS_OWNED, isTheirs] };
  return [{ $replaceWith: { $cond: [stays, '$$ROOT', { $mergeObjects: [{ $literal: tenure }, row] }] } }];
}
