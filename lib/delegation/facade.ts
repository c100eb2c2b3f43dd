import type { Connection } from 'mongoose';
import { assertNotActing } from '../core/actor';
import { defaultConnection } from '../core/config';
import { type Context, contextOf, SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import type { RecordQuery } from '../core/listings/record-queries';
import { boundConnection } from '../core/mongoose/models';
import type { ByName, PermissionName, RoleName } from '../core/names';
import type { GrantRecord, PermissionRecord } from '../core/record-types';
import { readSubject, readSubjectOption, readUser } from '../core/subjects/read-subjects';
import type { MaybeUser, Ref, Subject } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { anObject, anything } from '../core/validation/expectations';
import type { CheckOptions } from '../policies/callbacks';
import { NAMED_FIELDS, readNamed, readRenaming } from '../roles/catalogue/common';
import { defineRoles, type IdOrName, type RoleDefinition } from '../roles/catalogue/define';
import { allPermissions, findPermission, type PermissionFields } from '../roles/catalogue/permissions';
import { findRole, readNewRole, readRoleChange, type RoleFields } from '../roles/catalogue/roles';
import { type IdOrRecord, readId } from '../roles/names';
import { grantRecords, grantsOfHolders } from '../roles/record-queries';
import { loadGraph } from '../roles/resolution/inheritance';
import { ownRolesOf } from '../roles/resolution/own-roles';
import type { RoleRow } from '../roles/rows';
import {
  CATALOGUE_OPTIONS,
  type CatalogueCall,
  type CatalogueOptions,
  changeRoleFor,
  createPermissionFor,
  createRoleFor,
  deleteItemFor,
  readCatalogueCall,
  updatePermissionFor,
} from './catalogue-calls';
import { grantableRoles } from './granter';
import { RoleRecord } from './role-record';

/** What {@link Role} and {@link Permission} have in common. */
export interface Catalogue<Record, Fields, Name extends string> {
  /** Adds one. `IN_USE` if its id is taken. */
  create(fields: Fields, options?: CatalogueOptions): Promise<Record>;
  /** The one with this id. */
  find(id: Name, options?: SessionOptions): Promise<Record | null>;
  /** All of them. */
  all(options?: SessionOptions): Promise<Record[]>;
  /** Changes the fields that are given. The id never changes. */
  update(id: IdOrRecord<Name>, fields: Partial<Fields>, options?: CatalogueOptions): Promise<Record>;
  /** Deletes it and every use of it, and tells whether it was there. */
  delete(id: IdOrRecord<Name>, options?: CatalogueOptions): Promise<boolean>;
  /** The same calls on another connection. */
  using(connection: Connection): this;
}

/** The calls of {@link Permission}. */
export type PermissionFacade = Catalogue<PermissionRecord, PermissionFields, PermissionName>;

/** Whose roles to list. */
export interface AllRolesOptions extends SessionOptions {
  /** This place's own roles, and no others. */
  in?: Subject;
}

/** The calls of {@link Role}. */
export interface RoleFacade extends Catalogue<RoleRecord, RoleFields, RoleName> {
  /** The roles that all share or, with `in`, that place's own. */
  all(options?: AllRolesOptions): Promise<RoleRecord[]>;
  /** The roles that a user may give in a place, by its policy. For a menu. */
  grantable(user: MaybeUser, place: Subject, options?: CheckOptions): Promise<RoleRecord[]>;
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

function permissionsOn(connection: () => Connection): PermissionFacade {
  const reading = (name: string, options?: SessionOptions): Context =>
    sessionOnlyContext(`Permission.${name}()`, [], options, connection());
  const changing = (name: string, options?: CatalogueOptions): CatalogueCall =>
    readCatalogueCall(`Permission.${name}()`, connection, options);
  return {
    create: async (fields, options) =>
      createPermissionFor(
        changing('create', options),
        readNamed(checkOptions('Permission.create()', fields, NAMED_FIELDS)),
      ),
    find: async (id, options) => findPermission(reading('find', options), id),
    all: async (options) => allPermissions(reading('all', options)),
    async update(permission, fields, options) {
      const [call, id] = [changing('update', options), readId('permission', permission)];
      return updatePermissionFor(call, id, readRenaming(id, checkOptions(call.name, fields, NAMED_FIELDS)));
    },
    delete: async (id, options) => deleteItemFor(changing('delete', options), 'permission', readId('permission', id)),
    using: (other) => permissionsOn(boundConnection(other)),
  };
}

function recordsOf({ connection }: Context, rows: Iterable<RoleRow>): RoleRecord[] {
  return Array.from(rows, (row) => new RoleRecord(connection, row));
}

function rolesOn(connection: () => Connection): RoleFacade {
  const reading = (name: string, options?: SessionOptions): Context =>
    sessionOnlyContext(`Role.${name}()`, [], options, connection());
  const changing = (name: string, options?: CatalogueOptions, place?: Ref): CatalogueCall =>
    readCatalogueCall(`Role.${name}()`, connection, options, place);
  return {
    async create(fields, options) {
      checkOptions('Role.create()', options, CATALOGUE_OPTIONS);
      const { row, place } = readNewRole(fields);
      const call = changing('create', options, place);
      return new RoleRecord(call.context.connection, await createRoleFor(call, row));
    },
    async find(id, options) {
      const row = await findRole(reading('find', options), id);
      return row ? new RoleRecord(connection(), row) : null;
    },
    async all(options) {
      const checked = checkOptions('Role.all()', options, { ...SESSION_OPTIONS, in: anything });
      const place = readSubjectOption(checked, 'in');
      const context = contextOf([place], checked, place ? undefined : connection());
      return recordsOf(context, place ? await ownRolesOf(context, [place]) : (await loadGraph(context)).values());
    },
    async grantable(who, where, options) {
      const [user, place] = [readUser(who), readSubject(where, 'place')];
      const checked = checkOptions('Role.grantable()', options, { ...SESSION_OPTIONS, context: anObject });
      const context = contextOf([user, place], checked);
      return recordsOf(context, await grantableRoles({ context, user, facts: checked.context }, place));
    },
    async update(role, fields, options) {
      const [call, id] = [changing('update', options), readId('role', role)];
      return new RoleRecord(connection(), await changeRoleFor(call, id, readRoleChange(id, fields)));
    },
    delete: async (id, options) => deleteItemFor(changing('delete', options), 'role', readId('role', id)),
    async define(definitions, options) {
      assertNotActing('Role.define()');
      const context = reading('define', options);
      return recordsOf(context, await defineRoles(context, definitions));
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
