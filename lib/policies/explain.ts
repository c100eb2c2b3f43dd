import { inspect } from 'node:util';
import type { SessionOptions } from '../core/db/context';
import type { MaybeUser } from '../core/subjects/refs';
import { unique } from '../core/values';
import { readCheckCall, type Target } from './checks';
import { meetsRule, modelOf, questionOf } from './decide';
import { ruleFor } from './policy';
import type { Leaf, Rule } from './rules';
import { opposite, type Side } from './truth';

/** A decision and the rules that made it. For the developer: it names permissions that a 403 keeps from the client. */
export interface Explanation {
  allowed: boolean;
  /** Such as `permission(update_posts) does not hold`. The wording may change. */
  reasons: string[];
}

function argumentsOf(leaf: Leaf): string {
  switch (leaf.kind) {
    case 'permission':
      return leaf.scopePath === undefined ? leaf.id : `${leaf.id} in ${leaf.scopePath}`;
    case 'role':
      return leaf.id;
    case 'owner':
      return leaf.chain ? 'chain' : '';
    case 'where':
      return inspect(leaf.filter, { depth: null, breakLength: Infinity });
    default:
      return leaf.path;
  }
}

type Test = (rule: Rule, side: Side) => Promise<boolean>;

/**
 * Lists the leaves that decided a rule. In `anyOf` and `allOf`, those are the parts with the same outcome as the whole.
 */
async function reasonsFor(test: Test, rule: Rule, side: Side, outcome: boolean): Promise<string[]> {
  if (rule.kind === 'not') return reasonsFor(test, rule.part, opposite(side), outcome);
  if (!('parts' in rule)) {
    const label = `${rule.kind}(${argumentsOf(rule)})`;
    return [`${side === 'holds' ? label : `not(${label})`} ${outcome ? 'holds' : 'does not hold'}`];
  }
  if (rule.parts.length === 0) return ['anyOf() has no rule'];
  const reasons: string[] = [];
  for (const part of rule.parts) {
    if ((await test(part, side)) === outcome) reasons.push(...(await reasonsFor(test, part, side, outcome)));
  }
  return reasons;
}

/**
 * As `can`, with the rules that decided. It asks about each rule in turn, so it is for debugging, not for every
 * request.
 */
export async function explain(
  user: MaybeUser,
  action: string,
  target: Target,
  options?: SessionOptions,
): Promise<Explanation> {
  const [asker, judged] = readCheckCall('explain()', user, target, options);
  const rule = ruleFor(modelOf(judged), action);
  const question = await questionOf(asker, modelOf(judged), rule);
  if (question.effectiveGrants.isAdministrator) return { allowed: true, reasons: ['role(administrator) holds'] };
  const test: Test = (part, side) => meetsRule(question, part, judged, side);
  const allowed = await test(rule, 'holds');
  return { allowed, reasons: unique(await reasonsFor(test, rule, 'holds', allowed)) };
}
