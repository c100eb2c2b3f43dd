// A user in a team in a department would cost three aggregations in turn. Once her groups and their roles are hinted,
// two plain `find`s read the same rows side by side.

import type { Context } from '../../core/db/context';
import { Hints, Trail } from '../../core/reading-ahead/hints';
import { LevelsAhead } from '../../core/reading-ahead/levels';
import { type KeyedRead, readTogether } from '../../core/reading-ahead/together';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import { matchSubjects, subjectKeyInRow, type TypeAndId } from '../../core/subjects/row-fields';
import { grants, roles, toGraph } from '../rows';
import { GROUP_FIELDS, groupOf, type LoadedGrant } from './groups';
import type { RoleContents, RoleGraph } from './inheritance';

const GROUPS = new Trail('groups');
const ROLES = new Hints<string[]>('roles');

/** The ids of some roles and of all that they inherit, whether or not such roles exist. */
function withInherited(rolesById: ReadonlyMap<string, RoleContents | undefined>, ids: (string | null)[]): string[] {
  const reached = new Set(ids.filter((id) => id !== null));
  for (const id of reached) for (const parent of rolesById.get(id)?.inherits ?? []) reached.add(parent);
  return [...reached];
}

/** Serves one load of one user's grants. */
export class GrantsAhead {
  readonly #context: Context;
  readonly #baseRole: string;
  readonly #cachedRoles: () => Promise<RoleGraph> | undefined;
  readonly #levels: LevelsAhead<LoadedGrant>;
  /** Every role that was asked for, with `undefined` for one that has no row. */
  readonly #roles = new Map<string, RoleContents | undefined>();
  readonly #neededRoles = new Set<string>();

  /** @param cachedRoles Gives every shared role, if `roleCacheMs` applies. No role is read then. */
  constructor(context: Context, baseRole: string, cachedRoles: () => Promise<RoleGraph> | undefined) {
    [this.#context, this.#baseRole, this.#cachedRoles] = [context, baseRole, cachedRoles];
    this.#levels = new LevelsAhead<LoadedGrant>(context, {
      name: 'grants by holder',
      trail: GROUPS,
      find: (holders, limit) =>
        grants.find(context, matchSubjects('holder', holders), { projection: GROUP_FIELDS, limit }),
      keyOf: (grant) => subjectKeyInRow('holder', grant as TypeAndId<'holder'>),
      alongside: (holders) => this.#readRolesOf(holders),
    });
  }

  async #readRolesOf(holderKeys: readonly string[]): Promise<void> {
    if (await this.#cachedRoles()) return;
    const context = this.#context;
    const hinted = holderKeys.flatMap((key) => ROLES.get(context.connection, key) ?? []);
    const wanted = new Map([this.#baseRole, ...hinted].filter((id) => !this.#roles.has(id)).map((id) => [id, id]));
    if (wanted.size === 0) return;
    const byId: KeyedRead<string, RoleContents> = {
      name: 'roles by id',
      find: ($in) => roles.find(context, { _id: { $in } }),
      keyOf: ({ _id }) => _id,
    };
    const rows = await readTogether(context, byId, wanted, wanted.size);
    if (!rows) return;
    for (const id of wanted.keys()) this.#roles.set(id, undefined);
    for (const { key, row } of rows) this.#roles.set(key, row);
  }

  /** All the grants of one level of holders, with the roles that they reach. `undefined` if any of that is not here. */
  async load(
    level: readonly Identity[],
  ): Promise<{ grants: LoadedGrant[]; graph: RoleGraph<RoleContents> } | undefined> {
    const rows = await this.#levels.rowsOf(level);
    if (!rows) return undefined;
    const cached = await this.#cachedRoles();
    if (cached) return { grants: rows, graph: cached };
    const reached = withInherited(this.#roles, [this.#baseRole, ...rows.map(({ role }) => role)]);
    for (const id of reached) this.#neededRoles.add(id);
    if (!reached.every((id) => this.#roles.has(id))) return undefined;
    return { grants: rows, graph: toGraph(reached.flatMap((id) => this.#roles.get(id) ?? [])) };
  }

  /**
   * Notes the groups and the roles of each holder.
   * @param byHolder The grants of the user and of each of her groups, by subject key.
   * @param crowded These are left out, since their grants are too many to read.
   */
  remember(
    byHolder: ReadonlyMap<string, readonly LoadedGrant[]>,
    graph: RoleGraph<RoleContents>,
    crowded: readonly Identity[],
  ): void {
    const wereRolesRight =
      this.#roles.size === this.#neededRoles.size && [...this.#neededRoles].every((id) => this.#roles.has(id));
    if (wereRolesRight && crowded.length === 0 && this.#levels.wasRightAbout(byHolder.size)) return;
    const skipped = new Set(crowded.map(subjectKey));
    const groupsOf = new Map<string, Identity[]>();
    let rowCount = 0;
    for (const [key, all] of byHolder) {
      const own = skipped.has(key) ? [] : all;
      const groups = own.flatMap((grant) => groupOf(graph, grant) ?? []);
      const ids = withInherited(
        graph,
        own.map(({ role }) => role),
      );
      groupsOf.set(
        key,
        groups.filter((group) => !skipped.has(subjectKey(group))),
      );
      ROLES.set(this.#context.connection, key, ids.length > 0 ? ids : undefined);
      rowCount += own.length;
    }
    this.#levels.remember(groupsOf, rowCount);
  }

  /** For a user who has no group. She is best served by the one aggregation. */
  forget(user: Identity): void {
    GROUPS.note(this.#context.connection, subjectKey(user), []);
  }
}
