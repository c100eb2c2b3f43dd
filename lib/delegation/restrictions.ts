// Some grants take rights away, as `banned` does under `rule.not(rule.role('banned'))`. Nobody sheds those herself.

import type { Context } from '../core/db/context';
import { fieldError } from '../core/errors';
import { findModel } from '../core/mongoose/models';
import { type Identity, Ref } from '../core/subjects/refs';
import { thoseWithin } from '../core/subjects/within';
import { describeValue } from '../core/values';
import { restrictingIds } from '../policies/negated-ids';
import type { GrantChange } from '../roles/grants';
import {
  type Granted,
  makesMember,
  resolveGrants,
  type RoleContents,
  type RoleGraph,
} from '../roles/resolution/inheritance';
import { loadEffectiveGrants } from '../roles/resolution/load-grants';
import { placeOfGrant } from '../roles/rows';

/**
 * Whether a grant gives something that a policy has under a `not`: itself, by inheritance, or through a group.
 * @param within If given, only what the group holds there or everywhere counts.
 */
export async function isRestricting(
  context: Context,
  graph: RoleGraph<RoleContents>,
  { kind, id, place }: Omit<GrantChange, 'end'>,
  within?: Identity,
): Promise<boolean> {
  const restricting = restrictingIds(context.connection);
  const restricts = (known: RoleGraph<RoleContents>, granted: readonly Granted[]): boolean => {
    const { roles, permissions } = resolveGrants(known, granted);
    return (
      [...restricting.role].some((role) => roles.has(role)) ||
      [...restricting.permission].some((each) => permissions.has(each))
    );
  };
  if (restricting.role.size + restricting.permission.size === 0) return false;
  if (restricts(graph, [{ [kind]: id }])) return true;
  if (kind !== 'role' || !place || !makesMember(graph, id)) return false;
  const model = findModel(context.connection, place.type);
  if (!model) return true;
  const ofGroup = await (await loadEffectiveGrants(context, new Ref(model, place.id))).including(context);
  const found = ofGroup.grants.filter((grant) => restricts(ofGroup.graph, [grant]));
  const places = found.flatMap((grant) => placeOfGrant(grant) ?? []);
  if (!within || places.length < found.length) return found.length > 0;
  return (await thoseWithin(context, within, places, (each) => each)).length > 0;
}

/** Otherwise whoever manages a place's own roles could lift a ban, or hand one out, past the rules in `grants`. */
export function assertNoneRestricts({ connection }: Context, permissions: readonly string[]): void {
  const restricting = restrictingIds(connection).permission;
  const found = permissions.find((id) => restricting.has(id));
  if (found !== undefined)
    throw fieldError(
      'permissions',
      `A place's own role cannot have ${describeValue(found)}, which restricts its holders.`,
    );
}
