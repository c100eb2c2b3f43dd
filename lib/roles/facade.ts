import type { Connection } from 'mongoose';
import { assertNoActor, assertNotActing } from '../core/actor';
import { defaultConnection } from '../core/config';
import { type Context, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import type { RecordQuery } from '../core/listings/record-queries';
import { boundConnection } from '../core/mongoose/models';
import type { ByName, PermissionName, RoleName } from '../core/names';
import type { GrantRecord, PermissionRecord } from '../core/record-types';
import type { Subject } from '../core/subjects/refs';
import { deleteWithUses } from './catalogue/common';
import { defineRoles, type IdOrName, type RoleDefinition } from './catalogue/define';
import {
  allPermissions,
  createPermission,
  findPermission,
  type PermissionFields,
  updatePermission,
} from './catalogue/permissions';
import { RoleRecord } from './catalogue/role-record';
import { createRole, deleteRole, findRole, type RoleFields, updateRole } from './catalogue/roles';
import { type IdOrRecord, readId } from './names';
import { grantRecords, grantsOfHolders } from './record-queries';
import { loadGraph } from './resolution/inheritance';
import type { RoleRow } from './rows';

/** What {@link Role} and {@link Permission} have in common. */
export interface Catalogue<Record, Fields, Name extends string> {
  /** Adds one. `IN_USE` if its id is taken. */
  create(fields: Fields, options?: SessionOptions): Promise<Record>;
  /** The one with this id. */
  find(id: Name, options?: SessionOptions): Promise<Record | null>;
  /** All of them. */
  all(options?: SessionOptions): Promise<Record[]>;
  /** Changes the fields that are given. The id never changes. */
  update(id: IdOrRecord<Name>, fields: Partial<Fields>, options?: SessionOptions): Promise<Record>;
  /** Deletes it and every use of it, and tells whether it was there. */
  delete(id: IdOrRecord<Name>, options?: SessionOptions): Promise<boolean>;
  /** The same calls on another connection. */
  using(connection: Connection): this;
}

/** The calls of {@link Permission}. */
export type PermissionFacade = Catalogue<PermissionRecord, PermissionFields, PermissionName>;

/** The calls of {@link Role}. */
export interface RoleFacade extends Catalogue<RoleRecord, RoleFields, RoleName> {
  /**
   * Creates or updates these roles, and creates the permissions that they need. Safe on every start, and from many
   * processes at once.
   */
  define(roles: ByName<IdOrName<RoleName>, RoleDefinition>, options?: SessionOptions): Promise<RoleRecord[]>;
  /** The unexpired grants that were made in a place. `.populate('holder')` loads who has them. */
  grantsIn(place: Subject, options?: SessionOptions): RecordQuery<GrantRecord>;
  /** For each holder, in order, its own unexpired grants, newest first. One query. */
  grantsOf(holders: readonly Subject[], options?: SessionOptions): Promise<GrantRecord[][]>;
}

type ContextMaker = (call: string, options?: SessionOptions) => Context;

/** Makes the context of a facade's call. `changing` is for one that writes, which no actor may make. */
function contextsFor(facade: string, connection: () => Connection): Record<'context' | 'changing', ContextMaker> {
  const context: ContextMaker = (call, options) => sessionOnlyContext(`${facade}.${call}()`, [], options, connection());
  const changing: ContextMaker = (call, options) => {
    assertNoActor(`${facade}.${call}()`);
    return context(call, options);
  };
  return { context, changing };
}

function permissionsOn(connection: () => Connection): PermissionFacade {
  const { context, changing } = contextsFor('Permission', connection);
  return {
    create: async (fields, options) => createPermission(changing('create', options), fields),
    find: async (id, options) => findPermission(context('find', options), id),
    all: async (options) => allPermissions(context('all', options)),
    update: async (id, fields, options) => updatePermission(changing('update', options), id, fields),
    delete: async (id, options) => deleteWithUses(changing('delete', options), 'permission', readId('permission', id)),
    using: (other) => permissionsOn(boundConnection(other)),
  };
}

function rolesOn(connection: () => Connection): RoleFacade {
  const { context, changing } = contextsFor('Role', connection);
  const record = (row: RoleRow): RoleRecord => new RoleRecord(connection(), row);
  return {
    create: async (fields, options) => record(await createRole(changing('create', options), fields)),
    async find(id, options) {
      const row = await findRole(context('find', options), id);
      return row ? record(row) : null;
    },
    all: async (options) => Array.from((await loadGraph(context('all', options))).values(), record),
    update: async (id, fields, options) => record(await updateRole(changing('update', options), id, fields)),
    delete: async (id, options) => deleteRole(changing('delete', options), id),
    async define(definitions, options) {
      assertNotActing('Role.define()');
      return (await defineRoles(context('define', options), definitions)).map(record);
    },
    grantsIn: (place, options) => grantRecords('scope', place, options),
    grantsOf: grantsOfHolders,
    using: (other) => rolesOn(boundConnection(other)),
  };
}

/** The permissions that roles and holders can be given. */
export const Permission = permissionsOn(defaultConnection);

/** The roles that holders can be given. */
export const Role = rolesOn(defaultConnection);
