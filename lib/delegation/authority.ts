import type { Context } from '../core/db/context';
import { refusal } from '../core/errors';
import { loadByIds, ONLY_ID } from '../core/subjects/load-documents';
import { type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { restrictingIds } from '../policies/negated-ids';
import { baseRoleOf } from '../roles/guests';
import {
  type Granted,
  loadGraph,
  makesMember,
  resolveGrants,
  resolveRoles,
  type RoleContents,
  type RoleGraph,
} from '../roles/resolution/inheritance';
import { loadEffectiveGrants } from '../roles/resolution/load-grants';
import {
  ADMINISTRATOR,
  BUILT_IN,
  endOfGrant,
  type GrantKind,
  type GrantRow,
  type PermissionRow,
  placeOfGrant,
  ROLE_LIST,
  type RoleRow,
} from '../roles/rows';
import type { Objection } from './objections';
import { writeTime } from './write-time';

type Held = Granted & Pick<GrantRow, 'expires_at' | 'scope_type' | 'scope_id'>;

const LASTING_ADMINISTRATOR = 'an administrator whose role does not expire';

/**
 * Decides what one user may give, take and edit, from her grants and the roles as they were when it was loaded.
 *
 * An editor until June may make someone else an editor until June, but not until July, and may not make anyone a chief.
 * In general, nobody may hand out more than she holds, or for longer, or arrange to keep something after it is revoked.
 * The exception is a permanent administrator, who may change nearly anything.
 *
 * Each `objection…` method returns the reason why she may not make a change, or `undefined` if she may.
 */
export class Authority {
  readonly user: Ref;
  /** The shared roles. */
  readonly graph: RoleGraph;
  /** The roles that she holds, among them places' own. */
  readonly #heldRoles: RoleGraph<RoleContents>;
  /** When each of her roles and permissions expires. If she has several grants of one, the latest expiry counts. */
  readonly #ends = { role: new Map<string, number>(), permission: new Map<string, number>() };
  /** All her roles, including those that she holds only in one place, such as a team. */
  readonly #rolesAnywhere: ReadonlySet<string>;
  #restricting: ReadonlySet<string> | undefined;

  /** When her membership of each group expires, by the group's subject key. */
  readonly #groups: ReadonlyMap<string, number>;
  readonly #granted: readonly Held[];

  /**
   * @param granted Her own grants and those of her groups. A group's grant expires no later than her membership.
   * @param place A place, such as a team, whose grants count as well as her global ones.
   */
  constructor(
    user: Ref,
    graph: RoleGraph,
    heldRoles: RoleGraph<RoleContents>,
    granted: readonly Held[],
    groups: ReadonlyMap<string, number>,
    place?: Identity,
  ) {
    this.#groups = groups;
    this.#granted = granted;
    this.user = user;
    this.graph = graph;
    this.#heldRoles = heldRoles;
    const held = [{ role: baseRoleOf(user.model), expires_at: null, scope_type: null, scope_id: null }, ...granted];
    this.#rolesAnywhere = resolveGrants(heldRoles, held).roles;
    for (const grant of held) {
      const scope = placeOfGrant(grant);
      if (scope && (!place || subjectKey(scope) !== subjectKey(place))) continue;
      const { roles, permissions } = resolveGrants(heldRoles, [grant]);
      this.#hold('role', roles, endOfGrant(grant));
      this.#hold('permission', permissions, endOfGrant(grant));
    }
  }

  /** Returns her authority in one place, such as a team, where her grants in that place count too. */
  within(place: Identity): Authority {
    return new Authority(this.user, this.graph, this.#heldRoles, this.#granted, this.#groups, place);
  }

  get isAdministrator(): boolean {
    return this.#ends.role.has(ADMINISTRATOR);
  }

  /** Whether she is a permanent administrator: one whose role has no expiry. */
  get isLastingAdministrator(): boolean {
    return this.#ends.role.get(ADMINISTRATOR) === Infinity;
  }

  holdsSomewhere(role: string): boolean {
    return this.#rolesAnywhere.has(role);
  }

  holds(kind: GrantKind, id: string): boolean {
    return this.#endOf(kind, id) !== undefined;
  }

  /** Nobody may change her own grants, or those of a group that she is in. */
  objectionToChangeGrantsOf(holder: Identity): Objection {
    const isOwn = subjectKey(holder) === this.user.key || this.#groups.has(subjectKey(holder));
    return isOwn ? 'You cannot change your own grants. Ask someone else.' : undefined;
  }

  /**
   * Only a member of the group or a permanent administrator may remove a member. He would lose all that the group
   * holds, and she may take away only what she holds herself.
   */
  objectionToTakeMembership(role: string, group: Identity | null): Objection {
    if (!group || !makesMember(this.graph, role) || this.isLastingAdministrator) return undefined;
    return this.#groups.has(subjectKey(group))
      ? undefined
      : 'This role makes a member of a group that you are not in yourself.';
  }

  /**
   * Only a permanent administrator, or a member who stays at least as long, may add a member to a group. The new member
   * gains all that the group holds.
   */
  objectionToGiveMembership(role: string, group: Identity | null, until: Date | null): Objection {
    if (!group || !makesMember(this.graph, role) || this.isLastingAdministrator) return undefined;
    const end = this.#groups.get(subjectKey(group));
    if (end === undefined || (until?.getTime() ?? Infinity) <= end) return this.objectionToTakeMembership(role, group);
    return `You are in that group until ${writeTime(new Date(end))}, and cannot make a member for longer.`;
  }

  /**
   * Only a permanent administrator may delete a role that makes its holders members of groups, or add or remove it as a
   * parent of another role. Those holders would gain or lose all that their groups hold.
   */
  objectionToChangeMemberships({ _id, name }: PermissionRow): Objection {
    if (!makesMember(this.graph, _id) || this.isLastingAdministrator) return undefined;
    return `“${name}” makes its holders members of groups, so only ${LASTING_ADMINISTRATOR} can make that change.`;
  }

  /** A user may give or take away only a role or a permission that she holds herself. */
  objectionUnlessHeld(kind: GrantKind, { _id, name }: PermissionRow): Objection {
    return this.holds(kind, _id) ? undefined : `You do not hold the ${kind} “${name}” yourself.`;
  }

  /**
   * A user may hand out a role or a permission only for as long as she holds it herself.
   * @param until `null` for no expiry, as when it is added to a role.
   */
  objectionToHandOut(kind: GrantKind, row: PermissionRow, until: Date | null = null): Objection {
    const end = this.#endOf(kind, row._id);
    if (end === undefined || (until?.getTime() ?? Infinity) <= end) return this.objectionUnlessHeld(kind, row);
    return `You hold “${row.name}” until ${writeTime(new Date(end))}, and cannot hand it out for longer.`;
  }

  /**
   * Only a permanent administrator may transfer things to herself. Anyone else would keep them after losing the
   * permission to transfer.
   */
  objectionToTransferTo(owner: Identity): Objection {
    return this.isLastingAdministrator || subjectKey(owner) !== this.user.key
      ? undefined
      : 'You cannot transfer things to yourself. Ask someone else.';
  }

  /** Only a permanent administrator may remove another one, or give his role an expiry. */
  objectionToEndLastingAdministrator(): Objection {
    return this.isLastingAdministrator ? undefined : `Only ${LASTING_ADMINISTRATOR} can end that of another.`;
  }

  /** A role's `membership`, `places` and `keepOne` bind everyone who holds it or hands it out. */
  objectionToChangeSettings(): Objection {
    return this.isLastingAdministrator ? undefined : `Only ${LASTING_ADMINISTRATOR} can change that about a role.`;
  }

  /** Checks that she may rename a role or a permission. Every other change to a role has to pass this check too. */
  objectionToEdit(kind: GrantKind, row: PermissionRow): Objection {
    if (kind === 'role' && this.graph.get(row._id)?.defined)
      return `“${row.name}” is defined in the application’s code, and is read-only here.`;
    if (this.isLastingAdministrator) return undefined;
    // With a new name, a permission that she holds could pass a check `by: 'name'` that is meant for another.
    if (kind === 'permission') return `Only ${LASTING_ADMINISTRATOR} can rename a permission.`;
    if (BUILT_IN.has(row._id)) return `“${row.name}” is built in, so only ${LASTING_ADMINISTRATOR} can change it.`;
    return this.#objectionToChangeBuiltIn(kind, row) ?? this.#objectionUnlessCovered(row);
  }

  /**
   * Checks that she may add to a role, change its parents or delete it. Only a permanent administrator may do that to a
   * role of her own. Anyone else could copy a permission into it from a role that she is about to lose, or get rid of
   * `banned`.
   */
  objectionToReshape(role: PermissionRow): Objection {
    const isOwn = !this.isLastingAdministrator && this.#rolesAnywhere.has(role._id);
    const own = `You hold “${role.name}” yourself, so only ${LASTING_ADMINISTRATOR} can make that change to it.`;
    return this.objectionToEdit('role', role) ?? (isOwn ? own : undefined);
  }

  /**
   * Checks that she may remove a permission from a role. Removing one that restricts, such as `muted`, gives access, so
   * it is checked like adding one.
   */
  objectionToTakeFrom(role: PermissionRow, permission: string): Objection {
    return this.#restricts(permission) ? this.objectionToReshape(role) : this.objectionToEdit('role', role);
  }

  objectionToDelete(kind: GrantKind, row: PermissionRow): Objection {
    if (kind === 'role' && BUILT_IN.has(row._id)) return `“${row.name}” is built in, and cannot be deleted.`;
    const uses = (role: RoleRow): boolean => role[ROLE_LIST[kind]].includes(row._id);
    const defined = [...this.graph.values()].find((role) => role.defined && uses(role));
    const needed = defined && `“${row.name}” is part of “${defined.name}”, which is defined in the application’s code.`;
    const first =
      kind === 'role'
        ? (this.objectionToReshape(row) ?? this.objectionToChangeMemberships(row))
        : this.#objectionToDeletePermission(row);
    return first ?? needed ?? this.#objectionToChangeBuiltIn(kind, row) ?? this.#objectionToTakeFromAllRoles(kind, row);
  }

  #objectionToDeletePermission(row: PermissionRow): Objection {
    return this.#restricts(row._id) && !this.isLastingAdministrator
      ? `“${row.name}” restricts those who have it, so only ${LASTING_ADMINISTRATOR} can delete it.`
      : this.objectionUnlessHeld('permission', row);
  }

  /**
   * Whether a policy uses this permission inside `rule.not()`, as with `muted`. Losing such a permission gives access.
   */
  #restricts(permission: string): boolean {
    return (this.#restricting ??= restrictingIds(this.user.model.db).permission).has(permission);
  }

  /**
   * Deleting a role or a permission removes it from every role that has it, so she must be allowed to edit them all.
   */
  #objectionToTakeFromAllRoles(kind: GrantKind, { _id, name }: PermissionRow): Objection {
    if (this.isLastingAdministrator) return undefined;
    const locked = [...this.graph.values()].find(
      (role) => resolveRoles(this.graph, [role._id])[`${kind}s`].has(_id) && this.objectionToEdit('role', role),
    );
    return locked && `“${name}” is part of “${locked.name}”, which you cannot change.`;
  }

  /** She must hold the role itself, or else hold with no expiry every permission and every other role that it gives. */
  #objectionUnlessCovered({ _id, name }: PermissionRow): Objection {
    if (this.#ends.role.has(_id)) return undefined;
    const { roles, permissions } = resolveRoles(this.graph, [_id]);
    const isCovered =
      [...roles].every((id) => id === _id || this.#endOf('role', id) === Infinity) &&
      [...permissions].every((id) => this.#endOf('permission', id) === Infinity);
    return isCovered ? undefined : `“${name}” gives more than you hold for good yourself.`;
  }

  /**
   * Only a permanent administrator may change what a built-in role has or inherits, since that affects every user or
   * every guest.
   */
  #objectionToChangeBuiltIn(kind: GrantKind, { _id, name }: PermissionRow): Objection {
    if (this.isLastingAdministrator) return undefined;
    const isPart = [...BUILT_IN.keys()].some((role) => resolveRoles(this.graph, [role])[`${kind}s`].has(_id));
    return isPart ? `“${name}” is part of a built-in role, which only ${LASTING_ADMINISTRATOR} can change.` : undefined;
  }

  /**
   * When her role or permission expires: `Infinity` for never, and `undefined` if she does not hold it. An
   * administrator holds everything for as long as she is one.
   */
  #endOf(kind: GrantKind, id: string): number | undefined {
    const ends = [this.#ends[kind].get(id), this.#ends.role.get(ADMINISTRATOR)].filter((end) => end !== undefined);
    return ends.length > 0 ? Math.max(...ends) : undefined;
  }

  #hold(kind: GrantKind, ids: Iterable<string>, end: number): void {
    for (const id of ids) this.#ends[kind].set(id, Math.max(end, this.#ends[kind].get(id) ?? end));
  }
}

/**
 * Loads a user's grants and all the roles. It refuses a user whom the application's query hooks hide, such as a
 * deactivated one who is still signed in as a `ref()`.
 */
export async function loadAuthority(context: Context, user: Ref): Promise<Authority> {
  if ((await loadByIds(context, user.model, [user.id], ONLY_ID)).size === 0) throw refusal(user);
  const held = await (await loadEffectiveGrants(context, user, true)).including(context);
  const groups = new Map(held.groups.map((group) => [subjectKey(group), group.end]));
  const graph = await loadGraph(context);
  return new Authority(user, graph, new Map([...held.graph, ...graph]), held.grants, groups);
}
