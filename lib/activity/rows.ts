import type { mongo } from 'mongoose';
import { Table } from '../core/db/table';
import type { Identity } from '../core/subjects/refs';
import type { GrantKind, PermissionRow } from '../roles/rows';

/** A role or a permission, by the name that it had at the time. */
export interface NamedItem extends PermissionRow {
  kind: GrantKind;
}

/** What an entry of the activity log says about one change. */
export interface Change {
  action:
    | 'granted'
    | 'revoked'
    | 'created'
    | 'renamed'
    | 'edited'
    | 'deleted'
    | 'transferred'
    | 'transferred_all'
    | 'released'
    | 'mended';
  item?: NamedItem;
  /** Who was given something, and who lost something. */
  to?: Identity;
  from?: Identity;
  /** Where the grant applies, an own role belongs or the things lie. Left out for a global grant. */
  place?: Identity;
  expires_at?: Date;
  former_name?: string;
  /** The permissions and the parents that an edited role gained and lost. */
  added?: NamedItem[];
  removed?: NamedItem[];
  /** Which of a role's `membership`, `places` and `keepOne` were changed. */
  settings?: string[];
  thing?: Identity;
  /** How many things were transferred. */
  count?: number;
}

export interface ActivityRow extends Change {
  _id: mongo.ObjectId;
  created_at: Date;
  /** The signed-in user who made the change, if it was one. */
  by?: Identity;
  /** The operating system's user, for a change by the command line. */
  account?: string;
  /**
   * False from just before the change until just after it. If it stays so, the change may or may not have been made.
   */
  is_confirmed: boolean;
  /** The users and the roles that the entry involves. They are repeated here so that an index can filter by them. */
  people: string[];
  roles: string[];
  /** Its place or its thing, and each place that this lay in at the time. */
  within?: string[];
}

export const NEWEST_ENTRY_FIRST = { created_at: -1, _id: -1 } as const;

export const activity = new Table<ActivityRow>('activity', [
  { name: 'newest', key: NEWEST_ENTRY_FIRST },
  { name: 'people', key: { people: 1, ...NEWEST_ENTRY_FIRST } },
  { name: 'roles', key: { roles: 1, ...NEWEST_ENTRY_FIRST } },
  { name: 'within', key: { within: 1, ...NEWEST_ENTRY_FIRST } },
]);

export function personKeyOf({ type, id }: Identity): string {
  return `${type}:${String(id)}`;
}

export function named(kind: GrantKind, { _id, name }: PermissionRow): NamedItem {
  return { kind, _id, name };
}
