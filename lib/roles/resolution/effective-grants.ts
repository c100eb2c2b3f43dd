import { type Identity, subjectKey } from '../../core/subjects/refs';
import { groupBy } from '../../core/values';
import { ADMINISTRATOR, endOfGrant, type GrantRow, type PermissionRow, placeOfGrant } from '../rows';
import { type Resolved, resolveGrants, type RoleContents, type RoleGraph } from './inheritance';

export type Grant = Pick<GrantRow, 'role' | 'permission' | 'scope_type' | 'scope_id' | 'expires_at'>;

export interface Loaded {
  grants: Grant[];
  roles: RoleContents[];
  named?: PermissionRow[];
  everyPermission?: PermissionRow[];
}

const EVERYWHERE = '';

function placeKey(scope: Identity | null): string {
  return scope ? subjectKey(scope) : EVERYWHERE;
}

/** All that one user was granted at the moment of loading. Expiry is judged each time it is asked. */
export class EffectiveGrants {
  /** The permissions held, with their names, if those were loaded. For an administrator, all that exist. */
  readonly permissionRows: readonly PermissionRow[];
  readonly #baseRole: string;
  readonly #graph: RoleGraph<RoleContents>;
  readonly #resolved = new Map<string, Resolved>();
  #grants: Map<string, [Grant, ...Grant[]]>;
  #nextExpiry = Infinity;

  constructor(baseRole: string, loaded: Omit<Loaded, 'roles'>, graph: RoleGraph<RoleContents>) {
    this.#baseRole = baseRole;
    this.#graph = graph;
    this.#grants = this.#unexpiredByPlace(loaded.grants);
    this.permissionRows = [...(loaded.named ?? []), ...(loaded.everyPermission ?? [])];
  }

  get isAdministrator(): boolean {
    return this.resolveIn(null).roles.has(ADMINISTRATOR);
  }

  /** The roles and permissions that hold in one place: from the global grants, and from those made there. */
  resolveIn(scope: Identity | null): Resolved {
    if (this.#nextExpiry !== Infinity && Date.now() >= this.#nextExpiry) {
      this.#grants = this.#unexpiredByPlace([...this.#grants.values()].flat());
      this.#resolved.clear();
    }
    const key = placeKey(scope);
    let resolved = this.#resolved.get(key);
    if (!resolved) {
      if (scope && !this.#grants.has(key)) return this.resolveIn(null);
      const held = [...(this.#grants.get(EVERYWHERE) ?? []), ...(scope ? (this.#grants.get(key) ?? []) : [])];
      resolved = resolveGrants(this.#graph, [{ role: this.#baseRole }, ...held]);
      this.#resolved.set(key, resolved);
    }
    return resolved;
  }

  hasPermission(id: string, scope: Identity | null = null): boolean {
    return this.resolveIn(scope).permissions.has(id) || this.isAdministrator;
  }

  /** The places in which the user has a grant and holds this permission. */
  placesWith(permission: string): Identity[] {
    const places = [...this.#grants.values()].flatMap(([grant]) => placeOfGrant(grant) ?? []);
    return places.filter((place) => this.hasPermission(permission, place));
  }

  #unexpiredByPlace(all: readonly Grant[]): Map<string, [Grant, ...Grant[]]> {
    const now = Date.now();
    const current = all.filter((grant) => endOfGrant(grant) > now);
    this.#nextExpiry = current.reduce((first, grant) => Math.min(first, endOfGrant(grant)), Infinity);
    return groupBy(current, (grant) => placeKey(placeOfGrant(grant)));
  }
}
