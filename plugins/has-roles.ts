import type { SessionOptions } from '../lib/core/db/context';
import type { AnyQuery } from '../lib/core/mongoose/any-types';
import { can, type Target } from '../lib/policies/checks';
import { grant, type GrantOptions, type PlaceOptions, syncRoles, withdraw } from '../lib/roles/grants';
import type { IdOrRecord, Ids } from '../lib/roles/names';
import { narrowByGrant } from '../lib/roles/query-helpers';
import {
  type Access,
  access,
  checkGrants,
  type PermissionCheckOptions,
  type RoleCheckOptions,
} from '../lib/roles/resolution/access';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** The methods that {@link hasRoles} adds. Each check is one query. */
export interface HasRolesMethods {
  /** Grants a role, and tells whether anything changed. */
  addRole(role: IdOrRecord, options?: GrantOptions): Promise<boolean>;
  /** Removes the grant of the place named, or the global one, and tells whether there was one. */
  removeRole(role: IdOrRecord, options?: PlaceOptions): Promise<boolean>;
  /** Makes these its roles in the place named, or its global ones, and tells whether anything changed. */
  syncRoles(roles: readonly IdOrRecord[], options?: PlaceOptions): Promise<boolean>;
  /** Grants a permission directly, and tells whether anything changed. */
  addPermission(permission: IdOrRecord, options?: GrantOptions): Promise<boolean>;
  /** Removes a direct grant, and tells whether there was one. */
  removePermission(permission: IdOrRecord, options?: PlaceOptions): Promise<boolean>;
  /** Whether any of the roles is held, directly or by inheritance. */
  hasRole(roles: Ids, options?: RoleCheckOptions & SessionOptions): Promise<boolean>;
  /** Whether any of the permissions is held. */
  hasPermission(permissions: Ids, options?: PermissionCheckOptions & SessionOptions): Promise<boolean>;
  /** Whether all of the roles are held. */
  hasAllRoles(roles: Ids, options?: RoleCheckOptions & SessionOptions): Promise<boolean>;
  /** Whether all of the permissions are held. */
  hasAllPermissions(permissions: Ids, options?: PermissionCheckOptions & SessionOptions): Promise<boolean>;
  /** The ids of all roles in effect. */
  roleIds(options?: RoleCheckOptions & SessionOptions): Promise<string[]>;
  /** The ids of all permissions in effect. */
  permissionIds(options?: RoleCheckOptions & SessionOptions): Promise<string[]>;
  /** A snapshot with the four checks and the two lists, all synchronous. */
  access(options?: SessionOptions): Promise<Access>;
  /** Whether the target's policy allows the action. */
  can(action: string, target: Target, options?: SessionOptions): Promise<boolean>;
}

/** The query helpers that {@link hasRoles} adds. */
export interface HasRolesQueryHelpers {
  /** Keeps exactly those for whom `hasRole` is true. */
  withRole<Query>(this: Query, roles: Ids, options?: RoleCheckOptions & SessionOptions): Query;
  /** Keeps exactly those for whom `hasPermission` is true. */
  withPermission<Query>(this: Query, permissions: Ids, options?: RoleCheckOptions & SessionOptions): Query;
}

const methods: HasRolesMethods = {
  addRole(role, options) {
    return grant(this, 'role', role, options);
  },
  removeRole(role, options) {
    return withdraw(this, 'role', role, options);
  },
  syncRoles(roles, options) {
    return syncRoles(this, roles, options);
  },
  addPermission(permission, options) {
    return grant(this, 'permission', permission, options);
  },
  removePermission(permission, options) {
    return withdraw(this, 'permission', permission, options);
  },
  hasRole(roles, options) {
    return checkGrants('hasRole()', this, options, (held, where) => held.hasRole(roles, where));
  },
  hasPermission(permissions, options) {
    return checkGrants('hasPermission()', this, options, (held, where) => held.hasPermission(permissions, where));
  },
  hasAllRoles(roles, options) {
    return checkGrants('hasAllRoles()', this, options, (held, where) => held.hasAllRoles(roles, where));
  },
  hasAllPermissions(permissions, options) {
    return checkGrants('hasAllPermissions()', this, options, (held, where) =>
      held.hasAllPermissions(permissions, where),
    );
  },
  roleIds(options) {
    return checkGrants('roleIds()', this, options, (held, where) => held.roleIds(where));
  },
  permissionIds(options) {
    return checkGrants('permissionIds()', this, options, (held, where) => held.permissionIds(where), true);
  },
  access(options) {
    return access(this, options);
  },
  can(action, target, options) {
    return can(this, action, target, options);
  },
};

const query: HasRolesQueryHelpers = {
  withRole(roles, options) {
    narrowByGrant(this as AnyQuery, 'role', roles, options);
    return this;
  },
  withPermission(permissions, options) {
    narrowByGrant(this as AnyQuery, 'permission', permissions, options);
    return this;
  },
};

/** For documents that hold roles and permissions. */
export const hasRoles: Plugin<PluginOptions, { methods: HasRolesMethods; query: HasRolesQueryHelpers }> = definePlugin({
  name: 'hasRoles',
  options: {},
  members: { methods, query },
  apply(schema) {
    tracked(schema);
  },
});
