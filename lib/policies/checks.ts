import { contextOf } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { assertModel, assertOwnName, isModel } from '../core/mongoose/models';
import type { ActionName } from '../core/names';
import { failingUnlessAwaited, filterToHandOut } from '../core/narrowing/filters';
import { isDraft, refOfDraft, withDrafts } from '../core/subjects/drafts';
import { readSubject, readSubjectList, readUser } from '../core/subjects/read-subjects';
import type { MaybeUser, Ref, Subject } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { type Filter, groupBy } from '../core/values';
import { CHECK_OPTIONS, type CheckOptions } from './callbacks';
import { Judge, modelOf } from './judge';
import { judgingModelOf } from './policy';
import { withoutSchemaCollation } from './stored-records';

/** A record, a draft that is not saved yet, or a model for an action that needs nothing of a record. */
export type Target = Subject | AnyModel;

export function readRecord(what: unknown): Ref {
  return isDraft(what) ? refOfDraft(what) : readSubject(what, 'target');
}

export function readCheckCall(
  caller: string,
  who: unknown,
  what: unknown,
  options?: CheckOptions,
): [Judge, Ref | AnyModel] {
  const user = readUser(who);
  const target = isModel(what) ? what : readRecord(what);
  if (isModel(target)) assertOwnName(target);
  const { session, context: facts } = checkOptions(caller, options, CHECK_OPTIONS);
  const context = contextOf(isModel(target) ? [user] : [user, target], { session }, modelOf(target).db);
  return [new Judge({ context: isDraft(what) ? withDrafts(context, [target as Ref]) : context, user, facts }), target];
}

/**
 * Whether the target's policy allows the action. Of a saved document it judges the stored record, so unsaved edits
 * grant nothing. A new one is judged as it would be stored.
 */
export async function can(
  user: MaybeUser,
  action: ActionName,
  target: Target,
  options?: CheckOptions,
): Promise<boolean> {
  const [judge, judged] = readCheckCall('can()', user, target, options);
  return judge.allows(action, judged);
}

/** As {@link can}, but a refusal is thrown: 401 for a guest, otherwise 403. */
export async function assertCan(
  user: MaybeUser,
  action: ActionName,
  target: Target,
  options?: CheckOptions,
): Promise<void> {
  const [judge, judged] = readCheckCall('assertCan()', user, target, options);
  await judge.assertAllows(action, judged);
}

/** Those of the documents on which the action is allowed, in order. It costs as many queries for 100 as for one. */
export async function permitted<Item extends Subject>(
  user: MaybeUser,
  action: ActionName,
  documents: readonly Item[],
  options?: CheckOptions,
): Promise<Item[]> {
  const [asking, records] = [readUser(user), readSubjectList(documents, 'document')];
  const { session, context: facts } = checkOptions('permitted()', options, CHECK_OPTIONS);
  const context = contextOf([asking, ...records], { session });
  const judge = new Judge({ context, facts, user: asking });
  const allowed = new Set<Ref | undefined>();
  for (const [model, group] of groupBy(records, (record) => judgingModelOf(record.model))) {
    for (const record of await judge.allowedAmong(action, model, group)) allowed.add(record);
  }
  return documents.filter((_, index) => allowed.has(records[index]));
}

async function filterFor(
  user: MaybeUser,
  action: ActionName,
  model: AnyModel,
  options?: CheckOptions,
): Promise<Filter> {
  assertModel(model, 'accessFilter()');
  const [judge] = readCheckCall('accessFilter()', user, model, options);
  return filterToHandOut(withoutSchemaCollation(model, await judge.verdictForAction(action, model)));
}

/** The cast filter for the records on which the action is allowed, for an aggregation's `$match`. Await it. */
export function accessFilter(
  user: MaybeUser,
  action: ActionName,
  model: AnyModel,
  options?: CheckOptions,
): Promise<Filter> {
  return failingUnlessAwaited(filterFor(user, action, model, options));
}
