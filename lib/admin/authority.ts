import type { Context } from '../core/db/context';
import { fieldError, TiesError } from '../core/errors';
import type { Ref } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { type Granted, loadGraph, resolveGrants, resolveRoles, type RoleGraph } from '../roles/resolution/inheritance';
import {
  ADMINISTRATOR,
  AUTHENTICATED,
  BUILT_IN,
  endOfGrant,
  type GrantKind,
  type GrantRow,
  grants,
  type PermissionRow,
  placedIn,
  ROLE_LIST,
  type RoleRow,
  unexpired,
} from '../roles/rows';
import { writeTime } from './times';

/** A part of the admin pages. `administer_<section>` opens it. */
export type Section = 'users' | 'roles' | 'permissions';

/** Why a change is not allowed, or `undefined` if it is. A page shows it in place of the form that would be refused. */
export type Objection = string | undefined;

type Held = Granted & Pick<GrantRow, 'expires_at'>;

/** What one user may change on the admin pages, given the roles as they were when the request began. */
export class Authority {
  readonly user: Ref;
  readonly graph: RoleGraph;
  /** For each role and permission that the user holds globally, when her longest grant of it expires. */
  readonly #ends = { role: new Map<string, number>(), permission: new Map<string, number>() };

  constructor(user: Ref, graph: RoleGraph, held: readonly Held[]) {
    this.user = user;
    this.graph = graph;
    for (const grant of [{ role: AUTHENTICATED, expires_at: null }, ...held]) {
      const { roles, permissions } = resolveGrants(graph, [grant]);
      this.#hold('role', roles, endOfGrant(grant));
      this.#hold('permission', permissions, endOfGrant(grant));
    }
  }

  get isAdministrator(): boolean {
    return this.#ends.role.has(ADMINISTRATOR);
  }

  opens(section: Section): boolean {
    return this.#endOf('permission', `administer_${section}`) !== undefined;
  }

  objectionToChangeGrantsOf(holder: Ref): Objection {
    return holder.key === this.user.key ? 'You cannot change your own grants. Ask someone else.' : undefined;
  }

  /** Objects unless the user holds the role or permission herself, which every change to one needs. */
  objectionUnlessHeld(kind: GrantKind, { _id, name }: PermissionRow): Objection {
    return this.#endOf(kind, _id) === undefined ? `You do not hold the ${kind} “${name}” yourself.` : undefined;
  }

  /**
   * Objects unless the user holds the role or permission for at least as long as she would hand it out.
   * @param until `null` for no end. What is added to a role has no end.
   */
  objectionToHandOut(kind: GrantKind, row: PermissionRow, until: Date | null = null): Objection {
    const end = this.#endOf(kind, row._id);
    if (end === undefined || (until?.getTime() ?? Infinity) <= end) return this.objectionUnlessHeld(kind, row);
    return `You hold “${row.name}” until ${writeTime(new Date(end))}, and cannot hand it out for longer.`;
  }

  objectionToEdit(kind: GrantKind, row: PermissionRow): Objection {
    if (kind === 'permission') return this.objectionUnlessHeld(kind, row);
    if (this.graph.get(row._id)?.defined)
      return `“${row.name}” is defined in the application’s code, and is read-only here.`;
    if (this.isAdministrator) return undefined;
    if (BUILT_IN.has(row._id)) return `“${row.name}” is built in, so only an administrator can change it.`;
    return this.#objectionToChangeBuiltIn(kind, row) ?? this.objectionUnlessHeld(kind, row);
  }

  objectionToDelete(kind: GrantKind, row: PermissionRow): Objection {
    if (kind === 'role' && BUILT_IN.has(row._id)) return `“${row.name}” is built in, and cannot be deleted.`;
    const uses = (role: RoleRow): boolean => role[ROLE_LIST[kind]].includes(row._id);
    const defined = [...this.graph.values()].find((role) => role.defined && uses(role));
    const needed = defined && `“${row.name}” is part of “${defined.name}”, which is defined in the application’s code.`;
    return this.objectionToEdit(kind, row) ?? needed ?? this.#objectionToChangeBuiltIn(kind, row);
  }

  /** Only an administrator may change what a built-in role has, even through a role that it inherits. */
  #objectionToChangeBuiltIn(kind: GrantKind, { _id, name }: PermissionRow): Objection {
    if (this.isAdministrator) return undefined;
    const isPart = [...BUILT_IN.keys()].some((role) => resolveRoles(this.graph, [role])[`${kind}s`].has(_id));
    return isPart ? `“${name}” is part of a built-in role, which only an administrator can change.` : undefined;
  }

  #endOf(kind: GrantKind, id: string): number | undefined {
    return this.isAdministrator ? Infinity : this.#ends[kind].get(id);
  }

  #hold(kind: GrantKind, ids: Iterable<string>, end: number): void {
    for (const id of ids) this.#ends[kind].set(id, Math.max(end, this.#ends[kind].get(id) ?? end));
  }
}

/** One signed-in user's request to the admin pages. */
export interface Visit {
  context: Context;
  authority: Authority;
  /** The fields of a user that the pages show and search. */
  userFields: readonly string[];
}

export async function loadAuthority(context: Context, user: Ref): Promise<Authority> {
  const held = await grants.find(context, { ...typeAndId('holder', user), ...placedIn(null), ...unexpired() });
  return new Authority(user, await loadGraph(context), held);
}

/** @param field The form field that the objection is about, if there is one. */
export function assertNoObjection(objection: Objection, field?: string): void {
  if (objection === undefined) return;
  throw field ? fieldError(field, objection, 'FORBIDDEN') : new TiesError('FORBIDDEN', objection);
}
