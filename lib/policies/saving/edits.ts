// How the edit of a stored record is judged, and how that judgement is made to hold until it is written.
//
// The rule is tested on the stored record, the field rules too, and the rule `after` on what the update would make of
// it. Their filters then join the update's own, so the server writes only if they still hold. If one no longer does,
// everything is judged again: that either refuses, or sends the update once more.

import type { Context } from '../../core/db/context';
import { isTooLarge } from '../../core/db/server-errors';
import { untilWritten } from '../../core/db/turns';
import type { AnyDocument } from '../../core/mongoose/any-types';
import { opaque, withClause } from '../../core/narrowing/filters';
import { matchAll, toFilter, type Verdict } from '../../core/narrowing/verdicts';
import type { Ref } from '../../core/subjects/refs';
import { goneAmong, storedAmong, storedFields } from '../../core/subjects/stored-documents';
import { tooLargeToJudge } from '../../core/subjects/unsaved-documents';
import type { Dictionary, Filter } from '../../core/values';
import { STAMP } from '../../ownership/mirror/schema-paths';
import { MIRRORED } from '../../ownership/plugin-settings';
import { checkFurtherRule, recordsMatching, verdictOn } from '../decide';
import { decidedByGrants } from '../evaluate';
import { type Asker, Judge } from '../judge';
import { rowsUnderPolicyOf, ruleFor } from '../policy';
import type { Question } from '../question';
import { refusalOf } from '../refusals';
import type { Rule } from '../rules';
import { unchanged } from './edited-record';
import { type Judged, judgeFields } from './field-changes';
import type { AfterHooks } from './hooks';
import { judgeResults, type Judging } from './results';
import { type Change, changesIn, updateOf } from './update-expression';

/** One user whose rights a save has to stay within, and the actions that she is judged by. */
export interface Saver extends Judging {
  asker: Asker;
}

export interface Edit extends AfterHooks {
  document: AnyDocument;
  record: Ref;
  context: Context;
  /** The user of `saveAs`, and the actor if that is someone else. */
  savers: readonly Saver[];
}

interface Sent {
  matchedCount: number;
}

/** Tests rules on the stored record. It collects the filters of those that hold, so that the update can carry them. */
class StoredRecord {
  readonly conditions: Verdict[] = [];
  readonly #question: Question;
  readonly #record: Ref;
  readonly #answers = new Map<Rule, boolean>();
  #isOwnerHeld = false;

  constructor(question: Question, record: Ref) {
    this.#question = question;
    this.#record = record;
  }

  /**
   * Makes the update fail if the owner changes first. Only a record with a copy of its owner, the mirror, shows that.
   */
  async holdOwnerFor(rule: Rule): Promise<void> {
    const { model, id } = this.#record;
    if (this.#isOwnerHeld || !MIRRORED.ofModel(model) || decidedByGrants(this.#question, rule, 'holds')) return;
    this.#isOwnerHeld = true;
    this.conditions.push(unchanged((await storedFields(this.#question.context, model, id, [STAMP])) ?? {}, [STAMP]));
  }

  async holds(rule: Rule): Promise<boolean> {
    const [question, records] = [this.#question, [this.#record]];
    const known = this.#answers.get(rule);
    if (known !== undefined) return known;
    await checkFurtherRule(question, rule);
    await this.holdOwnerFor(rule);
    const verdict = matchAll([await verdictOn(question, rule, records), rowsUnderPolicyOf(question.model)]);
    const answer = (await recordsMatching(question, records, verdict)).length > 0;
    if (answer) this.conditions.push(verdict);
    this.#answers.set(rule, answer);
    return answer;
  }
}

/** Throws unless the edit is allowed now. */
async function judgeEdit(edit: Edit, saver: Saver, sent: readonly Change[]): Promise<Judged> {
  const { context, record } = edit;
  const { asker, action, after } = saver;
  const [rule, resultRule] = [ruleFor(record.model, action), ruleFor(record.model, after ?? action)];
  // Each attempt has a judge of its own, and so sees a role that was taken away meanwhile.
  const judge = new Judge(asker);
  const question = await judge.questionAbout(record.model, resultRule);
  const stored = new StoredRecord(question, record);
  if (!(await stored.holds(rule))) {
    if ((await goneAmong(context, record.model, [record])).length > 0) return { changes: sent, condition: false };
    throw refusalOf(asker.user, action, record.model);
  }
  const attempt = { ...edit, question, action, holds: (each: Rule) => stored.holds(each) };
  const { changes, condition } = await judgeFields(attempt, sent);
  if (after !== null) await stored.holdOwnerFor(resultRule);
  const ofResult = await judgeResults(judge, question, saver, [{ record, changes }]);
  return { changes, condition: matchAll([...stored.conditions, condition, ofResult]) };
}

/** Sends an update once it is allowed, and only while it is. */
export function sendEdit(
  edit: Edit,
  filter: Filter,
  update: Dictionary,
  send: (filter: Filter, update: Dictionary) => Promise<Sent>,
): Promise<Sent> {
  const { context, record, savers } = edit;
  const sent = changesIn(update);
  return untilWritten(context, record, async () => {
    let [changes, condition]: [readonly Change[], Verdict] = [sent, true];
    for (const saver of savers) {
      const judged = await judgeEdit(edit, saver, changes);
      [changes, condition] = [judged.changes, matchAll([condition, judged.condition])];
    }
    const allowed = changes.length === sent.length ? update : updateOf(changes);
    if (condition === true) return send(filter, allowed);
    const result = await send(withClause(filter, opaque(toFilter(condition))), allowed).catch((error: unknown) => {
      throw isTooLarge(error) ? tooLargeToJudge(record.model, error) : error;
    });
    if (result.matchedCount !== 0) return result;
    // If the record is gone, or Mongoose's own condition has failed, such as the version, Mongoose reports which.
    return (await storedAmong(context, record.model, [record], filter)).length === 0 ? result : undefined;
  });
}
