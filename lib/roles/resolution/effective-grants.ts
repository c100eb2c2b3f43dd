import type { Context } from '../../core/db/context';
import { distinctSubjectsIn, NEEDED_IDS } from '../../core/narrowing/distinct-ids';
import { distinctSubjects, type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { branchesFor, typeAndId } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import { type Filter, groupBy } from '../../core/values';
import { baseRoleOf } from '../guests';
import {
  ADMINISTRATOR,
  endOfGrant,
  type GrantKind,
  grants,
  isOwnRole,
  type PermissionRow,
  placeOfGrant,
  unexpired,
  waysToHold,
} from '../rows';
import { asHeldBy, type Grant, groupOf, type Holder } from './groups';
import { type Resolved, resolveGrants, type RoleContents, type RoleGraph, rolesGiving } from './inheritance';

export interface Loaded {
  user: Ref | null;
  grants: readonly Grant[];
  graph: RoleGraph<RoleContents>;
  /** The permissions held, with their names, if those were loaded. There may be others among them. */
  permissionRows: readonly PermissionRow[];
  /** The user and her groups, if she has any or is crowded. */
  holders?: ReadonlyMap<string, Holder>;
  /** Those of them who have too many grants to load. Of their grants in places, only memberships and own roles are here. */
  crowded?: readonly Identity[];
}

/** Which places to look in: these, or else any of this type, or else any. */
export interface Places {
  among?: readonly Identity[];
  type?: string;
}

const EVERYWHERE = '';

function placeKey(scope: Identity | null): string {
  return scope ? subjectKey(scope) : EVERYWHERE;
}

/**
 * What one user was granted at the moment of loading, herself or through a group. Expiry is judged each time it is
 * asked.
 */
export class EffectiveGrants {
  readonly #loaded: Loaded;
  readonly #resolved = new Map<string, Resolved>();
  #grants: Map<string, [Grant, ...Grant[]]>;
  #nextExpiry = Infinity;

  constructor(loaded: Loaded) {
    this.#loaded = loaded;
    this.#grants = this.#unexpiredByPlace(loaded.grants);
  }

  /** For an administrator, all that exist. */
  get permissionRows(): readonly PermissionRow[] {
    return this.#loaded.permissionRows;
  }

  /** At least the roles that her grants lead to. */
  get graph(): RoleGraph<RoleContents> {
    return this.#loaded.graph;
  }

  get isAdministrator(): boolean {
    return this.resolveIn(null).roles.has(ADMINISTRATOR);
  }

  /** Whether every grant in a place is here. If not, ask {@link including} before asking about a place. */
  get isComplete(): boolean {
    return !this.#loaded.crowded?.length;
  }

  /** Those that are here, and have not expired. */
  get grants(): Grant[] {
    return this.#loaded.grants.filter((grant) => endOfGrant(grant) > Date.now());
  }

  get groups(): Holder[] {
    return [...(this.#loaded.holders?.values() ?? [])].filter(
      ({ through, end }) => through.length > 0 && end > Date.now(),
    );
  }

  /** The roles and permissions that hold in one place: from the global grants, and from those made there. */
  resolveIn(scope: Identity | null): Resolved {
    if (this.#nextExpiry !== Infinity && Date.now() >= this.#nextExpiry) {
      this.#grants = this.#unexpiredByPlace(this.#loaded.grants);
      this.#resolved.clear();
    }
    const key = placeKey(scope);
    let resolved = this.#resolved.get(key);
    if (!resolved) {
      if (scope && !this.#grants.has(key)) return this.resolveIn(null);
      const held = [...(this.#grants.get(EVERYWHERE) ?? []), ...(scope ? (this.#grants.get(key) ?? []) : [])];
      resolved = resolveGrants(this.#loaded.graph, [{ role: baseRoleOf(this.#loaded.user?.model) }, ...held]);
      this.#resolved.set(key, resolved);
    }
    return resolved;
  }

  hasPermission(id: string, scope: Identity | null = null): boolean {
    return this.resolveIn(scope).permissions.has(id) || this.isAdministrator;
  }

  holdsEverywhere(kind: GrantKind, id: string): boolean {
    return kind === 'role' ? this.resolveIn(null).roles.has(id) : this.hasPermission(id);
  }

  gives(grant: Grant, kind: GrantKind, id: string): boolean {
    return resolveGrants(this.#loaded.graph, [grant])[`${kind}s`].has(id);
  }

  /** The same, with all the grants in these places too. Without `places`, with those in every place. */
  async including(context: Context, places?: readonly Identity[]): Promise<EffectiveGrants> {
    if (this.isComplete || places?.length === 0) return this;
    const more = await this.#loadOfCrowded(context, [{}], { among: places });
    const crowded = places && this.#loaded.crowded;
    // Memberships and own roles were here already.
    const others = more.filter((grant) => !groupOf(this.#loaded.graph, grant) && !isOwnRole(grant.role));
    return new EffectiveGrants({ ...this.#loaded, grants: this.#loaded.grants.concat(others), crowded });
  }

  /** What will be left of these at some time. `Infinity` keeps those that never expire. Call `including()` first. */
  lastingUntil(end: number): EffectiveGrants {
    const { grants: all, holders = new Map<string, Holder>() } = this.#loaded;
    return new EffectiveGrants({
      ...this.#loaded,
      grants: all.filter((grant) => endOfGrant(grant) >= end),
      holders: new Map([...holders].filter(([, holder]) => holder.end >= end)),
    });
  }

  /** The grants in some places that give a role or a permission. For a crowded holder that takes one query. */
  async placedGrantsGiving(
    context: Context,
    kind: GrantKind,
    id: string,
    places: { among: readonly Identity[] },
  ): Promise<Grant[]> {
    const more = await this.#loadOfCrowded(context, this.#waysToHold(kind, id), places);
    return this.#giving(this.grants.concat(more), kind, id, places);
  }

  /** The places in which a grant gives a role or a permission. For a crowded holder that takes one query. */
  async placesGiving(context: Context, kind: GrantKind, id: string, places: Places): Promise<Identity[]> {
    const known = this.#giving(this.grants, kind, id, places).flatMap((grant) => placeOfGrant(grant) ?? []);
    const { user } = this.#loaded;
    const $or = this.#ofCrowded(this.#waysToHold(kind, id), places);
    // `administrator` never passes from a group to its members.
    const $nor = [{ role: ADMINISTRATOR, ...(user && { $nor: [typeAndId('holder', user)] }) }];
    const filter = { $or, $nor, ...unexpired() };
    const more = $or.length === 0 ? [] : await distinctSubjectsIn(context, grants, filter, 'scope');
    const all = distinctSubjects(known.concat(more));
    assertWithin('ids', all.length, NEEDED_IDS);
    return all;
  }

  #waysToHold(kind: GrantKind, id: string): Filter[] {
    if (this.isComplete) return [];
    return waysToHold(
      kind,
      [id],
      rolesGiving(this.#loaded.graph, kind, [id]).filter((role) => !isOwnRole(role)),
    );
  }

  #giving(all: readonly Grant[], kind: GrantKind, id: string, places: Places): Grant[] {
    const keys = places.among && new Set(places.among.map(subjectKey));
    const isWanted = (place: Identity | null): boolean =>
      place !== null && (keys?.has(subjectKey(place)) ?? (places.type ?? place.type) === place.type);
    return all.filter((grant) => isWanted(placeOfGrant(grant)) && this.gives(grant, kind, id));
  }

  /** Filters for the grants of crowded holders that count for the user: a group's only while she is its member. */
  #ofCrowded(ways: Filter[], { among, type }: Places): Filter[] {
    const { holders, crowded = [] } = this.#loaded;
    const current = crowded.filter((holder) => (holders?.get(subjectKey(holder))?.end ?? 0) > Date.now());
    const placed = among ? branchesFor('scope', among) : [{ scope_type: type ?? { $gte: '' } }];
    return ways.flatMap((way) => placed.flatMap((place) => branchesFor('holder', current, { ...way, ...place })));
  }

  async #loadOfCrowded(context: Context, ways: Filter[], places: Places): Promise<Grant[]> {
    const { user, holders } = this.#loaded;
    const $or = this.#ofCrowded(ways, places);
    if (!user || !holders || $or.length === 0) return [];
    const rows = await grants.find(context, { $or, ...unexpired() });
    return asHeldBy(user, holders, rows).filter((grant) => endOfGrant(grant) > Date.now());
  }

  #unexpiredByPlace(all: readonly Grant[]): Map<string, [Grant, ...Grant[]]> {
    const now = Date.now();
    const current = all.filter((grant) => endOfGrant(grant) > now);
    this.#nextExpiry = current.reduce((first, grant) => Math.min(first, endOfGrant(grant)), Infinity);
    return groupBy(current, (grant) => placeKey(placeOfGrant(grant)));
  }
}
