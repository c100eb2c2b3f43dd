import { contextOf } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { assertModel, assertOwnName, isModel } from '../core/mongoose/models';
import { failingUnlessAwaited, filterToHandOut } from '../core/narrowing/filters';
import { readSubject, readSubjectList, readUser } from '../core/subjects/read-subjects';
import type { MaybeUser, Ref, Subject } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { type Filter, groupBy } from '../core/values';
import { sharedGrantsLoader } from '../roles/resolution/load-grants';
import { CHECK_OPTIONS, type CheckOptions } from './callbacks';
import { allowedRecords, type Asker, assertAllowed, isAllowed, modelOf, verdictForList } from './decide';
import { judgingModelOf } from './policy';
import { withoutSchemaCollation } from './stored-records';

/** A record, or a model for an action that needs nothing of a record. */
export type Target = Subject | AnyModel;

export function readCheckCall(
  caller: string,
  who: unknown,
  what: unknown,
  options?: CheckOptions,
): [Asker, Ref | AnyModel] {
  const user = readUser(who);
  const target = isModel(what) ? what : readSubject(what, 'target');
  if (isModel(target)) assertOwnName(target);
  const { session, context: facts } = checkOptions(caller, options, CHECK_OPTIONS);
  const context = contextOf(isModel(target) ? [user] : [user, target], { session }, modelOf(target).db);
  return [{ context, user, facts }, target];
}

/** Whether the target's policy allows the action. It judges the stored record, so unsaved edits grant nothing. */
export async function can(user: MaybeUser, action: string, target: Target, options?: CheckOptions): Promise<boolean> {
  const [asker, judged] = readCheckCall('can()', user, target, options);
  return isAllowed(asker, action, judged);
}

/** As {@link can}, but a refusal is thrown: 401 for a guest, otherwise 403. */
export async function assertCan(
  user: MaybeUser,
  action: string,
  target: Target,
  options?: CheckOptions,
): Promise<void> {
  const [asker, judged] = readCheckCall('assertCan()', user, target, options);
  await assertAllowed(asker, action, judged);
}

/** Those of the documents on which the action is allowed, in order. It costs as many queries for 100 as for one. */
export async function permitted<Item extends Subject>(
  user: MaybeUser,
  action: string,
  documents: readonly Item[],
  options?: CheckOptions,
): Promise<Item[]> {
  const [asking, records] = [readUser(user), readSubjectList(documents, 'document')];
  const { session, context: facts } = checkOptions('permitted()', options, CHECK_OPTIONS);
  const context = contextOf([asking, ...records], { session });
  const asker = { context, facts, user: asking, loadGrants: sharedGrantsLoader() };
  const allowed = new Set<Ref | undefined>();
  for (const [model, group] of groupBy(records, (record) => judgingModelOf(record.model))) {
    for (const record of await allowedRecords(asker, action, model, group)) allowed.add(record);
  }
  return documents.filter((_, index) => allowed.has(records[index]));
}

async function filterFor(user: MaybeUser, action: string, model: AnyModel, options?: CheckOptions): Promise<Filter> {
  assertModel(model, 'accessFilter()');
  const [asker] = readCheckCall('accessFilter()', user, model, options);
  return filterToHandOut(withoutSchemaCollation(model, await verdictForList(asker, action, model)));
}

/** The cast filter for the records on which the action is allowed, for an aggregation's `$match`. Await it. */
export function accessFilter(
  user: MaybeUser,
  action: string,
  model: AnyModel,
  options?: CheckOptions,
): Promise<Filter> {
  return failingUnlessAwaited(filterFor(user, action, model, options));
}
