// `addRole()` and the other calls that change a holder's grants. Under an actor, all the changes of one call are judged
// before the first is made, and each gets its entry in the activity.

import { originOfCall, recorded } from '../activity/record';
import { actorsFor, assertNoActor } from '../core/actor';
import { contextOf } from '../core/db/context';
import { refusal } from '../core/errors';
import { readSubject } from '../core/subjects/read-subjects';
import type { Identity, Ref, Subject } from '../core/subjects/refs';
import { typeAndId } from '../core/subjects/row-fields';
import { isAmong, readWithin, thoseWithin } from '../core/subjects/within';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { unique } from '../core/values';
import { readGrantCause } from '../roles/causes';
import {
  CAUSE_OPTIONS,
  changeGrant,
  filterOfChange,
  type GrantCall,
  type GrantChange,
  type PlaceOptions,
  type Plan,
  takingOf,
  takingsOf,
} from '../roles/grants';
import { assertNoneIsLast } from '../roles/keep-one';
import { loadRolesWithParents, makesMember } from '../roles/resolution/inheritance';
import {
  endOfGrant,
  type GrantRow,
  grants,
  newRole,
  type PermissionRow,
  permissions,
  placeOfGrant,
} from '../roles/rows';
import { asGranters, causeFor, type Granter } from './granter';
import { entryFor, objectionToGive, objectionToTake } from './grants';
import { endAdministrator, endsAdministrator } from './last-administrator';
import { assertNoObjection, type Objection } from './objections';
import { isRestricting } from './restrictions';

const WHAT = 'A change of a role or a permission that someone holds';

const timeOf = (end: GrantChange['end']): number => (end === 'now' ? -Infinity : (end?.getTime() ?? Infinity));

/** The role or the permission of a change. One that has been deleted is known by its id. */
async function itemOf({ context, graph }: GrantCall, { kind, id }: GrantChange): Promise<PermissionRow> {
  return (kind === 'role' ? graph.get(id) : await permissions.findOne(context, { _id: id })) ?? { _id: id, name: id };
}

/** What the place's policy asks or, for a global grant or a direct permission, the admin pages. */
async function objectionOfRules(granter: Granter, call: GrantCall, change: GrantChange): Promise<Objection> {
  const { kind, id, place, end } = change;
  if (kind === 'role' && place) {
    if (end !== 'now' && granter.isHerGroup(call.holder) && makesMember(call.graph, id))
      return 'You cannot make a group that you are in a member. Ask someone else.';
    return granter.objectionToGrant(call.graph.get(id) ?? newRole(id), place, end);
  }
  const [user, item] = [await granter.onPages('users'), await itemOf(call, change)];
  return (
    user.authority.objectionToChangeGrantsOf(call.holder) ??
    (end === 'now' ? objectionToTake(user, kind, item, place) : objectionToGive(user, kind, item, place, end))
  );
}

/** She may give up what she holds, but not a ban. She may give herself only what she has already, as to step down. */
async function objectionAboutHerself(granter: Granter, call: GrantCall, change: GrantChange): Promise<Objection> {
  const { context, holder, graph } = call;
  const { kind, id, place, end } = change;
  const row = await grants.findOne(context, filterOfChange(holder, change));
  const [present, wanted] = [row ? endOfGrant(row) : -Infinity, timeOf(end)];
  if (wanted <= present) {
    const isLifted = wanted < present && present > Date.now() && (await isRestricting(context, graph, change));
    return isLifted ? 'This restricts you, so you cannot end it yourself.' : undefined;
  }
  if (kind === 'role' && granter.holdsRole(id, place, end)) return objectionOfRules(granter, call, change);
  return `You cannot give yourself a ${kind}. Ask someone else.`;
}

async function judgePlan(granter: Granter, plan: Plan): Promise<void> {
  const objectionTo = plan.holder.key === granter.user.key ? objectionAboutHerself : objectionOfRules;
  for (const change of plan.changes) {
    granter.assertWithinLimits(change.place);
    assertNoObjection(await objectionTo(granter, plan, change));
  }
}

/** Makes the changes in turn, and tells how many of them changed anything. */
async function carryOut(granters: readonly Granter[], plan: Plan): Promise<number> {
  const call = { ...plan, cause: causeFor(granters, plan.cause) };
  const origin = originOfCall(call.context, call.cause.by);
  let changed = 0;
  for (const change of plan.changes) {
    const user = endsAdministrator(change) ? await granters.at(-1)?.asSignedIn() : undefined;
    const make = (): Promise<boolean> => (user ? endAdministrator(user, call, change) : changeGrant(call, change));
    if (await (origin ? recorded(origin, entryFor(call.holder, await itemOf(call, change), change), make) : make()))
      changed++;
  }
  return changed;
}

/** Judges, records and makes the changes of a plan. Resolves to whether anything changed. */
export async function changeGrants(planning: () => Promise<Plan>): Promise<boolean> {
  // Before anything is read, so that a call with no actor gets that error first.
  actorsFor(WHAT);
  const plan = await planning();
  return asGranters(WHAT, plan.context, async (granters) => {
    for (const granter of granters) await judgePlan(granter, plan);
    return (await carryOut(granters, plan)) > 0;
  });
}

/** The place that a holder leaves, and who removes him and why. */
export interface RemoveGrantsOptions extends Omit<PlaceOptions, 'in'> {
  /** Only his grants in this place and within it. Everywhere when left out. */
  within?: Subject;
}

/** A holder's grants in a place and within it, expired ones too. Those that restrict him are left out. */
async function planLeaving(
  call: Omit<GrantCall, 'graph'>,
  within: Ref | undefined,
): Promise<Plan & { rows: GrantRow[] }> {
  const { context, holder } = call;
  const found = new Map<string, GrantRow>();
  const $match = { ...typeAndId('holder', holder), ...(within && { scope_type: { $ne: null } }) };
  for await (const batch of grants.stream(context, [{ $match }])) {
    const placeOf = (row: GrantRow): Identity => placeOfGrant(row) as Identity;
    for (const row of within ? await thoseWithin(context, within, batch, placeOf) : batch)
      found.set(String(row._id), row);
  }
  const graph = await loadRolesWithParents(context, unique([...found.values()].flatMap(({ role }) => role ?? [])));
  const rows: GrantRow[] = [];
  for (const row of found.values())
    if (endOfGrant(row) <= Date.now() || !(await isRestricting(context, graph, takingOf(row)))) rows.push(row);
  return { ...call, graph, rows, changes: takingsOf(graph, rows) };
}

/** She may always leave. To remove someone else she needs `removeMember`, and the right to take his roles there. */
async function judgeLeaving(
  granter: Granter,
  { holder, graph, rows }: Plan & { rows: GrantRow[] },
  place: Ref,
): Promise<void> {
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
  const [holder, within, cause] = [readSubject(who, 'holder'), readWithin(checked), readGrantCause(checked)];
  if (!within) assertNoActor('removeGrants() without "within"');
  const context = contextOf([holder, within, cause.by], checked);
  return asGranters(WHAT, context, async (granters) => {
    const plan = await planLeaving({ context, holder, cause }, within);
    if (within) for (const granter of granters) await judgeLeaving(granter, plan, within);
    await assertNoneIsLast(context, plan.graph, plan.rows);
    return carryOut(granters, plan);
  });
}
