// Which policies a collection is under. Mostly that is one, for all its rows. But if a base model has no policy, each of
// its discriminators may have its own, for its own rows.

import { cannotJudge, currentScope, isWatched } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import {
  assertOwnName,
  baseModelOf,
  childrenOf,
  discriminatorFilterOf,
  discriminatorKeyOf,
} from '../core/mongoose/models';
import { hasCollation } from '../core/narrowing/collation';
import type { Command } from '../core/narrowing/commands';
import { matchAny, matchNone, type Verdict } from '../core/narrowing/verdicts';
import { fieldOf, type Filter } from '../core/values';
import { protectedFromView } from '../policies/fields/protected-paths';
import { fieldRulesOf } from '../policies/fields/rules-of-model';
import { judgingModelOf, POLICY } from '../policies/policy';

export interface Coverage {
  /** The model that has the policy. */
  model: AnyModel;
  /** The rows that it judges. */
  rows: true | Filter;
}

/** A base model has the rules of its discriminators' subdocuments too. Those with a policy look after their own. */
function hasRuledSubdocuments(model: AnyModel): boolean {
  return fieldRulesOf(model).some(([path]) =>
    [model, ...childrenOf(model)].some(
      (member) => !POLICY.ofModel(member) && member.schema.pathType(fieldOf(path)) !== 'adhocOrUndefined',
    ),
  );
}

/** The policies over a model's collection. With none, its calls are not judged. */
export function coverageOf(model: AnyModel): Coverage[] {
  const base = baseModelOf(model);
  if (POLICY.ofModel(base)) {
    assertOwnName(model);
    return [{ model: judgingModelOf(model), rows: true }];
  }
  if (!POLICY.ofModel(model) && hasRuledSubdocuments(model)) {
    const what = `A call on ${model.modelName}, which has no policy though its subdocuments have field rules,`;
    throw cannotJudge(what, `Give ${model.modelName} a policy.`);
  }
  return childrenOf(base)
    .filter((child) => POLICY.ofModel(child))
    .map((child) => ({ model: child, rows: discriminatorFilterOf(child) }));
}

/** Whether a call on a model has to be judged now, or refused for want of an actor. */
export function needsJudging(model: AnyModel): boolean {
  return isWatched(currentScope()) && coverageOf(model).length > 0;
}

/** Those of them that a command can reach: only one discriminator's, if its filter names that. */
export function coverageFor(command: Command): Coverage[] {
  const { model, filter } = command;
  const key = discriminatorKeyOf(model);
  const named = filter[key];
  // The collection may have a collation of its own, under which another spelling matches too.
  const isKnown = childrenOf(baseModelOf(model)).some((child) => discriminatorFilterOf(child)[key] === named);
  const isNamed = isKnown && !hasCollation(command);
  return coverageOf(model).filter(({ rows }) => rows === true || !isNamed || rows[key] === named);
}

/** A verdict of one policy as a verdict on the whole collection. It lets the rows of other policies pass. */
export function within({ rows }: Coverage, verdict: Verdict): Verdict {
  return matchAny([matchNone(rows), verdict]);
}

export function hidesPaths({ model }: Coverage): boolean {
  return protectedFromView(model).size > 0;
}
