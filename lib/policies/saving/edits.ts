// How the edit of a stored record is judged, and how that judgement is made to hold until it is written.
//
// The rule is tested on the stored record, the field rules too, and the rule `after` on what the update would make of
// it. Their filters then join the update's own, so the server writes only if they still hold. If the update finds no
// match, everything is judged again: that either refuses, or sends the update once more.

import { isDeepStrictEqual } from 'node:util';
import { invalidInput } from '../../core/errors';
import { containsKey, opaque, pathsInFilter, withClause } from '../../core/narrowing/filters';
import { matchAll, type Verdict } from '../../core/narrowing/verdicts';
import { pathsInUpdate, withoutPositions } from '../../core/narrowing/written-paths';
import type { Ref } from '../../core/subjects/refs';
import { storedFields } from '../../core/subjects/stored-documents';
import { type Dictionary, fieldOf, type Filter, isPlainObject, overlapping, unique } from '../../core/values';
import { STAMP } from '../../ownership/mirror/schema-paths';
import { MIRRORED } from '../../ownership/plugin-settings';
import { type Asker, questionOf, recordsMatching, verdictOn } from '../decide';
import type { Question } from '../evaluate-leaf';
import { decidedByGrants } from '../evaluate-tree';
import { assertNoneRefused, protectedFromWrite, reachedBy } from '../fields/protected-paths';
import { ruleFor } from '../policy';
import { pathsInTheWay, refusalOf } from '../refusals';
import type { Rule } from '../rules';
import { rowAfterUpdate } from './apply-update';

export interface Edit {
  asker: Asker;
  record: Ref;
  action: string;
  after: string | null;
  /** The paths that the user has changed. */
  written: readonly string[];
}

/** Matches a record while these fields are as they were read. */
function unchanged(stored: Dictionary, fields: readonly string[]): Verdict {
  // JavaScript reorders keys that are numbers, so an object with such keys would never compare as equal.
  const hasNumberKey = (value: unknown): boolean =>
    isPlainObject(value) && Object.keys(value).some((key) => /^\d+$/.test(key));
  const comparable = fields.filter(
    (field) => !containsKey({ field: stored[field] }, (_, value) => hasNumberKey(value)),
  );
  return matchAll(
    comparable.map((field) =>
      stored[field] === undefined
        ? { [field]: { $exists: false } }
        : { $expr: { $eq: [`$${field}`, { $literal: stored[field] }] } },
    ),
  );
}

/** Throws unless the edited record passes `after`. Gives the condition under which that stays true. */
async function judgeResult(
  { record, written }: Edit,
  question: Question,
  after: string,
  stored: Dictionary,
  update: Dictionary,
): Promise<Verdict> {
  const rule = ruleFor(record.model, after);
  const { row, unknown } = rowAfterUpdate(stored, update);
  const edited = { ...question, context: { ...question.context, unsaved: { key: record.key, row, isDraft: false } } };
  const verdict = await verdictOn(edited, rule, [record]);
  const read = pathsInFilter(verdict).map(withoutPositions);
  const [unsure] = overlapping(unknown, read);
  if (unsure !== undefined) {
    throw invalidInput(
      `This change to "${unsure}" cannot be checked.`,
      'The policy reads that list, and saveAs() cannot tell what the edit makes of it. Load the whole list.',
    );
  }
  if ((await recordsMatching(edited, [record], verdict)).length === 0) {
    throw refusalOf(
      question.user,
      after,
      record.model,
      overlapping(await pathsInTheWay(edited, rule, record), written),
    );
  }
  // If the update leaves alone what the rule reads, the stored record answers for the edited one.
  if (overlapping(pathsInUpdate(update).map(fieldOf), read).length === 0) return verdict;
  return unchanged(stored, overlapping(Object.keys({ ...stored, ...row }), read));
}

/** Throws unless the edit is allowed now. Gives the condition under which it stays so. */
async function judgeEdit(edit: Edit, update: Dictionary): Promise<Verdict> {
  const { asker, record, action, after, written } = edit;
  const rule = ruleFor(record.model, action);
  const reached = reachedBy(written, protectedFromWrite(record.model, action, false));
  const rules = unique([rule, ruleFor(record.model, after ?? action), ...reached.keys()]);
  const question = await questionOf(asker, record.model, ...rules);
  if (question.effectiveGrants.isAdministrator || rules.every((each) => decidedByGrants(question, each, 'holds')))
    return true;

  const stored = await storedFields(asker.context, record.model, record.id);
  if (!stored) return false;
  // A transfer rewrites the mirror. Without one, the record holds nothing that shows a change of owner.
  const conditions = [MIRRORED.ofModel(record.model) ? unchanged(stored, [STAMP]) : true];
  const holds = async (each: Rule): Promise<boolean> => {
    const verdict = await verdictOn(question, each, [record]);
    conditions.push(verdict);
    return (await recordsMatching(question, [record], verdict)).length > 0;
  };
  if (!(await holds(rule))) throw refusalOf(asker.user, action, record.model);
  const refused: string[] = [];
  for (const [each, paths] of reached) if (!(await holds(each))) refused.push(...paths);
  assertNoneRefused(question, action, refused);
  return matchAll([...conditions, after === null || (await judgeResult(edit, question, after, stored, update))]);
}

/** Sends an update once it is allowed, and only while it is. */
export async function sendEdit(
  edit: Edit,
  filter: Filter,
  update: Dictionary,
  send: (filter: Filter) => Promise<{ matchedCount: number }>,
): Promise<{ matchedCount: number }> {
  for (let tried: Verdict | undefined; ;) {
    const condition = await judgeEdit(edit, update);
    if (condition === true) return send(filter);
    // The record is gone, or Mongoose's own condition failed, such as the version. Mongoose reports which.
    if (condition === false || isDeepStrictEqual(condition, tried)) return { matchedCount: 0 };
    const result = await send(withClause(filter, opaque(condition)));
    if (result.matchedCount !== 0) return result;
    tried = condition;
  }
}
