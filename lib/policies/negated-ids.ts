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
import { rulesOf } from './policy';
import { type Leaf, negatedLeavesOf, type Rule } from './rules';

type NamingLeaf = Extract<Leaf, { kind: GrantKind }>;

/** The permissions that keep their holders out of something, such as `muted`, by the policies of a connection. */
export function restrictingPermissions(connection: Connection): Set<string> {
  const rules = Object.values(connection.models).flatMap((model) => [...(rulesOf(model)?.values() ?? [])]);
  return new Set(rules.flatMap(negatedLeavesOf).flatMap((leaf) => (leaf.kind === 'permission' ? leaf.id : [])));
}

export async function checkNegatedIds(context: Context, model: AnyModel, rule: Rule): Promise<void> {
  const leaves = negatedLeavesOf(rule).filter((leaf): leaf is NamingLeaf => 'id' in leaf);
  if (leaves.length === 0 || !looksFor('not over an unknown id', model)) return;
  for (const { kind, id } of leaves) {
    if (await isKnownToExist(context, kind, id)) continue;
    const message =
      `The policy of ${model.modelName} has rule.not() over the ${kind} ${describeValue(id)}, which does not exist, so ` +
      `it keeps nobody out. Correct the id, or create the ${kind}.`;
    refuseOrWarn('not over an unknown id', model, new TiesError('INVALID_SETUP', message));
  }
}
