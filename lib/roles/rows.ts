import type { mongo } from 'mongoose';
import { Table } from '../core/db/table';
import { TtlCache } from '../core/db/ttl-cache';
import type { GrantRecord, RoleSnapshot } from '../core/record-types';
import { shared } from '../core/shared-state';
import type { Id } from '../core/subjects/ids';
import type { Identity } from '../core/subjects/refs';
import { withoutUndefined } from '../core/validation/check-options';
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
  /** The models in which it can be given. */
  places?: string[];
  keep_one?: true;
  /** For a place's own role: that place, and its name as names are compared. */
  place_type?: string;
  place_id?: Id;
  name_key?: string;
}

/** No id that an application chooses holds a space, so none can be that of an own role. */
export const OWN_ROLE_PREFIX = 'own ';

/** Matches the ids of own roles. `!` is the character after the space. */
export const OWN_ROLE_IDS = { $gte: OWN_ROLE_PREFIX, $lt: 'own!' };

/** Matches the roles that belong to no place. The index of ids finds them, however many own roles there are. */
export const SHARED_ROLES = { $or: [{ _id: { $lt: OWN_ROLE_IDS.$gte } }, { _id: { $gte: OWN_ROLE_IDS.$lt } }] };

export function isOwnRole(id: string | null): id is `${typeof OWN_ROLE_PREFIX}${string}` {
  return id?.startsWith(OWN_ROLE_PREFIX) ?? false;
}

/** The place that a role belongs to, or `null` for one that all share. */
export function placeOfRole(role?: Pick<RoleRow, '_id' | 'place_type' | 'place_id'>): Identity | null {
  return role?.place_type === undefined || role.place_id === undefined
    ? null
    : { type: role.place_type, id: role.place_id };
}

/** What a role has only where it is set, as the application sees it. */
export function placingOf({ places, keep_one, place_type, place_id }: RoleRow): Partial<RoleSnapshot> {
  return withoutUndefined({ places, keepOne: keep_one, place_type, place_id });
}

export interface GrantRow extends Omit<GrantRecord, 'id'> {
  _id: mongo.ObjectId;
  /** The stamp of `end-grant.ts`. */
  ending?: string;
  /** Set while an actor deletes the holder. */
  deleting_until?: Date;
}

/** How many times this process has written to grants or roles. What an actor has loaded before that is stale. */
export const changesMade = shared('changes of grants and roles', () => ({ count: 0 }));

function countChange(): void {
  changesMade.count++;
}

const OWN_NAMES = {
  name: 'own',
  key: { place_type: 1, place_id: 1, name_key: 1 },
  unique: true,
  partialFilterExpression: { name_key: { $exists: true } },
};

export const permissions = new Table<PermissionRow>('permissions', []);
export const roles: Table<RoleRow> = new Table<RoleRow>('roles', [OWN_NAMES], () => {
  roleCache.clear();
  countChange();
});

/** Every shared role by its id, for the option `roleCacheMs`. */
export const roleCache = shared(
  'role cache',
  () => new TtlCache(async (context) => toGraph(await roles.find(context, SHARED_ROLES))),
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

/** Matches one stored grant. It names the holder, so that it goes to one shard. */
export function filterOfGrant({ _id, holder_type, holder_id }: GrantRow): Filter {
  return { holder_type, holder_id, _id };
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
  delete fields.deleting_until;
  return { id: String(_id), ...fields };
}

/** A filter for each kind of grant that gives one of `ids`: one of these roles, or the permission itself. */
export function waysToHold(kind: GrantKind, ids: readonly string[], roleIds: readonly string[]): Filter[] {
  const byRole = roleIds.length > 0 ? [granting('role', { $in: roleIds })] : [];
  return kind === 'permission' ? [...byRole, granting(kind, { $in: ids })] : byRole;
}
