// Who may flag a record, through `flagRouter` or as an actor.

import { config } from '../core/config';
import type { AnyModel } from '../core/mongoose/any-types';
import type { Ref } from '../core/subjects/refs';
import { recordsMeeting } from './decide';
import { type Asker, Judge } from './judge';
import { withGoalsAbove } from './parents/goals';
import { judgingModelOf, rulesOf } from './policy';
import { leavesOf } from './tree';

/** Whether a model's `flag` rule has a function that could read the fact `flagType`. */
export function canTellTypesApart(model: AnyModel): boolean {
  const rule = rulesOf(judgingModelOf(model))?.get('flag');
  const goals = rule ? withGoalsAbove([{ model: judgingModelOf(model), rule, side: 'holds' }]) : [];
  const leaves = goals.flatMap((goal) => leavesOf(goal.rule));
  return leaves.some((leaf) => Object.values(leaf).some((value) => typeof value === 'function'));
}

/** A policy's `flag` rule decides, or else its `view` rule. Under strict mode `view` always has to allow it too. */
export async function flaggableAmong(
  asker: Asker,
  model: AnyModel,
  targets: readonly Ref[],
  flagType: string,
): Promise<readonly Ref[]> {
  const rules = rulesOf(judgingModelOf(model));
  if (!rules) return targets;
  const [flag, view] = [rules.get('flag'), rules.get('view')];
  const judge = new Judge({ ...asker, facts: { ...asker.facts, flagType } });
  let allowed = targets;
  for (const rule of flag ? [flag, ...(config().strict ? [view] : [])] : [view]) {
    if (!rule || allowed.length === 0) return [];
    allowed = await recordsMeeting(await judge.questionAbout(model, rule), rule, allowed);
  }
  return allowed;
}
