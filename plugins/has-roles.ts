import type { SessionOptions } from '../lib/core/db/context';
import type { RecordQuery } from '../lib/core/listings/record-queries';
import type { AnyQuery } from '../lib/core/mongoose/any-types';
import type { ActionName, PermissionName, RoleName } from '../lib/core/names';
import type { GrantRecord } from '../lib/core/record-types';
import type { Subject } from '../lib/core/subjects/refs';
import { aBoolean } from '../lib/core/validation/expectations';
import { HOLDS_ROLES } from '../lib/delegation/cleaner';
import { changeGrants } from '../lib/delegation/grant-calls';
import { removeGrantsOf, type RemoveGrantsOptions } from '../lib/delegation/leaving';
import type { CheckOptions } from '../lib/policies/callbacks';
import { can, type Target } from '../lib/policies/checks';
import { narrowToThoseWhoCan } from '../lib/policies/query-helpers';
import { type GrantOptions, type PlaceOptions, planGiving, planSync, planTaking } from '../lib/roles/grants';
import { assertGuestLikeBase, GUEST } from '../lib/roles/guests';
import type { IdOrRecord, Ids } from '../lib/roles/names';
import { narrowByGrant } from '../lib/roles/query-helpers';
import { grantRecords } from '../lib/roles/record-queries';
import {
  type Access,
  access,
  checkGrants,
  type PermissionCheckOptions,
  type PermissionIdOrName,
  type RoleCheckOptions,
} from '../lib/roles/resolution/access';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** Whether a model's documents count as signed in. */
export interface HasRolesOptions extends PluginOptions {
  /** Its documents, such as links or visitors, have the role `anonymous` in place of `authenticated`. */
  guest?: boolean;
}

/** The methods that {@link hasRoles} adds. For a holder with a few grants and no group, each check is one query. */
export interface HasRolesMethods {
  /** Grants a role or a list of them, and tells whether anything changed. */
  addRole(role: IdOrRecord<RoleName> | readonly IdOrRecord<RoleName>[], options?: GrantOptions): Promise<boolean>;
  /** Removes the grant of the place named, or the global one, and tells whether there was one. */
  removeRole(role: IdOrRecord<RoleName>, options?: PlaceOptions): Promise<boolean>;
  /** Makes these its roles in the place named, or its global ones, and tells whether anything changed. */
  syncRoles(roles: readonly IdOrRecord<RoleName>[], options?: GrantOptions): Promise<boolean>;
  /** Grants a permission or a list of them directly, and tells whether anything changed. */
  addPermission(
    permission: IdOrRecord<PermissionName> | readonly IdOrRecord<PermissionName>[],
    options?: GrantOptions,
  ): Promise<boolean>;
  /** Removes a direct grant, and tells whether there was one. */
  removePermission(permission: IdOrRecord<PermissionName>, options?: PlaceOptions): Promise<boolean>;
  /** Makes these its direct permissions in the place named, or its global ones, and tells whether anything changed. */
  syncPermissions(permissions: readonly IdOrRecord<PermissionName>[], options?: GrantOptions): Promise<boolean>;
  /**
   * Removes all its grants in a place and within it, or else everywhere, and tells how many. Those that restrict it,
   * such as a ban, stay.
   */
  removeGrants(options?: RemoveGrantsOptions): Promise<number>;
  /** Its own unexpired grants. `.populate('scope')` loads the places that they were made in. */
  heldGrants(options?: SessionOptions): RecordQuery<GrantRecord>;
  /** Whether any of the roles is held, directly or by inheritance. */
  hasRole<Text extends string>(
    roles: Ids<RoleName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Promise<boolean>;
  /** Whether any of the permissions is held. */
  hasPermission<Text extends string>(
    permissions: Ids<PermissionIdOrName, Text>,
    options?: PermissionCheckOptions & SessionOptions,
  ): Promise<boolean>;
  /** Whether all of the roles are held. */
  hasAllRoles<Text extends string>(
    roles: Ids<RoleName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Promise<boolean>;
  /** Whether all of the permissions are held. */
  hasAllPermissions<Text extends string>(
    permissions: Ids<PermissionIdOrName, Text>,
    options?: PermissionCheckOptions & SessionOptions,
  ): Promise<boolean>;
  /** The ids of all roles in effect. */
  roleIds(options?: RoleCheckOptions & SessionOptions): Promise<string[]>;
  /** The ids of all permissions in effect. */
  permissionIds(options?: RoleCheckOptions & SessionOptions): Promise<string[]>;
  /** A snapshot with the four checks and the two lists, all synchronous. */
  access(options?: SessionOptions): Promise<Access>;
  /** Whether the target's policy allows the action. */
  can(action: ActionName, target: Target, options?: CheckOptions): Promise<boolean>;
}

/** The query helpers that {@link hasRoles} adds. */
export interface HasRolesQueryHelpers {
  /** Keeps exactly those for whom `hasRole` is true. */
  withRole<Query, Text extends string = never>(
    this: Query,
    roles: Ids<RoleName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Query;
  /** Keeps exactly those for whom `hasPermission` is true. */
  withPermission<Query, Text extends string = never>(
    this: Query,
    permissions: Ids<PermissionName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Query;
  /** Keeps exactly those for whom `hasRole` is false. */
  withoutRole<Query, Text extends string = never>(
    this: Query,
    roles: Ids<RoleName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Query;
  /** Keeps exactly those for whom `hasPermission` is false. */
  withoutPermission<Query, Text extends string = never>(
    this: Query,
    permissions: Ids<PermissionName, Text>,
    options?: RoleCheckOptions & SessionOptions,
  ): Query;
  /** Keeps exactly those for whom `can(action, record)` is true. */
  thatCan<Query>(this: Query, action: ActionName, record: Subject, options?: CheckOptions): Query;
}

const methods: HasRolesMethods = {
  addRole(role, options) {
    return changeGrants(() => planGiving(this, 'role', role, options));
  },
  removeRole(role, options) {
    return changeGrants(() => planTaking(this, 'role', role, options));
  },
  syncRoles(roles, options) {
    return changeGrants(() => planSync(this, 'role', roles, options));
  },
  syncPermissions(permissions, options) {
    return changeGrants(() => planSync(this, 'permission', permissions, options));
  },
  removeGrants(options) {
    return removeGrantsOf(this, options);
  },
  heldGrants(options) {
    return grantRecords('holder', this, options);
  },
  addPermission(permission, options) {
    return changeGrants(() => planGiving(this, 'permission', permission, options));
  },
  removePermission(permission, options) {
    return changeGrants(() => planTaking(this, 'permission', permission, options));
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
    narrowByGrant(this as AnyQuery, true, 'role', roles, options);
    return this;
  },
  withPermission(permissions, options) {
    narrowByGrant(this as AnyQuery, true, 'permission', permissions, options);
    return this;
  },
  withoutRole(roles, options) {
    narrowByGrant(this as AnyQuery, false, 'role', roles, options);
    return this;
  },
  withoutPermission(permissions, options) {
    narrowByGrant(this as AnyQuery, false, 'permission', permissions, options);
    return this;
  },
  thatCan(action, record, options) {
    narrowToThoseWhoCan(this as AnyQuery, action, record, options);
    return this;
  },
};

/** For documents that hold roles and permissions. */
export const hasRoles: Plugin<HasRolesOptions, { methods: HasRolesMethods; query: HasRolesQueryHelpers }> =
  definePlugin({
    name: 'hasRoles',
    options: { guest: aBoolean },
    members: { methods, query },
    apply(schema, { guest }) {
      tracked(schema);
      HOLDS_ROLES.set(schema, true);
      if (guest !== undefined) GUEST.set(schema, guest);
    },
    compile: assertGuestLikeBase,
  });
