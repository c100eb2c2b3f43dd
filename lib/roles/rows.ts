import type { mongo } from 'mongoose';
import { Table } from '../core/db/table';
import { TtlCache } from '../core/db/ttl-cache';
import type { GrantRecord } from '../core/record-types';
import { shared } from '../core/shared-state';
import type { Identity } from '../core/subjects/refs';
import type { Filter } from '../core/values';

export const ADMINISTRATOR = 'administrator';
export const AUTHENTICATED = 'authenticated';
export const ANONYMOUS = 'anonymous';

/** These exist with or without a row, by these names. */
export const BUILT_IN: ReadonlyMap<string, string> = new Map([
  [ADMINISTRATOR, 'Administrator'],
  [AUTHENTICATED, 'Authenticated'],
  [ANONYMOUS, 'Anonymous'],
]);

/** What a grant gives. */
export type GrantKind = 'role' | 'permission';

/** The list in which a role's row keeps ids of each kind. */
export const ROLE_LIST = { role: 'inherits', permission: 'permissions' } as const;

export interface PermissionRow {
  _id: string;
  name: string;
}

export interface RoleRow extends PermissionRow {
  permissions: string[];
  inherits: string[];
  /** Set by `Role.define()`: the application's code says what this role is. */
  defined: boolean;
  /** Whoever holds this role in a subject also holds what that subject holds. */
  membership?: true;
}

export interface GrantRow extends Omit<GrantRecord, 'id'> {
  _id: mongo.ObjectId;
  /** Set by the admin pages while they end an administrator's grant. */
  ending?: string;
}

/** How many times this process has written to grants or roles. What an actor has loaded before that is stale. */
export const changesMade = shared('changes of grants and roles', () => ({ count: 0 }));

function countChange(): void {
  changesMade.count++;
}

export const permissions = new Table<PermissionRow>('permissions', []);
export const roles: Table<RoleRow> = new Table<RoleRow>('roles', [], () => {
  roleCache.clear();
  countChange();
});

/** Every role by its id, for the option `roleCacheMs`. */
export const roleCache = shared(
  'role cache',
  () => new TtlCache(async (context) => toGraph(await roles.find(context, {}))),
);

/** Roles by id, with the built-in ones that have no row. */
export function toGraph<Role extends { _id: string }>(rows: readonly Role[]): Map<string, Role | RoleRow> {
  return new Map([...[...BUILT_IN.keys()].map(newRole), ...rows].map((row) => [row._id, row]));
}
export const grants = new Table<GrantRow>(
  'grants',
  [
    {
      name: 'held',
      key: { holder_type: 1, holder_id: 1, role: 1, permission: 1, scope_type: 1, scope_id: 1 },
      unique: true,
    },
    { name: 'holders', key: { role: 1, permission: 1, scope_type: 1, scope_id: 1 } },
    { name: 'scope', key: { scope_type: 1, scope_id: 1 } },
  ],
  countChange,
);

export function newRole(id: string): RoleRow {
  return { _id: id, name: BUILT_IN.get(id) ?? id, permissions: [], inherits: [], defined: false };
}

/** Matches the grants of a role or a permission. Both fields are named, since the index begins with both. */
export function granting(kind: GrantKind, id: unknown): Filter {
  return { role: null, permission: null, [kind]: id };
}

/** Matches the grants made in exactly this place. `null` is everywhere. */
export function placedIn(scope: Identity | null): Pick<GrantRow, 'scope_type' | 'scope_id'> {
  return { scope_type: scope?.type ?? null, scope_id: scope?.id ?? null };
}

/** The subject that a grant was made in, or `null` for everywhere. */
export function placeOfGrant({
  scope_type: type,
  scope_id: id,
}: Pick<GrantRow, 'scope_type' | 'scope_id'>): Identity | null {
  return type === null || id === null ? null : { type, id };
}

/** When a grant ends, in milliseconds. `Infinity` if it never does. */
export function endOfGrant({ expires_at }: Pick<GrantRow, 'expires_at'>): number {
  return expires_at?.getTime() ?? Infinity;
}

export function unexpired(): Filter {
  return { expires_at: { $not: { $lte: new Date() } } };
}

export function toGrantRecord({ _id, ...fields }: GrantRow): GrantRecord {
  delete fields.ending;
  return { id: String(_id), ...fields };
}

/** A filter for each kind of grant that gives one of `ids`: one of these roles, or the permission itself. */
export function waysToHold(kind: GrantKind, ids: readonly string[], roleIds: readonly string[]): Filter[] {
  const byRole = roleIds.length > 0 ? [granting('role', { $in: roleIds })] : [];
  return kind === 'permission' ? [...byRole, granting(kind, { $in: ids })] : byRole;
}
