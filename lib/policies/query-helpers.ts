import { currentScope, isActor } from '../core/actor';
import { TiesError } from '../core/errors';
import { type AnyQuery, UPDATE_OPERATIONS, type UpdateOperation } from '../core/mongoose/any-types';
import { type SendUpdate, wrapUpdates } from '../core/mongoose/internals/interception';
import { assertOwnName } from '../core/mongoose/models';
import { commandOf } from '../core/narrowing/commands';
import { withClause } from '../core/narrowing/filters';
import type { Lookup, Running } from '../core/narrowing/lookups';
import { narrow } from '../core/narrowing/narrow';
import { isUpdate, isWrite } from '../core/narrowing/written-paths';
import { refuseOrWarn } from '../core/strict';
import { readSubject, readUser } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { readMirrorFromPrimary } from '../ownership/mirror/filter';
import { CHECK_OPTIONS, type CheckOptions } from './callbacks';
import { protectedFromView, reachedBy } from './fields/protected-paths';
import { Judge } from './judge';
import type { Goal } from './parents/goals';
import { usersMeeting } from './people/that-can';
import { judgingModelOf, ruleFor } from './policy';
import { RequestFacts } from './question';
import { ACCESSIBLE_OPTIONS, type AccessibleOptions, checkReassigning, tyingPathsFor } from './reassigning';
import { ProtectedUpdate } from './saving/narrowed-updates';

/** Without an action `accessibleBy` judges `view`, so a write would reach everything that the user may merely see. */
function refuseWriteWithoutAction({ model }: AnyQuery): void {
  const message =
    `An update or a delete of ${model.modelName} is narrowed by accessibleBy(user) with no action, which judges ` +
    `"view". Name the action, as in accessibleBy(user, 'update').`;
  refuseOrWarn('write without an action', model, new TiesError('INVALID_SETUP', message));
}

/** Applies the field rules where a running update hands over its command. */
function protectUpdate({ query, namedAt }: Running, judge: Judge, action: string): ProtectedUpdate {
  const fields = new ProtectedUpdate(commandOf(query));
  wrapUpdates(query, (inner) => {
    const sendAs =
      (operation: UpdateOperation): SendUpdate =>
      async (filter, update, options) => {
        const question = { ...(await judge.questionAbout(query.model)), records: namedAt('_id'), namedAt };
        const command = { model: query.model, operation, filter, update, options };
        const conditions = await fields.conditionsFor(question, action, command);
        return inner[operation](conditions.reduce(withClause, filter), update, options);
      };
    return Object.fromEntries(UPDATE_OPERATIONS.map((operation) => [operation, sendAs(operation)]));
  });
  return fields;
}

export function narrowByPolicy(
  query: AnyQuery,
  who: unknown,
  named: unknown,
  options?: AccessibleOptions & CheckOptions,
): void {
  const user = readUser(who);
  const action = named === undefined ? 'view' : named;
  assertOwnName(query.model);
  const rule = ruleFor(query.model, action);
  const checked = checkOptions('accessibleBy()', options, { ...ACCESSIBLE_OPTIONS, ...CHECK_OPTIONS });
  // Kept for each query, since a clone shares `lookup` with its original.
  const updates = new WeakMap<AnyQuery, { fields: ProtectedUpdate; tyingPaths: string[] }>();
  const lookup: Lookup = async (context, model, running) => {
    readMirrorFromPrimary(running.query);
    const judge = new Judge({ context, user, facts: checked.context });
    if (isUpdate(running.query)) {
      const fields = updates.get(running.query)?.fields ?? protectUpdate(running, judge, action as string);
      updates.set(running.query, { fields, tyingPaths: tyingPathsFor(await judge.questionAbout(model), rule) });
    }
    return judge.verdictForAction(action, model, running);
  };
  narrow(query, [user], checked, lookup, {
    vet(running) {
      if (named === undefined && isWrite(running)) refuseWriteWithoutAction(running);
      const update = updates.get(running);
      update?.fields.readAgain(commandOf(running));
      if (update && !checked.reassign) checkReassigning(running, update.tyingPaths);
    },
    deferring: {
      // An actor has to see the condition of anyone else, since it may read a field that is hidden from her.
      isPossible: () => currentScope()?.actors.every((actor) => isActor(actor, user)) ?? true,
      longList(context, model, running) {
        readMirrorFromPrimary(running.query);
        const judge = new Judge({ context, user });
        // To judge a search by a hidden field, an actor may have to read what this verdict matches.
        return judge.isActor && protectedFromView(model).size > 0
          ? undefined
          : judge.longListOf(action, model, running);
      },
    },
    purpose: () => ({ access: { user, action: action as string, facts: checked.context, reassign: checked.reassign } }),
  });
}

/** Narrows a query to the records that a user may view and, if a path is given, on which she may view that too. */
export function narrowToViewable(query: AnyQuery, who: unknown, path?: string): void {
  narrowByPolicy(query, who, 'view');
  const user = readUser(who);
  for (const rule of path === undefined ? [] : reachedBy([path], protectedFromView(query.model)).keys())
    narrow(query, [user], {}, (context, model, running) =>
      new Judge({ context, user }).verdictForList(rule, model, running),
    );
}

export function narrowToThoseWhoCan(query: AnyQuery, action: unknown, what: unknown, options?: CheckOptions): void {
  const record = readSubject(what, 'record');
  const goal: Goal = { model: judgingModelOf(record.model), rule: ruleFor(record.model, action), side: 'holds' };
  const checked = checkOptions('thatCan()', options, CHECK_OPTIONS);
  narrow(query, [record], checked, (context, model, { records }) =>
    usersMeeting(context, model, goal, record, new RequestFacts(checked.context), records),
  );
}
