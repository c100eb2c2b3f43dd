import type { Filter } from '../values';
import { asIdList } from './id-lists';

/** What a rule comes to for one user: every document, none, or those that match a filter. */
export type Verdict = boolean | Filter;

export function toFilter(verdict: Verdict): Filter {
  if (typeof verdict !== 'boolean') return verdict;
  return verdict ? {} : { _id: { $in: [] } };
}

function combine(operator: '$and' | '$or', verdicts: readonly Verdict[]): Verdict {
  const deciding = operator === '$or';
  if (verdicts.includes(deciding)) return deciding;
  const filters = verdicts.filter((verdict) => typeof verdict !== 'boolean');
  return filters.length > 1 ? { [operator]: filters } : (filters[0] ?? !deciding);
}

export function matchAll(verdicts: readonly Verdict[]): Verdict {
  return combine('$and', verdicts);
}

export function matchAny(verdicts: readonly Verdict[]): Verdict {
  return combine('$or', verdicts);
}

export function matchNone(verdict: Verdict): Verdict {
  return typeof verdict === 'boolean' ? !verdict : { $nor: [verdict] };
}

export function matchOneOf(path: string, values: readonly unknown[]): Verdict {
  return values.length > 0 && { [path]: { $in: values } };
}

export function matchByIds(documents: readonly { id: unknown }[]): Verdict {
  const ids = documents.map(({ id }) => id);
  return ids.length > 0 && asIdList({ _id: { $in: ids } }, '_id', ids);
}
