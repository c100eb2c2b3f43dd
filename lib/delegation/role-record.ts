import type { Connection } from 'mongoose';
import { undoOnAbort } from '../core/db/after-commit';
import type { PermissionName } from '../core/names';
import type { Id } from '../core/subjects/ids';
import type { ListChange } from '../roles/catalogue/roles';
import { type IdOrRecord, readId, readIdList } from '../roles/names';
import { placingOf, type RoleRow } from '../roles/rows';
import { type CatalogueOptions, changeRoleFor, readCatalogueCall } from './catalogue-calls';

/** A role, as it was when it was loaded or last changed through this object. */
export class RoleRecord {
  /** Never changes. */
  readonly id: string;
  /** What people call it. */
  name: string;
  /** The ids of its own permissions, without those that it inherits. */
  permissions: string[];
  /** The ids of the roles that it inherits directly. */
  inherits: string[];
  /** Whether `Role.define()` keeps it, which makes it read-only on the admin pages. */
  readonly defined: boolean;
  /** The models in which it can be given, if it names any. */
  declare readonly places?: string[];
  /** There only if a place has to keep one holder of it. */
  declare readonly keepOne?: true;
  /** For a place's own role, that place's base model. */
  declare readonly place_type?: string;
  /** For a place's own role, that place's id. */
  declare readonly place_id?: Id;
  readonly #connection: Connection;
  readonly #membership: boolean;

  /** @internal */
  constructor(connection: Connection, row: RoleRow) {
    this.id = row._id;
    this.name = row.name;
    this.permissions = row.permissions;
    this.inherits = row.inherits;
    this.defined = row.defined;
    Object.assign(this, placingOf(row));
    this.#connection = connection;
    this.#membership = row.membership ?? false;
    if (row.membership) Object.defineProperty(this, 'membership', { value: true, enumerable: true });
  }

  /** Whether it is marked as a membership itself. JSON shows it only where it is. */
  get membership(): boolean {
    return this.#membership;
  }

  /** Gives the role a permission, which must exist. */
  async addPermission(permission: IdOrRecord<PermissionName>, options?: CatalogueOptions): Promise<this> {
    return this.#change('addPermission()', { add: [readId('permission', permission)] }, options);
  }

  /** Takes a permission from the role. */
  async removePermission(permission: IdOrRecord<PermissionName>, options?: CatalogueOptions): Promise<this> {
    return this.#change('removePermission()', { remove: [readId('permission', permission)] }, options);
  }

  /** Makes these the role's own permissions. */
  async syncPermissions(permissions: readonly IdOrRecord<PermissionName>[], options?: CatalogueOptions): Promise<this> {
    return this.#change('syncPermissions()', { set: readIdList('permissions', permissions) }, options);
  }

  async #change(caller: string, change: ListChange, options?: CatalogueOptions): Promise<this> {
    const call = readCatalogueCall(caller, () => this.#connection, options);
    const { name, permissions, inherits } = await changeRoleFor(call, this.id, { permissions: change });
    const before = { name: this.name, permissions: this.permissions, inherits: this.inherits };
    undoOnAbort(call.context, () => Object.assign(this, before));
    Object.assign(this, { name, permissions, inherits });
    return this;
  }
}
