import { TiesError } from '../core/errors';
import { baseModelOf, childrenOf } from '../core/models';
import type { AnyModel } from '../core/mongoose';
import { anObject, checkArgument, checkOptions } from '../core/options';
import { Trait } from '../core/traits';
import { describe } from '../core/values';
import { matching } from './leaves';
import { pathOf, referenceOf } from './paths';
import { aRule, type Leaf, leavesOf, type Rule } from './rules';

/** What a model allows, action by action. Pass it to `hasPolicy`. */
export interface Policy {
  /** Gives the rules for the model that it was put on. */
  readonly rulesFor: (model: AnyModel) => ReadonlyMap<string, Rule>;
}

export const POLICY = new Trait<Policy['rulesFor']>('policy');

const compiled = new WeakMap<AnyModel, ReadonlyMap<string, Rule>>();

/** A policy with just these actions. */
export function policy(options: { rules: Record<string, Rule> }): Policy {
  const { rules } = checkOptions('policy()', options, { rules: anObject });
  checkArgument('policy()', 'the option "rules"', rules, anObject);
  const actions = new Map(Object.entries(options.rules));
  for (const [action, entry] of actions) checkArgument('policy()', `the action "${action}"`, entry, aRule);
  return { rulesFor: () => actions };
}

function assertFits(model: AnyModel, leaf: Leaf): void {
  if (leaf.kind === 'sameClient') pathOf(model, leaf.path);
  if (leaf.kind === 'author') referenceOf(model, leaf.path);
  if (leaf.kind === 'where' && typeof leaf.filter !== 'function') matching(model, leaf.filter);
  if (leaf.kind !== 'permission' || leaf.scopePath === undefined) return;
  const { ref, refPath } = referenceOf(model, leaf.scopePath);
  if ((ref ?? refPath) === undefined) {
    throw new TiesError(
      'INVALID_SETUP',
      `${model.modelName}.${leaf.scopePath} is a rule's scopePath, so it needs a ref that says which model it refers to.`,
    );
  }
}

/** A model's rules, each checked against its schema. */
export function rulesOf(model: AnyModel): ReadonlyMap<string, Rule> | undefined {
  let rules = compiled.get(model);
  if (rules) return rules;
  rules = POLICY.of(model)?.(model);
  if (!rules) return undefined;
  for (const leaf of [...rules.values()].flatMap(leavesOf)) assertFits(model, leaf);
  compiled.set(model, rules);
  return rules;
}

/** The model whose policy judges this one's documents. A list through the base must not show what a child refuses. */
export function judgingModelOf(model: AnyModel): AnyModel {
  const base = baseModelOf(model);
  const shared = POLICY.of(base);
  if (!shared) return model;
  const other = childrenOf(base).find((child) => POLICY.of(child) !== shared);
  if (!other) return base;
  throw new TiesError(
    'INVALID_SETUP',
    `${other.modelName} has another policy than its base model ${base.modelName}. Keep one policy on the base, and ` +
      'tell them apart with rule.where().',
  );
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
  throw new TiesError(
    'INVALID_SETUP',
    `The policy of ${model.modelName} has no action ${describe(action)}. Its actions are: ${[...rules.keys()].join(', ')}.`,
  );
}
