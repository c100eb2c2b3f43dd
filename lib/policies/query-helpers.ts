import { TiesError } from '../core/errors';
import type { AnyQuery } from '../core/mongoose/any-types';
import { assertOwnName } from '../core/mongoose/models';
import { type Lookup, narrow } from '../core/narrowing/narrow';
import { isWrite } from '../core/narrowing/written-paths';
import { refuseOrWarn } from '../core/strict';
import { readUser } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { verdictForList } from './decide';
import { judgingModelOf, ruleFor } from './policy';
import { ACCESSIBLE_OPTIONS, type AccessibleOptions, checkReassigning, tyingPathsOf } from './reassigning';

/** Without an action `accessibleBy` judges `view`, so a write would reach everything that the user may merely see. */
function refuseWriteWithoutAction({ model }: AnyQuery): void {
  const message =
    `An update or a delete of ${model.modelName} is narrowed by accessibleBy(user) with no action, which judges ` +
    `"view". Name the action, as in accessibleBy(user, 'update').`;
  refuseOrWarn('write without an action', model, new TiesError('INVALID_SETUP', message));
}

export function narrowByPolicy(query: AnyQuery, who: unknown, named: unknown, options?: AccessibleOptions): void {
  const user = readUser(who);
  const action = named === undefined ? 'view' : named;
  assertOwnName(query.model);
  const rule = ruleFor(query.model, action);
  const checked = checkOptions('accessibleBy()', options, ACCESSIBLE_OPTIONS);
  const lookup: Lookup = (context, model, { records }) => verdictForList({ context, user }, action, model, records);
  narrow(query, [user], checked, lookup, (running, verdict) => {
    if (!isWrite(running)) return;
    if (named === undefined) refuseWriteWithoutAction(running);
    if (!checked.reassign) checkReassigning(running, verdict, tyingPathsOf(judgingModelOf(running.model), rule));
  });
}
