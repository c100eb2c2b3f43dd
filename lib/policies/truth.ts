import { matchAll, matchNone, type Verdict } from '../core/narrowing/verdicts';

/**
 * Where a rule is known to hold, and where it is known not to. A record that is in neither lacks a value that the rule
 * needs, or the user does, and is allowed neither by the rule nor by its opposite.
 */
export interface Truth {
  holds: Verdict;
  fails: Verdict;
}

export const UNKNOWN: Truth = { holds: false, fails: false };

export function truthFrom(holds: Verdict, within: Verdict = true): Truth {
  return { holds, fails: matchAll([within, matchNone(holds)]) };
}

export type Side = keyof Truth;

export function opposite(side: Side): Side {
  return side === 'holds' ? 'fails' : 'holds';
}
