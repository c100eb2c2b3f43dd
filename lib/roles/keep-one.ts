// A role with `keepOne`: a place that has a holder with no expiry keeps one. A role that inherits it counts as it, both
// when it is taken and as a successor. `end-grant.ts` says why no race gets round that.

import { asLibrary } from '../core/actor';
import type { Context } from '../core/db/context';
import type { Update } from '../core/db/table';
import { TiesError } from '../core/errors';
import { findModel } from '../core/mongoose/models';
import { loadById, ONLY_ID } from '../core/subjects/load-documents';
import type { Identity } from '../core/subjects/refs';
import { matchSubjects } from '../core/subjects/row-fields';
import type { Filter } from '../core/values';
import { endGrant, type Ending, secureSuccessor, successorsOf } from './end-grant';
import { loadGraph, resolveGrants, type RoleGraph, rolesGiving } from './resolution/inheritance';
import { filterOfGrant, granting, type GrantRow, grants, placedIn, placeOfGrant, type RoleRow } from './rows';

/** How long a holder whose document is being deleted does not count as a successor. */
const DELETING_FOR_MS = 60_000;

/** The roles with `keepOne` that a role gives. */
export function keptRolesIn(graph: RoleGraph, role: string | null): RoleRow[] {
  const given = [...resolveGrants(graph, [{ role }]).roles];
  return given.flatMap((id) => graph.get(id) ?? []).filter(({ keep_one }) => keep_one);
}

/** A holder whom the application's hooks hide, as after a soft delete, cannot take over. */
export async function isStillThere(context: Context, { type, id }: Identity): Promise<boolean> {
  const model = findModel(context.connection, type);
  return !model || Boolean(await asLibrary(() => loadById(context, model, id, ONLY_ID)));
}

/** The grants that give a role in exactly one place. */
function grantsGiving(graph: RoleGraph, role: string, place: Identity | null): Filter {
  return { ...granting('role', { $in: rolesGiving(graph, 'role', [role]) }), ...placedIn(place) };
}

function lastHolder({ name }: RoleRow, place: Identity | null): TiesError {
  const where = place ? ` in this ${place.type}` : '';
  return new TiesError('LAST_HOLDER', `This is the last holder of “${name}”${where}. Give it to someone else first.`);
}

/**
 * The error for a grant with no expiry that has to stay, if it has.
 * @param hasOne Looks for a successor, and may secure her.
 * @param going Grants that end together with this one.
 * @param given Roles that its holder gets for good in the same call.
 */
async function refusalToEnd(
  context: Context,
  graph: RoleGraph,
  leaving: GrantRow,
  hasOne: typeof secureSuccessor,
  going: readonly GrantRow[] = [],
  given: readonly string[] = [],
): Promise<Error | undefined> {
  const place = placeOfGrant(leaving);
  for (const kept of keptRolesIn(graph, leaving.role)) {
    if (given.some((role) => keptRolesIn(graph, role).includes(kept))) continue;
    const $nor = [{ _id: { $in: going.map(({ _id }) => _id) } }];
    const filter = { ...grantsGiving(graph, kept._id, place), $nor };
    if (!(await hasOne(context, { filter, canAct: (holder) => isStillThere(context, holder) }, leaving)))
      return lastHolder(kept, place);
  }
  return undefined;
}

/** As {@link endGrant}, for a role that gives one with `keepOne`. */
export async function endKeepingOne(ending: Omit<Ending, 'secure'>): Promise<boolean> {
  const { context } = ending;
  const graph = await loadGraph(context);
  return endGrant({ ...ending, secure: (leaving) => refusalToEnd(context, graph, leaving, secureSuccessor) });
}

const findSuccessor: typeof secureSuccessor = async (context, successors, leaving) => {
  const found = successorsOf(context, successors, leaving);
  const { done } = await found.next();
  await found.return(undefined);
  return !done;
};

/** Throws if one of some grants has to stay, so that a call which ends several is refused before the first. */
export async function assertNoneIsLast(
  context: Context,
  graph: RoleGraph,
  going: readonly GrantRow[],
  given: readonly string[] = [],
): Promise<void> {
  const lasting = going.filter((row) => row.expires_at === null && keptRolesIn(graph, row.role).length > 0);
  if (lasting.length === 0) return;
  const all = await loadGraph(context);
  for (const row of lasting) {
    const refusal = await refusalToEnd(context, all, row, findSuccessor, lasting, given);
    if (refusal) throw refusal;
  }
}

/**
 * Throws if deleting some holders would leave a place without one. Their grants go only after the delete, so they are
 * marked first. Of two last holders who are deleted at once, at least one then sees the other's mark.
 */
export async function assertHoldersMayGo(context: Context, holders: readonly Identity[]): Promise<void> {
  const graph = await loadGraph(context);
  const $in = [...graph.keys()].filter((role) => keptRolesIn(graph, role).length > 0);
  if ($in.length === 0) return;
  const filter = matchSubjects('holder', holders, { ...granting('role', { $in }), expires_at: null });
  const rows = await grants.find(context, filter);
  const changeAll = (update: Update): Promise<unknown> =>
    grants.changeEach(
      context,
      rows.map((row) => ({ filter: filterOfGrant(row), update })),
    );
  await changeAll({ $set: { deleting_until: new Date(Date.now() + DELETING_FOR_MS) } });
  for (const row of rows) {
    const refusal = await refusalToEnd(context, graph, row, secureSuccessor);
    if (!refusal) continue;
    await changeAll({ $unset: { deleting_until: true } });
    throw refusal;
  }
}
