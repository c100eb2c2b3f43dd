import type { Context } from '../../core/db/context';
import { fieldError } from '../../core/errors';
import { shared } from '../../core/shared-state';
import { describeValue } from '../../core/values';
import {
  ADMINISTRATOR,
  ANONYMOUS,
  AUTHENTICATED,
  type GrantKind,
  ROLE_LIST,
  type RoleRow,
  roles,
  SHARED_ROLES,
  toGraph,
} from '../rows';

/** Roles by id. */
export type RoleGraph<Role = RoleRow> = ReadonlyMap<string, Role>;

export type RoleContents = Pick<RoleRow, '_id' | 'permissions' | 'inherits' | 'membership' | 'place_type' | 'place_id'>;

/** Some roles with every role that they inherit, and the permissions of them all. */
export interface Resolved {
  roles: ReadonlySet<string>;
  permissions: ReadonlySet<string>;
}

/** Every role but the places' own. */
export async function loadGraph(context: Context): Promise<Map<string, RoleRow>> {
  return toGraph(await roles.find(context, SHARED_ROLES, { sort: { _id: 1 } }));
}

/** At least these roles, if they exist, and all that they inherit. */
export async function loadRolesWithParents(context: Context, ids: readonly string[]): Promise<RoleGraph> {
  if (ids.length === 0) return toGraph([]);
  const $graphLookup = {
    from: roles.name,
    startWith: '$inherits',
    connectFromField: 'inherits',
    connectToField: '_id',
    as: 'parents',
  };
  const rows = await roles.aggregate<RoleRow & { parents: RoleRow[] }>(context, [
    { $match: { _id: { $in: ids } } },
    { $graphLookup },
  ]);
  return toGraph(rows.flatMap(({ parents, ...row }) => [row, ...parents]));
}

/** Every role that can be reached from these, themselves included. One that does not exist leads nowhere. */
function reachableRoles(graph: RoleGraph<RoleContents>, from: Iterable<string>): Set<string> {
  const reached = new Set([...from].filter((id) => graph.has(id)));
  for (const id of reached) {
    for (const parent of graph.get(id)?.inherits ?? []) {
      if (parent !== ADMINISTRATOR && graph.has(parent)) reached.add(parent);
    }
  }
  return reached;
}

export function resolveRoles(graph: RoleGraph<RoleContents>, held: readonly string[]): Resolved {
  const reached = reachableRoles(graph, held);
  const permissions = new Set<string>();
  for (const id of reached) for (const permission of graph.get(id)?.permissions ?? []) permissions.add(permission);
  // Inheriting from one of these two brings its permissions, but does not make a user a guest, nor the reverse.
  for (const id of [AUTHENTICATED, ANONYMOUS]) if (!held.includes(id)) reached.delete(id);
  return { roles: reached, permissions };
}

/** What one grant gives: a role, or a permission directly. */
export type Granted = Partial<Record<GrantKind, string | null>>;

/** What each combination of roles comes to. It pays where many checks share one graph, as under `roleCacheMs`. */
const resolvedByGraph = shared('resolved roles', () => new WeakMap<RoleGraph<RoleContents>, Map<string, Resolved>>());

export function resolveGrants(graph: RoleGraph<RoleContents>, held: readonly Granted[]): Resolved {
  const roleIds: string[] = [];
  const direct: string[] = [];
  for (const { role, permission } of held) {
    if (role != null) roleIds.push(role);
    if (permission != null) direct.push(permission);
  }
  const known = resolvedByGraph.get(graph) ?? new Map<string, Resolved>();
  // No id holds a `|`.
  const key = roleIds.join('|');
  const resolved = known.get(key) ?? resolveRoles(graph, roleIds);
  resolvedByGraph.set(graph, known.set(key, resolved));
  return direct.length === 0 ? resolved : { ...resolved, permissions: new Set([...resolved.permissions, ...direct]) };
}

/** The roles that give any of these roles or permissions, themselves or by inheritance. */
export function rolesGiving(graph: RoleGraph<RoleContents>, kind: GrantKind, ids: readonly string[]): string[] {
  return [...graph.keys()].filter((role) => {
    const given = resolveGrants(graph, [{ role }])[`${kind}s`];
    return ids.some((id) => given.has(id));
  });
}

/** Whether a role makes its holder a member, itself or by inheritance. */
export function makesMember(graph: RoleGraph<RoleContents>, role: string | null): boolean {
  return [...resolveGrants(graph, [{ role }]).roles].some((id) => graph.get(id)?.membership);
}

export function membershipRoles(graph: RoleGraph<RoleContents>): string[] {
  const marked = [...graph.values()].filter(({ membership }) => membership).map(({ _id }) => _id);
  return marked.length === 0 ? [] : rolesGiving(graph, 'role', marked);
}

export function unknownRole(id: string, field = 'role'): Error {
  return fieldError(
    field,
    `There is no role with the id ${describeValue(id)}.`,
    'UNKNOWN_ROLE',
    'Pass its id and not its name, or create it first.',
  );
}

export function assertInheritable(graph: RoleGraph<RoleContents>, id: string, inherits: readonly string[]): void {
  for (const parent of inherits) {
    if (parent === ADMINISTRATOR) throw fieldError('inherits', 'No role can inherit from administrator.');
    if (parent === id || reachableRoles(graph, [parent]).has(id)) {
      throw fieldError(
        'inherits',
        `${describeValue(id)} cannot inherit from ${describeValue(parent)}: that would be a cycle.`,
      );
    }
    if (!graph.has(parent)) throw unknownRole(parent, 'inherits');
  }
}

/** The other roles that have a role or a permission, themselves or by inheritance. */
export function rolesContaining(graph: RoleGraph, kind: GrantKind, id: string): RoleRow[] {
  const listers = [...graph.values()].filter((role) => role[ROLE_LIST[kind]].includes(id));
  const heirsOf = (parent: string): string[] =>
    [...graph.values()].flatMap(({ _id, inherits }) => (inherits.includes(parent) ? _id : []));
  const found = new Set(listers.map(({ _id }) => _id));
  for (const role of found) for (const heir of heirsOf(role)) found.add(heir);
  return [...graph.values()].filter(({ _id }) => found.has(_id));
}
