// `holder.removeGrants({ within })`: a member leaves a place, or is removed from it.

import { assertNoActor } from '../core/actor';
import { type Context, contextOf } from '../core/db/context';
import { refusal } from '../core/errors';
import { readSubject, readSubjectOption } from '../core/subjects/read-subjects';
import type { Identity, Ref, Subject } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { isAmong, thoseWithin } from '../core/subjects/within';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { unique } from '../core/values';
import { readGrantCause } from '../roles/causes';
import { CAUSE_OPTIONS, type GrantCall, type PlaceOptions, type Plan, takingOf, takingsOf } from '../roles/grants';
import { assertNoneIsLast } from '../roles/keep-one';
import { loadRolesWithParents, type RoleGraph } from '../roles/resolution/inheritance';
import { endOfGrant, type GrantRow, grants, placeOfGrant, placeOfRole } from '../roles/rows';
import { carryOut, WHAT } from './grant-calls';
import { asGranters, type Granter } from './granter';
import { assertNoObjection } from './objections';
import { isRestricting } from './restrictions';

/** The place that a holder leaves, and who removes him and why. */
export interface RemoveGrantsOptions extends Omit<PlaceOptions, 'in'> {
  /** Only his grants in this place and within it. Everywhere when left out. */
  within?: Subject;
}

type Leaving = Plan & { rows: GrantRow[] };

/** A holder's grants in a place and within it, and those of that place's own roles wherever they are by now. */
async function grantsWithin(
  context: Context,
  holder: Ref,
  within: Ref | undefined,
): Promise<{ rows: GrantRow[]; graph: RoleGraph }> {
  const found = new Map<string, GrantRow>();
  const $match = { ...typeAndId('holder', holder), ...(within && { scope_type: { $ne: null } }) };
  for await (const batch of grants.stream(context, [{ $match }]))
    for (const row of batch) found.set(String(row._id), row);
  const all = [...found.values()];
  const graph = await loadRolesWithParents(context, unique(all.flatMap(({ role }) => role ?? [])));
  if (!within) return { rows: all, graph };
  const placed = all.flatMap((row) =>
    [placeOfGrant(row), placeOfRole(graph.get(row.role ?? ''))].flatMap((place) => (place ? { row, place } : [])),
  );
  return {
    rows: unique((await thoseWithin(context, within, placed, ({ place }) => place)).map(({ row }) => row)),
    graph,
  };
}

/**
 * The grants that go, expired ones too. Those that restrict him stay.
 * @param isOwnWish If someone else removes him, what another tenant has done to his team does not keep him in it.
 */
async function planLeaving(
  call: Omit<GrantCall, 'graph'>,
  within: Ref | undefined,
  isOwnWish: boolean,
): Promise<Leaving> {
  const { context, holder } = call;
  const { rows: all, graph } = await grantsWithin(context, holder, within);
  const rows: GrantRow[] = [];
  for (const row of all) {
    const stays =
      endOfGrant(row) > Date.now() &&
      (await isRestricting(context, graph, takingOf(row), isOwnWish ? undefined : within));
    if (!stays) rows.push(row);
  }
  return { ...call, graph, rows, changes: takingsOf(graph, rows) };
}

/** She may always leave. To remove someone else she needs `removeMember`, and the right to take his roles there. */
async function judgeLeaving(granter: Granter, { holder, graph, rows }: Leaving, place: Ref): Promise<void> {
  granter.assertWithinLimits(place);
  if (holder.key === granter.user.key) return;
  if (!(await granter.mayRemoveMembersOf(place)))
    throw refusal(granter.user, { action: 'removeMember', model: place.type });
  for (const row of rows) {
    const role = graph.get(row.role ?? '');
    if (role && endOfGrant(row) > Date.now() && isAmong(place, [placeOfGrant(row) as Identity]))
      assertNoObjection(await granter.objectionToGrant(role, place, 'now'));
  }
}

export async function removeGrantsOf(who: unknown, options?: RemoveGrantsOptions): Promise<number> {
  const checked = checkOptions('removeGrants()', options, { ...CAUSE_OPTIONS, within: anything });
  const [holder, within, cause] = [
    readSubject(who, 'holder'),
    readSubjectOption(checked, 'within'),
    readGrantCause(checked),
  ];
  if (!within) assertNoActor('removeGrants() without "within"');
  const context = contextOf([holder, within, cause.by], checked);
  return asGranters(WHAT, context, async (granters) => {
    const plan = await planLeaving(
      { context, holder, cause },
      within,
      granters.some(({ user }) => user.key === holder.key),
    );
    if (within) for (const granter of granters) await judgeLeaving(granter, plan, within);
    await assertNoneIsLast(context, plan.graph, plan.rows);
    return carryOut(granters, plan);
  });
}
