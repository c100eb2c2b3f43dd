import type { AnyDocument } from './mongoose/any-types';
import type { OwnerDocument } from './names';
import type { Id } from './subjects/ids';
import type { Meta } from './validation/read-meta';

/** One flag. */
export interface FlagRecord {
  id: string;
  type: string;
  flagger_type: string;
  flagger_id: Id;
  target_type: string;
  target_id: Id;
  meta: Meta;
  created_at: Date;
  updated_at: Date;
  /** The documents at its ends, where they were populated. */
  flagger?: AnyDocument | null;
  target?: AnyDocument | null;
}

/** One tenure: the time for which one owner had one thing. */
export interface OwnershipRecord {
  id: string;
  owner_type: string;
  owner_id: Id;
  ownable_type: string;
  ownable_id: Id;
  is_current: boolean;
  /** `transferred` when it took the thing from another owner. */
  action: 'assigned' | 'transferred';
  by_type: string | null;
  by_id: Id | null;
  meta: Meta;
  created_at: Date;
  updated_at: Date;
  ended_at: Date | null;
  ended_by_type: string | null;
  ended_by_id: Id | null;
  ended_meta: Meta;
  /** The owner's document, where it was loaded. JSON shows only its `id` and the `ownerFields`; a spread omits it. */
  owner?: OwnerDocument | null;
  /** The thing's document, where it was populated. */
  ownable?: AnyDocument | null;
}

/** One role or one permission that a holder was given. */
export interface GrantRecord {
  id: string;
  holder_type: string;
  holder_id: Id;
  role: string | null;
  permission: string | null;
  /** With `scope_id`, the subject that it was granted `in`; `null` for everywhere. */
  scope_type: string | null;
  scope_id: Id | null;
  expires_at: Date | null;
  created_at: Date;
  updated_at: Date;
  /** Who made it, or last changed its expiry, and why. Each is there only if it was given. */
  by_type?: string;
  by_id?: Id;
  meta?: Meta;
  /** The holder's document, where it was populated. JSON shows only its `id` and the `ownerFields`. */
  holder?: AnyDocument | null;
  /** The document that it was granted `in`, where that was populated. */
  scope?: AnyDocument | null;
}

/** Something that a role or a holder may be allowed to do. */
export interface PermissionRecord {
  /** Never changes. */
  id: string;
  name: string;
}

/** A role as an event shows it. */
export interface RoleSnapshot extends PermissionRecord {
  permissions: string[];
  inherits: string[];
  defined: boolean;
  membership: boolean;
  /** The models in which it can be given, if it names any. */
  places?: string[];
  /** There only if it is set. */
  keepOne?: true;
  /** For a place's own role, that place. */
  place_type?: string;
  place_id?: Id;
}
