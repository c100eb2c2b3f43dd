import { SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import type { AnyQuery } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import { distinctIds } from '../core/narrowing/distinct-ids';
import { narrow } from '../core/narrowing/narrow';
import { matchNone, matchOneOf } from '../core/narrowing/verdicts';
import { readUser } from '../core/subjects/read-subjects';
import { typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { assertReadableType } from './flag-types/lookup';
import { flags, ofType } from './rows';

/** Narrows a query to the documents that a flagger has flagged, or to those she has not. */
export function narrowByFlags(
  query: AnyQuery,
  flagged: boolean,
  who: unknown,
  type?: unknown,
  options?: SessionOptions,
): void {
  const flagger = readUser(who, 'flagger');
  const typed = ofType(type);
  const checked = checkOptions(flagged ? 'whereFlaggedBy()' : 'whereNotFlaggedBy()', options, SESSION_OPTIONS);
  narrow(query, [flagger], checked, async (context, model) => {
    await assertReadableType(context, type);
    if (!flagger) return !flagged;
    const filter = { ...typeAndId('flagger', flagger), ...typed, target_type: storedTypeOf(model) };
    const verdict = matchOneOf('_id', await distinctIds(context, flags, filter, 'target_id'));
    return flagged ? verdict : matchNone(verdict);
  });
}
