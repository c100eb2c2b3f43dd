import { SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import type { AnyQuery } from '../core/mongoose/any-types';
import { narrow } from '../core/narrowing/narrow';
import { readUser } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { verdictForList } from './decide';
import { ruleFor } from './policy';

export function narrowByPolicy(
  query: AnyQuery,
  who: unknown,
  action: unknown = 'view',
  options?: SessionOptions,
): void {
  const user = readUser(who);
  ruleFor(query.model, action);
  const checked = checkOptions('accessibleBy()', options, SESSION_OPTIONS);
  narrow(query, [user], checked, (context, model) => verdictForList({ context, user }, action, model));
}
