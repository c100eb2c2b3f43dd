import { matchAll, matchNone, type Verdict } from '../core/narrowing/verdicts';

/**
 * The records for which a rule holds, and those for which it fails. A record is in neither if a value is missing. For
 * an expense with no `author_id`, both `rule.author()` and `rule.not(rule.author())` refuse.
 */
export interface Truth {
  holds: Verdict;
  fails: Verdict;
}

/** A value is missing for every record, so the rule neither holds nor fails anywhere. */
export const UNKNOWN: Truth = { holds: false, fails: false };

/**
 * The truth of a rule that fails wherever it does not hold, among the records `within` that have the value it needs.
 */
export function truthFrom(holds: Verdict, within: Verdict = true): Truth {
  return { holds, fails: matchAll([within, matchNone(holds)]) };
}

export type Side = keyof Truth;

export function opposite(side: Side): Side {
  return side === 'holds' ? 'fails' : 'holds';
}
