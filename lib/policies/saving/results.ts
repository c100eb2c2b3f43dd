// Judges what edits would make of their records: the rule `after`, any move, and the shape of the tree.

import type { Context } from '../../core/db/context';
import type { AnyModel } from '../../core/mongoose/any-types';
import { pathsInFilter } from '../../core/narrowing/filters';
import { pathsToRead } from '../../core/narrowing/references';
import { matchAll, toFilter, type Verdict } from '../../core/narrowing/verdicts';
import { withoutPositions } from '../../core/narrowing/written-paths';
import { isWithin, overlapping, unique } from '../../core/values';
import { firstNotAmong, recordsMatching, verdictOn } from '../decide';
import type { Judge } from '../judge';
import { ruleFor } from '../policy';
import type { Question } from '../question';
import { pathsInTheWay, refusalOf } from '../refusals';
import { judgeActorsMoves } from './actors-moves';
import { changesAffecting, conditionForResult, type RecordEdit, withChanges } from './edited-record';
import { checkMove } from './moves';
import { judgingWithTree, nestingPathsOf } from './nesting';
import { isReplacing } from './update-expression';

/** The actions that a write is judged by. */
export interface Judging {
  action: string;
  /** The action that the result has to pass, or `null` for none. */
  after: string | null;
  /** Whether the caller has named `after`, and so said all that the result has to meet. */
  isAfterNamed: boolean;
}

/**
 * The records of an `updateMany` get the same constants. If those replace all that the rule reads of them, the condition
 * of one record fits all.
 */
function shareOneCondition([first, ...others]: readonly RecordEdit[], verdict: Verdict): boolean {
  if (!first || verdict === true || others.some(({ changes }) => changes !== first.changes)) return false;
  return pathsInFilter(verdict).every((path) =>
    changesAffecting(first.changes, [path]).every((change) => isReplacing(change) && isWithin(path, change.path)),
  );
}

/** Throws unless the edited records pass `after`. Gives a filter that matches while that stays true. */
async function judgeAfter(question: Question, after: string, edits: readonly RecordEdit[]): Promise<Verdict> {
  const { context, model, user } = question;
  const rule = ruleFor(model, after);
  const records = edits.map(({ record }) => record);
  const edited = { ...question, context: withChanges(context, edits) };
  const verdict = await verdictOn(edited, rule, records);
  const [first, ...others] = edits;
  let refused = first;
  if (first && others.length === 0) {
    // If the update leaves alone what the rule reads, the stored record answers for the edited one.
    const condition =
      changesAffecting(first.changes, pathsInFilter(verdict)).length > 0
        ? await conditionForResult(context, first, toFilter(verdict))
        : (await recordsMatching(question, records, verdict)).length > 0 && verdict;
    if (condition !== false) return condition;
  } else {
    const failing = firstNotAmong(records, await recordsMatching(edited, records, verdict));
    refused = edits.find(({ record }) => record === failing);
    if (first && !refused && shareOneCondition(edits, verdict))
      return conditionForResult(context, first, toFilter(verdict));
  }
  if (!refused) return true;
  const written = refused.changes.map(({ path }) => withoutPositions(path));
  const paths = overlapping(await pathsInTheWay(edited, rule, refused.record), written);
  throw refusalOf(user, after, refused.record.model, paths);
}

/** Runs a judgement, and then looks at the tree that some edits would leave. */
export function judgingTreeOf<Result>(
  context: Context,
  model: AnyModel,
  edits: readonly RecordEdit[],
  judge: () => Promise<Result>,
): Promise<Result> {
  const nesting = nestingPathsOf(model);
  const nestingIn = ({ changes }: RecordEdit): string[] =>
    nesting.filter((path) => changesAffecting(changes, pathsToRead(model, path)).length > 0);
  const nested = edits.filter((edit) => nestingIn(edit).length > 0);
  const records = nested.map(({ record }) => record);
  return judgingWithTree(withChanges(context, edits), records, unique(nested.flatMap(nestingIn)), judge);
}

/** Throws unless the results of some edits are allowed. Gives a condition for their update to carry. */
export function judgeResults(
  judge: Judge,
  question: Question,
  judging: Judging,
  edits: readonly RecordEdit[],
): Promise<Verdict> {
  const { context, model } = question;
  const { action, after, isAfterNamed } = judging;
  return judgingTreeOf(context, model, edits, async () => {
    const ofResult = after === null || (await judgeAfter(question, after, edits));
    if (judge.isActor) return matchAll([ofResult, await judgeActorsMoves(judge, question, judging, edits)]);
    if (after !== null && !isAfterNamed)
      for (const { record, changes } of edits) await checkMove(question, record, action, changes);
    return ofResult;
  });
}
