// The three ways to ask a policy: about one target, about some records, and for a list. All evaluate the same rule.
import type { Context } from '../core/db/context';
import { refusal } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { isModel } from '../core/mongoose/models';
import type { Running } from '../core/narrowing/narrow';
import type { Verdict } from '../core/narrowing/verdicts';
import type { Ref } from '../core/subjects/refs';
import { storedAmong } from '../core/subjects/stored-documents';
import { unique } from '../core/values';
import { type GrantsLoader, loadEffectiveGrants } from '../roles/resolution/load-grants';
import type { Facts } from './callbacks';
import { type Question, RequestFacts, sideOnModel } from './evaluate-leaf';
import { evaluateRule } from './evaluate-tree';
import { checkNegations } from './negated-ids';
import { sideOnRecords } from './parents/via';
import { judgingModelOf, ruleFor } from './policy';
import { leavesOf, type Rule } from './rules';
import { withoutSchemaCollation } from './stored-records';
import type { Side } from './truth';

/** One user, in one call or request. */
export interface Asker {
  context: Context;
  user: Ref | null;
  loadGrants?: GrantsLoader;
  /** The option `context`. */
  facts?: Facts;
}

export function modelOf(target: Ref | AnyModel): AnyModel {
  return isModel(target) ? target : target.model;
}

export async function questionOf(
  { context, user, loadGrants = loadEffectiveGrants, facts }: Asker,
  model: AnyModel,
  rule: Rule,
): Promise<Question> {
  const judging = judgingModelOf(model);
  await checkNegations(context, judging, rule);
  return {
    context,
    user,
    model: judging,
    effectiveGrants: await loadGrants(context, user),
    request: new RequestFacts(facts),
  };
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
    await evaluateRule({ ...question, records }, rule, sideOnRecords, side),
  );
  if (typeof verdict === 'boolean') return verdict ? records : [];
  return storedAmong(context, model, records, verdict);
}

export async function meetsRule(question: Question, rule: Rule, target: Ref | AnyModel, side?: Side): Promise<boolean> {
  if (isModel(target)) return (await evaluateRule(question, rule, sideOnModel, side)) === true;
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

/** @param named What the list's own filter names, if it has one. */
export async function verdictForList(
  asker: Asker,
  action: unknown,
  model: AnyModel,
  named?: Pick<Running, 'records' | 'namedAt'>,
): Promise<Verdict> {
  const rule = ruleFor(model, action);
  const question = await questionOf(asker, model, rule);
  return (
    question.effectiveGrants.isAdministrator ||
    evaluateRule({ ...question, records: named?.records, namedAt: named?.namedAt }, rule, sideOnRecords)
  );
}
