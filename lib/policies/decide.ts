// Tests a rule on particular records. The rule becomes the filter that a list would use, and the database says which of
// the records match it. So a check and a list cannot disagree.

import type { AnyModel } from '../core/mongoose/any-types';
import { isModel } from '../core/mongoose/models';
import type { Verdict } from '../core/narrowing/verdicts';
import type { Ref } from '../core/subjects/refs';
import { storedAmong } from '../core/subjects/stored-documents';
import { evaluateRule, evaluateWithoutRecord, passesEveryRule } from './evaluate';
import { checkNegations } from './negated-ids';
import { evaluateOnRecords } from './parents/via';
import type { Question } from './question';
import type { Rule } from './rules';
import { withoutSchemaCollation } from './stored-records';
import type { Side } from './truth';

/** Checks the `not`s of a rule that was not known when the question was made, such as that of a field. */
export async function checkFurtherRule(question: Question, rule: Rule): Promise<void> {
  if (!passesEveryRule(question)) await checkNegations(question.context, question.model, rule);
}

/** The filter that a list of just these records would use. */
export async function verdictOn(
  question: Question,
  rule: Rule,
  records: readonly Ref[],
  side?: Side,
): Promise<Verdict> {
  return withoutSchemaCollation(
    question.model,
    await evaluateRule({ ...question, records }, rule, evaluateOnRecords, side),
  );
}

export async function recordsMatching(
  { context, model }: Question,
  records: readonly Ref[],
  verdict: Verdict,
): Promise<readonly Ref[]> {
  if (typeof verdict === 'boolean') return verdict ? records : [];
  return storedAmong(context, model, records, verdict);
}

export async function recordsMeeting(
  question: Question,
  rule: Rule,
  records: readonly Ref[],
  side?: Side,
): Promise<readonly Ref[]> {
  return recordsMatching(question, records, await verdictOn(question, rule, records, side));
}

export async function meetsRule(question: Question, rule: Rule, target: Ref | AnyModel, side?: Side): Promise<boolean> {
  if (isModel(target)) return (await evaluateRule(question, rule, evaluateWithoutRecord, side)) === true;
  return (await recordsMeeting(question, rule, [target], side)).length > 0;
}

/** The first of some records that a rule was not met by, if any. */
export function firstNotAmong(records: readonly Ref[], meeting: readonly Ref[]): Ref | undefined {
  const met = new Set(meeting);
  return records.find((record) => !met.has(record));
}
