// `addRole()` and the other calls that change a holder's grants. Under an actor, all the changes of one call are judged
// before the first is made, and each gets its entry in the activity.

import { originOfCall, recorded } from '../activity/record';
import type { Change } from '../activity/rows';
import { actorsFor } from '../core/actor';
import type { Identity } from '../core/subjects/refs';
import { changeGrant, filterOfChange, type GrantCall, type GrantChange, type Plan } from '../roles/grants';
import { assertNoneIsLast, keptRolesIn } from '../roles/keep-one';
import { misfitOf } from '../roles/places';
import { makesMember } from '../roles/resolution/inheritance';
import { endOfGrant, grants, newRole, type PermissionRow, permissions, placeOfRole } from '../roles/rows';
import { asGranters, causeFor, type Granter } from './granter';
import { entryFor, objectionToGive, objectionToTake } from './grants';
import { endAdministrator, endsAdministrator } from './last-administrator';
import { assertNoObjection, type Objection } from './objections';
import { isRestricting } from './restrictions';

export const WHAT = 'A change of a role or a permission that someone holds';

const timeOf = (end: GrantChange['end']): number => (end === 'now' ? -Infinity : (end?.getTime() ?? Infinity));

type Lookup = Pick<GrantCall, 'context' | 'graph'>;

/** The role or the permission of a change. One that has been deleted is known by its id. */
async function itemOf({ context, graph }: Lookup, { kind, id }: GrantChange): Promise<PermissionRow> {
  return (kind === 'role' ? graph.get(id) : await permissions.findOne(context, { _id: id })) ?? { _id: id, name: id };
}

/** The entry for a change. An own role's is in the log of its place, also if the grant's place has moved away since. */
export async function entryOfCall(lookup: Lookup, holder: Identity, change: GrantChange): Promise<Change> {
  const item = await itemOf(lookup, change);
  const home = placeOfRole(item);
  const hasMovedAway =
    home && change.end === 'now' && (await misfitOf(lookup.context, lookup.graph, change.id, change.place));
  return entryFor(holder, item, hasMovedAway ? { ...change, place: home } : change);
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

/** Throws unless she may make a change. Gives it as it has to be made, or not at all if it would change nothing. */
async function judgeChange(granter: Granter, call: GrantCall, change: GrantChange): Promise<GrantChange[]> {
  const { context, holder, graph } = call;
  const { kind, id, place, end } = change;
  granter.assertWithinLimits(place);
  const isHers = holder.key === granter.user.key;
  const present = granter.grantOf(holder, change);
  const endsSooner = present !== undefined && timeOf(end) < endOfGrant(present);
  if ((endsSooner || (isHers && end === 'now')) && (await isRestricting(context, graph, change))) {
    if (present) assertNoObjection('This restricts you, so you cannot end it yourself.');
    // Or she could lift a ban that is given at this moment.
    return [];
  }

  // She may give up what she holds. That must not bring back a grant which someone takes from her at this moment.
  if (isHers && end === 'now') return [change];
  if (isHers && endsSooner) return [{ ...change, formerEnd: present.expires_at }];
  if (isHers && present && timeOf(end) === endOfGrant(present)) return [];
  // She may give herself only what she has already, as an owner who steps down to admin does.
  if (isHers && !(kind === 'role' && granter.holdsRole(id, place, end)))
    assertNoObjection(`You cannot give yourself a ${kind}. Ask someone else.`);
  assertNoObjection(await objectionOfRules(granter, call, change));
  return [change];
}

/** Throws if `keepOne` would stop a plan half way. */
async function assertKeepsOne({ context, holder, graph, changes }: Plan): Promise<void> {
  const kept = changes.filter(({ kind, id }) => kind === 'role' && keptRolesIn(graph, id).length > 0);
  const $or = kept.filter(({ end }) => end !== null).map((change) => filterOfChange(holder, change));
  if (changes.length < 2 || $or.length === 0) return;
  const given = kept.flatMap(({ id, end }) => (end === null ? id : []));
  await assertNoneIsLast(context, graph, await grants.find(context, { $or }), given);
}

/** Makes the changes in turn, and tells how many of them changed anything. */
export async function carryOut(granters: readonly Granter[], plan: Plan): Promise<number> {
  const call = { ...plan, cause: causeFor(granters, plan.cause) };
  const origin = originOfCall(call.context, call.cause.by);
  let changed = 0;
  for (const change of plan.changes) {
    const user = endsAdministrator(change) ? await granters.at(-1)?.asSignedIn() : undefined;
    const make = (): Promise<boolean> => (user ? endAdministrator(user, call, change) : changeGrant(call, change));
    if (await (origin ? recorded(origin, await entryOfCall(call, call.holder, change), make) : make())) changed++;
  }
  return changed;
}

/** Judges, records and makes the changes of a plan. Resolves to whether anything changed. */
export async function changeGrants(planning: () => Promise<Plan>): Promise<boolean> {
  // Before anything is read, so that a call with no actor gets that error first.
  actorsFor(WHAT);
  const plan = await planning();
  return asGranters(WHAT, plan.context, async (granters) => {
    for (const granter of granters) {
      const judged: GrantChange[] = [];
      for (const change of plan.changes) judged.push(...(await judgeChange(granter, plan, change)));
      plan.changes = judged;
    }
    await assertKeepsOne(plan);
    return (await carryOut(granters, plan)) > 0;
  });
}
