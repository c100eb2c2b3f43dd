// Judges the edits of a `bulkSave` as `edits.ts` judges one, in as many queries for a thousand as for two. Each rule is
// asked about all the records the first time that one of them needs it.

import type { AnyDocument, AnyModel } from '../../core/mongoose/any-types';
import { pathsInFilter } from '../../core/narrowing/filters';
import { matchAll } from '../../core/narrowing/verdicts';
import { EVERYTHING } from '../../core/narrowing/written-paths';
import type { Ref } from '../../core/subjects/refs';
import { fieldOf } from '../../core/values';
import { STAMP } from '../../ownership/mirror/schema-paths';
import { MIRRORED } from '../../ownership/plugin-settings';
import { checkFurtherRule, recordsMatching, verdictOn } from '../decide';
import type { Judge } from '../judge';
import { rowsUnderPolicyOf, ruleFor } from '../policy';
import { refusalOf } from '../refusals';
import type { Rule } from '../rules';
import { pathsOfMoves } from './actors-moves';
import { beforeAndAfter, type RecordEdit, unchanged } from './edited-record';
import { type Judged, judgeFields } from './field-changes';
import type { AfterHooks } from './hooks';
import { judgeResults } from './results';

/** One document of a batch, with the changes that Mongoose is about to send for it. */
export type BatchEdit = RecordEdit & AfterHooks & { document: AnyDocument };

/**
 * Throws unless the user may make every edit. Each then holds while the fields that it was judged by are as they were
 * read. The rules' own filters will not do as that condition, since they name the whole batch.
 * @param edits Of records that have one policy, each once.
 */
export async function judgeEditBatch(judge: Judge, model: AnyModel, edits: readonly BatchEdit[]): Promise<Judged[]> {
  const { context } = judge;
  const action = 'update';
  const question = await judge.questionAbout(model, ruleFor(model, action));
  const rows = await beforeAndAfter(context, model, edits, EVERYTHING);
  // Mongoose reports a record that is gone.
  const present = edits.filter(({ record }) => rows.has(record.key));
  const records = present.map(({ record }) => record);

  const read = [...pathsOfMoves(question.model)];
  const answers = new Map<Rule, Set<Ref>>();
  const meeting = async (rule: Rule): Promise<Set<Ref>> => {
    const known = answers.get(rule);
    if (known) return known;
    await checkFurtherRule(question, rule);
    const verdict = await verdictOn(question, rule, records);
    if (verdict !== true) read.push(...pathsInFilter(verdict), ...(MIRRORED.ofModel(model) ? [STAMP] : []));
    const met = new Set(await recordsMatching(question, records, matchAll([verdict, rowsUnderPolicyOf(model)])));
    answers.set(rule, met);
    return met;
  };
  if ((await meeting(ruleFor(model, action))).size < records.length) throw refusalOf(judge.user, action, model);

  const judged = new Map<Ref, Judged & RecordEdit>();
  for (const edit of present) {
    const { record } = edit;
    const holds = async (rule: Rule): Promise<boolean> => (await meeting(rule)).has(record);
    const attempt = { ...edit, question, action, holds, rows: rows.get(record.key) };
    judged.set(record, { record, ...(await judgeFields(attempt, edit.changes)) });
  }
  await judgeResults(judge, question, { action, after: action, isAfterNamed: false }, [...judged.values()]);

  return edits.map(({ record, changes: sent }) => {
    const { changes = sent, condition = false } = judged.get(record) ?? {};
    return {
      changes,
      condition: matchAll([condition, unchanged(rows.get(record.key)?.before ?? {}, read.map(fieldOf))]),
    };
  });
}
