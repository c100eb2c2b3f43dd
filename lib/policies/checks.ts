import { plainContext, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import type { AnyModel, AnyQuery } from '../core/mongoose/internals';
import { assertModel, isModel } from '../core/mongoose/models';
import { toFilter } from '../core/narrowing/filters';
import { narrow } from '../core/narrowing/narrow';
import { type MaybeUser, type Ref, type Subject, subjectOf, subjectsOf, userOf } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { type Filter, groupBy } from '../core/values';
import { sharedHoldings } from '../roles/resolution/effective-grants';
import { allowedAmong, allowedIn, allows, type Asker, assertAllows, exactIn, modelOf } from './decide';
import { judgingModelOf, ruleFor } from './policy';

/** A record, or a model for an action that needs nothing of a record. */
export type Target = Subject | AnyModel;

export function readCall(
  caller: string,
  who: unknown,
  what: unknown,
  options?: SessionOptions,
): [Asker, Ref | AnyModel] {
  const user = userOf(who);
  const target = isModel(what) ? what : subjectOf(what, 'target');
  const context = plainContext(caller, isModel(target) ? [user] : [user, target], options, modelOf(target).db);
  return [{ context, user }, target];
}

/** Whether the target's policy allows the action. It judges the stored record, so unsaved edits grant nothing. */
export async function can(user: MaybeUser, action: string, target: Target, options?: SessionOptions): Promise<boolean> {
  const [asker, judged] = readCall('can()', user, target, options);
  return allows(asker, action, judged);
}

/** As {@link can}, but a refusal is thrown: 401 for a guest, otherwise 403. */
export async function assertCan(
  user: MaybeUser,
  action: string,
  target: Target,
  options?: SessionOptions,
): Promise<void> {
  const [asker, judged] = readCall('assertCan()', user, target, options);
  await assertAllows(asker, action, judged);
}

/** Those of the documents on which the action is allowed, in order. It costs as many queries for 100 as for one. */
export async function permitted<Item extends Subject>(
  user: MaybeUser,
  action: string,
  documents: readonly Item[],
  options?: SessionOptions,
): Promise<Item[]> {
  const [asking, records] = [userOf(user), subjectsOf(documents, 'document')];
  const context = plainContext('permitted()', [asking, ...records], options);
  const asker = { context, user: asking, holdings: sharedHoldings() };
  const allowed = new Set<Ref | undefined>();
  for (const [model, group] of groupBy(records, (record) => judgingModelOf(record.model))) {
    for (const record of await allowedAmong(asker, action, model, group)) allowed.add(record);
  }
  return documents.filter((_, index) => allowed.has(records[index]));
}

/** The cast filter for the records on which the action is allowed, for an aggregation's `$match`. */
export async function accessFilter(
  user: MaybeUser,
  action: string,
  model: AnyModel,
  options?: SessionOptions,
): Promise<Filter> {
  assertModel(model, 'accessFilter()');
  const [asker] = readCall('accessFilter()', user, model, options);
  return toFilter(exactIn(model, await allowedIn(asker, action, model)));
}

export function narrowByPolicy(
  query: AnyQuery,
  who: unknown,
  action: unknown = 'view',
  options?: SessionOptions,
): void {
  const user = userOf(who);
  ruleFor(query.model, action);
  const checked = checkOptions('accessibleBy()', options, SESSION_OPTIONS);
  narrow(query, [user], checked, (context, model) => allowedIn({ context, user }, action, model));
}
