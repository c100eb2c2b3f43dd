// The three ways to ask a policy: about one target, about some records, and for a list. All evaluate the same rule.
import type { Context } from '../core/db/context';
import { refusal } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { isModel } from '../core/mongoose/models';
import { ignoringCollation, isCollated } from '../core/narrowing/collation';
import type { Verdict } from '../core/narrowing/verdicts';
import type { Identity, Ref } from '../core/subjects/refs';
import { storedAmong } from '../core/subjects/stored-documents';
import { unique } from '../core/values';
import { type GrantsLoader, loadEffectiveGrants } from '../roles/resolution/load-grants';
import { type Question, truthOnModel, truthOnRecords } from './evaluate-leaf';
import { evaluateRule } from './evaluate-tree';
import { checkNegatedIds } from './negated-ids';
import { judgingModelOf, ruleFor } from './policy';
import { leavesOf, type Rule } from './rules';
import type { Side } from './truth';

/** One user, in one call or request. */
export interface Asker {
  context: Context;
  user: Ref | null;
  loadGrants?: GrantsLoader;
}

export function modelOf(target: Ref | AnyModel): AnyModel {
  return isModel(target) ? target : target.model;
}

export async function questionOf(
  { context, user, loadGrants = loadEffectiveGrants }: Asker,
  model: AnyModel,
  rule: Rule,
): Promise<Question> {
  await checkNegatedIds(context, model, rule);
  return { context, user, model: judgingModelOf(model), effectiveGrants: await loadGrants(context, user) };
}

/**
 * Makes a verdict compare text exactly if the schema has a collation. Mongoose makes that the collection's default, so
 * it applies even to queries sent through the driver.
 */
export function withoutSchemaCollation(model: AnyModel, verdict: Verdict): Verdict {
  return typeof verdict !== 'boolean' && isCollated(model.schema.get('collation'))
    ? ignoringCollation(verdict)
    : verdict;
}

/**
 * Keeps the records that meet a rule. The database tests them against the filter that a list would use, so a check and
 * a list cannot disagree.
 */
async function recordsMeeting(
  question: Question,
  rule: Rule,
  records: readonly Ref[],
  side?: Side,
): Promise<readonly Ref[]> {
  const { context, model } = question;
  const verdict = withoutSchemaCollation(
    model,
    await evaluateRule({ ...question, records }, rule, truthOnRecords, side),
  );
  if (typeof verdict === 'boolean') return verdict ? records : [];
  return storedAmong(context, model, records, verdict);
}

export async function meetsRule(question: Question, rule: Rule, target: Ref | AnyModel, side?: Side): Promise<boolean> {
  if (isModel(target)) return (await evaluateRule(question, rule, truthOnModel, side)) === true;
  return (await recordsMeeting(question, rule, [target], side)).length > 0;
}

export async function isAllowed(asker: Asker, action: unknown, target: Ref | AnyModel): Promise<boolean> {
  const rule = ruleFor(modelOf(target), action);
  const question = await questionOf(asker, modelOf(target), rule);
  return question.effectiveGrants.isAdministrator || meetsRule(question, rule, target);
}

export async function assertAllowed(asker: Asker, action: string, target: Ref | AnyModel): Promise<void> {
  if (await isAllowed(asker, action, target)) return;
  const model = modelOf(target);
  const leaves = leavesOf(ruleFor(model, action));
  const idsOf = (kind: 'role' | 'permission'): string[] =>
    unique(leaves.flatMap((leaf) => (leaf.kind === kind ? leaf.id : [])));
  throw refusal(asker.user, { action, model: model.modelName, roles: idsOf('role'), permissions: idsOf('permission') });
}

export async function allowedRecords(
  asker: Asker,
  action: unknown,
  model: AnyModel,
  records: readonly Ref[],
): Promise<readonly Ref[]> {
  const rule = ruleFor(model, action);
  const question = await questionOf(asker, model, rule);
  return question.effectiveGrants.isAdministrator ? records : recordsMeeting(question, rule, records);
}

/** @param records The only records that the list can hold, if they are known. */
export async function verdictForList(
  asker: Asker,
  action: unknown,
  model: AnyModel,
  records?: readonly Identity[],
): Promise<Verdict> {
  const rule = ruleFor(model, action);
  const question = await questionOf(asker, model, rule);
  return question.effectiveGrants.isAdministrator || evaluateRule({ ...question, records }, rule, truthOnRecords);
}
