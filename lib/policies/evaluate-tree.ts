import { matchAll, matchAny, type Verdict } from '../core/narrowing/verdicts';
import { type Question, truthByGrants } from './evaluate-leaf';
import type { Leaf, Rule } from './rules';
import { opposite, type Side } from './truth';

export type LeafJudge = (question: Question, leaf: Leaf, side: Side) => Promise<Verdict>;

/** `anyOf` holds where any part holds and fails where all fail. `allOf` is the reverse. */
function needsOne(kind: 'anyOf' | 'allOf', side: Side): boolean {
  return (kind === 'anyOf') === (side === 'holds');
}

/** Whether one side of a rule is met, given which sides of its leaves are. */
export function isMet(rule: Rule, side: Side, isLeafMet: (leaf: Leaf, side: Side) => boolean): boolean {
  if (rule.kind === 'not') return isMet(rule.part, opposite(side), isLeafMet);
  if (!('parts' in rule)) return isLeafMet(rule, side);
  return rule.parts[needsOne(rule.kind, side) ? 'some' : 'every']((part) => isMet(part, side, isLeafMet));
}

/** Whether the user's grants alone put every record on this side of the rule. */
export function decidedByGrants(question: Question, rule: Rule, side: Side): boolean {
  return isMet(rule, side, (leaf, ofLeaf) => truthByGrants(question, leaf)[ofLeaf] === true);
}

/** Works out, for one user, the records for which a rule holds or fails. Parts that grants decide cost no query. */
export async function evaluateRule(
  question: Question,
  rule: Rule,
  judge: LeafJudge,
  side: Side = 'holds',
): Promise<Verdict> {
  if (decidedByGrants(question, rule, side)) return true;
  if (decidedByGrants(question, rule, opposite(side))) return false;
  if (rule.kind === 'not') return evaluateRule(question, rule.part, judge, opposite(side));
  if (!('parts' in rule)) return judge(question, rule, side);
  const deciding = needsOne(rule.kind, side);
  const verdicts: Verdict[] = [];
  for (const part of rule.parts) {
    const verdict = await evaluateRule(question, part, judge, side);
    if (verdict === deciding) return verdict;
    verdicts.push(verdict);
  }
  return (deciding ? matchAny : matchAll)(verdicts);
}
