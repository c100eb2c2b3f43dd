import { currentScope } from '../core/actor';
import { config } from '../core/config';
import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { baseWhileCompiling } from '../core/mongoose/internals/compiling';
import { namesDiscriminatorKey } from '../core/mongoose/internals/schemas';
import { baseModelOf, childrenOf, discriminatorFilterOf } from '../core/mongoose/models';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import type { ActionName, ByName } from '../core/names';
import type { Verdict } from '../core/narrowing/verdicts';
import { shared } from '../core/shared-state';
import { checkArgument, checkNoMore, checkOptions } from '../core/validation/check-options';
import { aListOf, aName, anObject, expecting } from '../core/validation/expectations';
import { describeValue, toList } from '../core/values';
import {
  allRulesIn,
  assertFieldActionsExist,
  assertFieldPathsExist,
  type FieldRules,
  readFieldRules,
} from './fields/field-rules';
import { GRANT_RULE_OPTIONS, GRANT_RULES, type GrantRules, grantRulesOf, readGrantRules } from './grant-rules';
import { kindOf } from './kinds/table';
import { aRule, type Rule } from './rules';
import { leavesOf, negatedLeavesOf } from './tree';

/** What a model allows, action by action. Pass it to `hasPolicy`. */
export interface Policy extends Readonly<GrantRules> {
  /** Gives the rules for the model that it was put on. */
  readonly rulesFor: (model: AnyModel) => ReadonlyMap<string, Rule>;
  /** Further rules for single paths, such as a salary. */
  readonly fields?: FieldRules;
}

export const POLICY = new SchemaSetting<Policy['rulesFor']>('policy');

export const FIELD_RULES = new SchemaSetting<FieldRules | undefined>('fieldRules');

/** Rules are made again if strict mode was switched on after their model was compiled, so that it can refuse them. */
const compiled = shared(
  'rules by model',
  () => new WeakMap<AnyModel, { rules: ReadonlyMap<string, Rule>; strict: boolean }>(),
);

/** The rules of a {@link policy}. */
export interface PolicyOptions extends GrantRules {
  /** One for each action. */
  rules: ByName<ActionName, Rule>;
  /** Further rules for single paths, such as `{ salary: { view: rule.role('hr') } }`. */
  fields?: FieldRules;
}

/** A policy with just these actions. */
export function policy(options: PolicyOptions, ...extra: never[]): Policy {
  checkNoMore('policy()', 1, [options, ...extra]);
  const { rules, fields, ...others } = checkOptions('policy()', options, {
    rules: anObject,
    fields: anObject,
    ...GRANT_RULE_OPTIONS,
  });
  checkArgument('policy()', 'the option "rules"', rules, anObject);
  const actions = new Map(Object.entries(options.rules));
  for (const [action, given] of actions) checkArgument('policy()', `the action "${action}"`, given, aRule);
  return { rulesFor: () => actions, fields: readFieldRules('policy()', fields), ...readGrantRules('policy()', others) };
}

/** A model's rules, each checked against its schema. */
export function rulesOf(model: AnyModel): ReadonlyMap<string, Rule> | undefined {
  const { strict } = config();
  const known = compiled.get(model);
  if (known?.strict === strict) return known.rules;
  const rules = POLICY.ofModel(model)?.(model);
  if (!rules) return undefined;
  const fields = FIELD_RULES.ofModel(model) ?? {};
  assertFieldActionsExist(model, fields, rules);
  // A discriminator's own paths come after its base is compiled, so there they are checked in use.
  if (!namesDiscriminatorKey(model.schema)) assertFieldPathsExist(model, fields);
  const all = [...rules.values(), ...allRulesIn(fields), ...grantRulesOf(model)];
  const negated = new Set(all.flatMap(negatedLeavesOf));
  for (const leaf of all.flatMap(leavesOf)) kindOf(leaf).validate(leaf, model, negated.has(leaf));
  compiled.set(model, { rules, strict });
  return rules;
}

/**
 * Throws unless a discriminator has its base's policy. Otherwise a list through the base could show what the child
 * refuses.
 */
function assertShared(base: AnyModel, child: AnyModel): void {
  if (
    [POLICY, FIELD_RULES, ...Object.values(GRANT_RULES)].every(
      (setting) => setting.ofModel(child) === setting.ofModel(base),
    )
  )
    return;
  throw new TiesError(
    'INVALID_SETUP',
    `${child.modelName} has another policy than its base model ${base.modelName}. Keep one policy on the base, and ` +
      'tell them apart with rule.where().',
  );
}

/** Checks a policy as its model is compiled. */
export function checkPolicyOf(model: AnyModel): void {
  const base = baseWhileCompiling(model);
  if (base && POLICY.ofModel(base)) assertShared(base, model);
  else rulesOf(model);
}

/** The model whose policy judges this one's documents: for a discriminator its base, unless that has none. */
export function judgingModelOf(model: AnyModel): AnyModel {
  const base = baseModelOf(model);
  if (!POLICY.ofModel(base)) return model;
  for (const child of childrenOf(base)) assertShared(base, child);
  return base;
}

/** A discriminator's own policy says nothing about a sibling's record, though a document of its class may hold that id. */
export function rowsUnderPolicyOf(model: AnyModel): Verdict {
  const judging = judgingModelOf(model);
  return judging === baseModelOf(model) || discriminatorFilterOf(judging);
}

export function ruleFor(model: AnyModel, action: unknown): Rule {
  const rules = rulesOf(judgingModelOf(model));
  if (!rules) {
    throw new TiesError(
      'INVALID_SETUP',
      `${model.modelName} has no policy. Add schema.plugin(hasPolicy, standardPolicy()).`,
    );
  }
  const found = rules.get(action as string);
  if (found) return found;
  const advice = currentScope()?.isJudged ? ' Add that action, or wrap the call in asSystem(…).' : '';
  throw new TiesError(
    'INVALID_SETUP',
    `The policy of ${model.modelName} has no action ${describeValue(action)}. Its actions are: ${[...rules.keys()].join(', ')}.${advice}`,
  );
}

export const someActions = expecting(
  'a list of one or more actions',
  (value) => aListOf('actions', aName).test(value) && toList(value).length > 0,
);
