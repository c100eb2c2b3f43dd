// `rule.not(rule.role('baned'))` holds for everyone, the banned included, because nobody has a role of that id. So each
// role and permission under a `not` is looked up, the first time that its rule is used on a database.
import type { Connection } from 'mongoose';
import type { Context } from '../core/db/context';
import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { looksFor, refuseOrWarn } from '../core/strict';
import { describeValue } from '../core/values';
import { isKnownToExist } from '../roles/catalogue/common';
import type { GrantKind } from '../roles/rows';
import { allRulesOf } from './fields/rules-of-model';
import type { Leaf } from './kinds/table';
import { assertNoNegatedCycle, type Goal, withGoalsAbove } from './parents/goals';
import type { Rule } from './rules';
import { leavesOf, negatedLeavesOf } from './tree';

type NamingLeaf = Extract<Leaf, { kind: GrantKind }>;

/** The leaves that keep someone out: those under a `not`, and under `not(via(…))` every leaf of the parent's rule. */
function restrictingLeavesOf(goals: readonly Goal[]): Leaf[] {
  return goals.flatMap(({ rule, side }) => (side === 'fails' ? leavesOf(rule) : negatedLeavesOf(rule)));
}

/** The roles and permissions that keep their holders out of something, such as `muted`, by the policies of a connection. */
export function restrictingIds(connection: Connection): Record<GrantKind, Set<string>> {
  const goals = Object.values(connection.models).flatMap((model) =>
    allRulesOf(model).map((rule): Goal => ({
      model,
      rule,
      side: 'holds',
    })),
  );
  const leaves = restrictingLeavesOf(withGoalsAbove(goals));
  const idsOf = (kind: GrantKind): Set<string> =>
    new Set(leaves.flatMap((leaf) => (leaf.kind === kind && 'id' in leaf ? leaf.id : [])));
  return { role: idsOf('role'), permission: idsOf('permission') };
}

/** Reports a `not` over an unknown id, or over a `via` that leads back to it, in a rule or in those of its parents. */
export async function checkNegations(context: Context, model: AnyModel, rule: Rule): Promise<void> {
  const goals = withGoalsAbove([{ model, rule, side: 'holds' }]);
  assertNoNegatedCycle(goals);
  const leaves = restrictingLeavesOf(goals).filter((leaf): leaf is NamingLeaf => 'id' in leaf);
  if (leaves.length === 0 || !looksFor('not over an unknown id', model)) return;
  for (const { kind, id } of leaves) {
    if (await isKnownToExist(context, kind, id)) continue;
    const message =
      `The policy of ${model.modelName} has rule.not() over the ${kind} ${describeValue(id)}, which does not exist, so ` +
      `it keeps nobody out. Correct the id, or create the ${kind}.`;
    refuseOrWarn('not over an unknown id', model, new TiesError('INVALID_SETUP', message));
  }
}
