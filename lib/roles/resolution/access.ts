import type { Connection } from 'mongoose';
import { contextOf, SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../../core/db/context';
import { assertSameDatabase } from '../../core/mongoose/models';
import type { PermissionName, RoleName } from '../../core/names';
import { readSubject, readUser } from '../../core/subjects/read-subjects';
import type { MaybeUser, Ref } from '../../core/subjects/refs';
import { checkOptions } from '../../core/validation/check-options';
import { anything, type Expectations, oneOf } from '../../core/validation/expectations';
import { unique } from '../../core/values';
import { comparableName, type Ids, readIds, splitIds } from '../names';
import { ADMINISTRATOR } from '../rows';
import type { EffectiveGrants } from './effective-grants';
import { loadEffectiveGrants } from './load-grants';

/** The place, such as a team, that a check asks about. */
export interface RoleCheckOptions {
  /** Also counts the grants made in this subject. Only the global ones when left out. */
  in?: MaybeUser;
}

/** The place that a check asks about, and whether it names permissions by id or by name. */
export interface PermissionCheckOptions extends RoleCheckOptions {
  /** `'name'` matches the permissions' names in place of their ids. */
  by?: 'id' | 'name';
}

/**
 * A permission's id or, for `by: 'name'`, a name such as `'Edit posts'`. Only ids are declared, so a name is known by
 * its form.
 */
export type PermissionIdOrName = PermissionName | Capitalize<`${string} ${string}`>;

const ROLE_CHECK: Expectations<RoleCheckOptions> = { in: anything };
const PERMISSION_CHECK: Expectations<PermissionCheckOptions> = { ...ROLE_CHECK, by: oneOf('id', 'name') };

const NO_OPTIONS = Object.freeze({});

const NEEDS_PARSING = /[\s|]/;

/**
 * Whether every id is held. An empty id, as from an unset setting, is never held: skipping it would check less than the
 * caller meant.
 */
function holdsAll(field: string, value: Ids, holds: (id: string) => boolean): boolean {
  const ids = splitIds(field, value);
  return ids.length > 0 && ids.every((id) => id !== '' && holds(id));
}

/** What one user was granted when this was taken. Its checks are synchronous. Keep it no longer than a request. */
export class Access {
  readonly #effectiveGrants: EffectiveGrants;
  readonly #connection: Connection;

  /** @internal */
  constructor(connection: Connection, effectiveGrants: EffectiveGrants) {
    this.#connection = connection;
    this.#effectiveGrants = effectiveGrants;
  }

  /** Whether any of the roles is held, directly or by inheritance. */
  hasRole<Text extends string>(roles: Ids<RoleName, Text>, options?: RoleCheckOptions): boolean {
    return readIds('role', roles).some(this.#holdsRole('hasRole()', options));
  }

  /** Whether all of the roles are held. */
  hasAllRoles<Text extends string>(roles: Ids<RoleName, Text>, options?: RoleCheckOptions): boolean {
    return holdsAll('role', roles, this.#holdsRole('hasAllRoles()', options));
  }

  /** Whether any of the permissions is held. */
  hasPermission<Text extends string>(
    permissions: Ids<PermissionIdOrName, Text>,
    options?: PermissionCheckOptions,
  ): boolean {
    // A fast path for a single id, since a template may ask for every row.
    if (typeof permissions === 'string' && (options === undefined || options === NO_OPTIONS)) {
      const held = this.#effectiveGrants.resolveIn(null);
      if (held.permissions.has(permissions)) return true;
      if (!held.roles.has(ADMINISTRATOR) && !NEEDS_PARSING.test(permissions)) return false;
    }
    return readIds('permission', permissions).some(this.#holdsPermission('hasPermission()', options));
  }

  /** Whether all of the permissions are held. */
  hasAllPermissions<Text extends string>(
    permissions: Ids<PermissionIdOrName, Text>,
    options?: PermissionCheckOptions,
  ): boolean {
    return holdsAll('permission', permissions, this.#holdsPermission('hasAllPermissions()', options));
  }

  /** The ids of all roles in effect, sorted. */
  roleIds(options?: RoleCheckOptions): string[] {
    return [...this.#effectiveGrants.resolveIn(this.#scope('roleIds()', options, ROLE_CHECK)).roles].sort();
  }

  /** The ids of all permissions in effect, sorted. For an administrator, all that exist. */
  permissionIds(options?: RoleCheckOptions): string[] {
    const held = this.#effectiveGrants.resolveIn(this.#scope('permissionIds()', options, ROLE_CHECK)).permissions;
    const others = this.#effectiveGrants.isAdministrator
      ? this.#effectiveGrants.permissionRows.map(({ _id }) => _id)
      : [];
    return unique([...held, ...others]).sort();
  }

  #scope<Options extends RoleCheckOptions>(
    caller: string,
    options: Options | undefined,
    expectations: Expectations<Options>,
  ): Ref | null {
    const scope = readUser(checkOptions(caller, options, expectations).in, 'option "in"');
    if (scope) assertSameDatabase(this.#connection, scope.model.db);
    return scope;
  }

  #holdsRole(caller: string, options?: RoleCheckOptions): (id: string) => boolean {
    const { roles } = this.#effectiveGrants.resolveIn(this.#scope(caller, options, ROLE_CHECK));
    return (id) => roles.has(id);
  }

  #holdsPermission(caller: string, options?: PermissionCheckOptions): (id: string) => boolean {
    const effectiveGrants = this.#effectiveGrants;
    const scope = this.#scope(caller, options, PERMISSION_CHECK);
    if (options?.by !== 'name' || effectiveGrants.isAdministrator)
      return (id) => effectiveGrants.hasPermission(id, scope);
    const held = effectiveGrants.permissionRows.filter(({ _id }) => effectiveGrants.hasPermission(_id, scope));
    const names = new Set(held.map(({ name }) => comparableName(name)));
    return (name) => names.has(comparableName(name));
  }
}

export async function access(who: unknown, options?: SessionOptions): Promise<Access> {
  const user = readSubject(who, 'holder');
  const context = sessionOnlyContext('access()', [user], options);
  // Its checks are synchronous, and may be about any place.
  return new Access(context.connection, await (await loadEffectiveGrants(context, user, true)).including(context));
}

/** Loads a holder's grants for one question. Names are loaded only for a question that needs them. */
export async function checkGrants<Answer>(
  caller: string,
  who: unknown,
  options: (PermissionCheckOptions & SessionOptions) | undefined,
  question: (access: Access, options: PermissionCheckOptions) => Answer,
  withNames = false,
): Promise<Answer> {
  const user = readSubject(who, 'holder');
  if (options === undefined) {
    const context = contextOf([user]);
    return question(new Access(context.connection, await loadEffectiveGrants(context, user, withNames)), NO_OPTIONS);
  }
  const { session, ...rest } = checkOptions(caller, options, { ...SESSION_OPTIONS, ...PERMISSION_CHECK });
  const place = readUser(rest.in, 'option "in"');
  const context = contextOf([user, place], { session });
  const effectiveGrants = await loadEffectiveGrants(context, user, withNames || rest.by === 'name');
  return question(new Access(context.connection, await effectiveGrants.including(context, place ? [place] : [])), rest);
}
