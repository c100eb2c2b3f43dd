// The other direction from `load-grants.ts`: from a role, a permission or a group to those who hold it.

import type { Context } from '../../core/db/context';
import { NEEDED_IDS, rowsNamingFew } from '../../core/narrowing/distinct-ids';
import { Trail } from '../../core/reading-ahead/hints';
import { LevelsAhead } from '../../core/reading-ahead/levels';
import { distinctSubjects, type Identity, subjectKey } from '../../core/subjects/refs';
import { branchesFor, subjectInRow, subjectKeyInRow, type TypeAndId } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import { type Filter, groupBy } from '../../core/values';
import { type GrantRow, grants, placedIn, placeOfGrant, unexpired, waysToHold } from '../rows';
import { membershipRoles, type RoleGraph } from './inheritance';

const HOLDER_FIELDS = { _id: 0, holder_type: 1, holder_id: 1, role: 1, scope_type: 1, scope_id: 1 };

export type MatchingGrant = Pick<GrantRow, 'holder_type' | 'holder_id' | 'role' | 'scope_type' | 'scope_id'>;

/** The unexpired grants that match any of the filters: of anyone, or only of the holders `among`. */
export async function loadMatchingGrants(
  context: Context,
  filters: Filter[],
  among?: readonly Identity[],
): Promise<MatchingGrant[]> {
  const $or = among ? filters.flatMap((filter) => branchesFor('holder', among, filter)) : filters;
  if ($or.length === 0) return [];
  return rowsNamingFew(context, grants, { $or, ...unexpired() }, { part: 'holder', projection: HOLDER_FIELDS });
}

/** Filters for the grants that are made in one of these ways, everywhere or in one of the places. */
export function madeIn(ways: readonly Filter[], places: readonly Identity[]): Filter[] {
  return ways.flatMap((way) => [{ ...way, ...placedIn(null) }, ...branchesFor('scope', places, way)]);
}

/** Gives some of the subjects that it was loaded for, with all their members at any depth, by subject key. */
export type WithMembers = (subjects: readonly Identity[]) => Map<string, Identity>;

const MEMBERS = new Trail('members');

/** Loads the members of these subjects, with one query for each level of groups that was not read ahead. */
export async function loadMembers(
  context: Context,
  graph: RoleGraph,
  subjects: readonly Identity[],
): Promise<WithMembers> {
  const ways = waysToHold('role', [], membershipRoles(graph));
  const madeInAny = (groups: readonly Identity[]): Filter[] => ways.flatMap((way) => branchesFor('scope', groups, way));
  const ahead = new LevelsAhead<MatchingGrant>(context, {
    name: `members by ${JSON.stringify(ways)}`,
    trail: MEMBERS,
    find: (groups, limit) =>
      grants.find(context, { $or: madeInAny(groups), ...unexpired() }, { projection: HOLDER_FIELDS, limit }),
    keyOf: (row) => subjectKeyInRow('scope', row as TypeAndId<'scope'>),
  });
  const membersOf = new Map<string, Identity[]>();
  let rowCount = 0;
  for (let level = distinctSubjects(subjects), depth = 1; level.length > 0 && ways.length > 0; depth++) {
    for (const group of level) membersOf.set(subjectKey(group), []);
    assertWithin('ids', membersOf.size, NEEDED_IDS);
    const rows = (await ahead.rowsOf(level)) ?? (await loadMatchingGrants(context, madeInAny(level)));
    rowCount += rows.length;
    for (const row of rows)
      membersOf.get(subjectKeyInRow('scope', row as TypeAndId<'scope'>))?.push(subjectInRow('holder', row));
    level = distinctSubjects(rows.map((row) => subjectInRow('holder', row))).filter(
      (member) => !membersOf.has(subjectKey(member)),
    );
    if (level.length > 0) assertWithin('chainDepth', depth, 'This chain of groups');
  }
  if (!ahead.wasRightAbout(membersOf.size)) ahead.remember(membersOf, rowCount);
  return following(membersOf);
}

/** Some users and their groups, at any depth. Only the grants of these can count for those users. */
export interface Circle {
  users: readonly Identity[];
  /** The users and their groups. */
  holders: Identity[];
  /** It knows only the members that are in the circle. */
  withMembers: WithMembers;
}

/** Walks up from some users, with one query for each level. Unlike {@link loadMembers}, it reads no other member. */
export async function loadCircle(context: Context, graph: RoleGraph, users: readonly Identity[]): Promise<Circle> {
  const ways = waysToHold('role', [], membershipRoles(graph)).map((way) => ({ ...way, scope_type: { $gte: '' } }));
  const holders = new Map(users.map((user) => [subjectKey(user), user]));
  let memberships: MatchingGrant[] = [];
  for (let level = [...holders.values()], depth = 0; level.length > 0; depth++) {
    assertWithin('chainDepth', depth, 'This chain of groups');
    const rows = await loadMatchingGrants(context, ways, level);
    memberships = memberships.concat(rows);
    level = distinctSubjects(rows.flatMap((row) => placeOfGrant(row) ?? [])).filter(
      (group) => !holders.has(subjectKey(group)),
    );
    for (const group of level) holders.set(subjectKey(group), group);
    assertWithin('ids', holders.size - users.length, 'The list of their groups');
  }
  const byGroup = groupBy(memberships, (row) => subjectKeyInRow('scope', row as TypeAndId<'scope'>));
  const membersOf = new Map(
    Array.from(byGroup, ([group, rows]) => [group, rows.map((row) => subjectInRow('holder', row))]),
  );
  return { users, holders: [...holders.values()], withMembers: following(membersOf) };
}

function following(membersOf: ReadonlyMap<string, Identity[]>): WithMembers {
  return (some) => {
    const reached = new Map(some.map((subject) => [subjectKey(subject), subject]));
    for (const key of reached.keys())
      for (const member of membersOf.get(key) ?? []) reached.set(subjectKey(member), member);
    return reached;
  };
}
