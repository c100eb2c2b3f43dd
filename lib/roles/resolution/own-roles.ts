// A place's own role counts in that place and within it. That is looked up as grants are read, so a grant in a project
// stops counting once the project is moved to another organisation.

import type { Context } from '../../core/db/context';
import { distinctSubjects, type Identity, subjectKey } from '../../core/subjects/refs';
import { branchesFor, subjectKeyInRow, type TypeAndId } from '../../core/subjects/row-fields';
import { isAmong, loadPlacesAround, placesAround, type PlacesAround } from '../../core/subjects/within';
import { type Filter, groupBy, unique } from '../../core/values';
import {
  granting,
  type GrantKind,
  type GrantRow,
  isOwnRole,
  placedIn,
  placeOfGrant,
  placeOfRole,
  type RoleRow,
  roles,
} from '../rows';
import type { RoleContents, RoleGraph } from './inheritance';

/** The own roles of exactly these places, by name. */
export function ownRolesOf(context: Context, places: readonly Identity[]): Promise<RoleRow[]> {
  if (places.length === 0) return Promise.resolve([]);
  const $or = branchesFor('place', places, { name_key: { $exists: true } });
  return roles.find(context, { $or }, { sort: { name_key: 1 } });
}

/** The own roles that can count in a place: its own, and those of the places that it lies in. */
export async function ownRolesAround(context: Context, place: Identity): Promise<RoleRow[]> {
  return ownRolesOf(context, await placesAround(context, place));
}

/** Adds to some roles those own ones among `ids` that they lack. With none, it sends no query. */
export async function withOwnRoles<Role extends { _id: string }>(
  context: Context,
  graph: RoleGraph<Role>,
  ids: readonly (string | null)[],
): Promise<RoleGraph<Role | RoleRow>> {
  const missing = unique(ids.filter((id) => isOwnRole(id) && !graph.has(id)));
  if (missing.length === 0) return graph;
  const rows = await roles.find(context, { _id: { $in: missing } });
  return new Map<string, Role | RoleRow>([...graph, ...rows.map((row) => [row._id, row] as const)]);
}

type Placed = Pick<GrantRow, 'role' | 'scope_type' | 'scope_id'>;

/** Leaves out each grant of an own role whose place does not lie within the role's. */
export async function grantsThatCount<Grant extends Placed>(
  context: Context,
  graph: RoleGraph<RoleContents>,
  all: readonly Grant[],
): Promise<readonly Grant[]> {
  const ofOwnRoles = all.filter(({ role }) => isOwnRole(role));
  if (ofOwnRoles.length === 0) return all;
  const countsIn = (grant: Grant, around: PlacesAround): boolean => {
    const [home, place] = [placeOfRole(graph.get(grant.role ?? '')), placeOfGrant(grant)];
    return home !== null && place !== null && isAmong(home, around(place));
  };
  const elsewhere = ofOwnRoles.filter((grant) => !countsIn(grant, (place) => [place]));
  const around = await loadPlacesAround(
    context,
    elsewhere.flatMap((grant) => placeOfGrant(grant) ?? []),
  );
  const outside = new Set(elsewhere.filter((grant) => !countsIn(grant, around)));
  return all.filter((grant) => !outside.has(grant));
}

/** Filters for the grants of own roles, made in some places, that give a role or a permission there. */
export async function waysByOwnRoles(
  context: Context,
  kind: GrantKind,
  ids: readonly string[],
  places: readonly Identity[],
): Promise<Filter[]> {
  if (places.length === 0 || (kind === 'role' && !ids.some(isOwnRole))) return [];
  const around = await loadPlacesAround(context, places);
  const giving = (await ownRolesOf(context, distinctSubjects(places.flatMap(around)))).filter((role) =>
    kind === 'role' ? ids.includes(role._id) : role.permissions.some((id) => ids.includes(id)),
  );
  const byHome = groupBy(giving, (role) => subjectKeyInRow('place', role as TypeAndId<'place'>));
  return places.flatMap((place) => {
    const $in = around(place).flatMap((home) => byHome.get(subjectKey(home))?.map(({ _id }) => _id) ?? []);
    return $in.length === 0 ? [] : { ...granting('role', { $in }), ...placedIn(place) };
  });
}
