import { runEach } from '../../core/db/steps';
import type { AnyDocument, AnyModel } from '../../core/mongoose/any-types';
import { pathsToRead, referredIn, valuesIn } from '../../core/narrowing/references';
import { refOfDraft, rowOfDraft, withDrafts } from '../../core/subjects/drafts';
import { type Ref, subjectKey } from '../../core/subjects/refs';
import { type Dictionary, groupBy, unique } from '../../core/values';
import { checkFurtherRule, recordsMeeting } from '../decide';
import { fingerprintOf } from '../fields/comparing';
import { assertNoneRefused, protectedFromWrite } from '../fields/protected-paths';
import type { Judge } from '../judge';
import { judgingModelOf } from '../policy';
import type { Question } from '../question';
import { isGiven } from './defaults';
import { judgingWithTree, nestingPathsOf } from './nesting';

/** A record that is about to be inserted. Its source is a new document, or a plain row. */
export interface Draft {
  record: Ref;
  /** Whether the user gave its value at a path that has a field rule. */
  wasGiven: (path: string) => boolean;
}

/** @param movedByHooks The protected paths whose values she gave, and a hook may have put somewhere else. */
export function draftIn(document: AnyDocument, movedByHooks: readonly string[] = []): Draft {
  return { record: refOfDraft(document), wasGiven: (path) => movedByHooks.includes(path) || isGiven(document, path) };
}

/** Drafts with the same parents are equally deep in their tree, so one of them answers for all, unless it is a parent too. */
function oneForEachParent(model: AnyModel, records: readonly Ref[], paths: readonly string[]): readonly Ref[] {
  if (paths.length === 0 || records.length === 1) return records;
  const read = paths.flatMap((path) => pathsToRead(model, path));
  const parentsOf = (row: Dictionary): string => fingerprintOf(read.map((path) => valuesIn(row, path.split('.'))));
  const rows = new Map(records.map((record) => [record, rowOfDraft(record)]));
  const referred = [...rows.values()].flatMap((row) => paths.flatMap((path) => referredIn(model, path, row)));
  const parents = new Set(referred.map((parent) => parent && subjectKey(parent)));
  const kindOf = (record: Ref): string => (parents.has(record.key) ? record.key : parentsOf(rows.get(record) ?? {}));
  return Array.from(groupBy(records, kindOf).values(), ([first]) => first);
}

async function assertFieldsAllowed(question: Question, action: string, drafts: readonly Draft[]): Promise<void> {
  const refused = await runEach(
    question.context,
    protectedFromWrite(question.model, action, true),
    async ([rule, paths]) => {
      const writing = drafts.filter(({ wasGiven }) => paths.some(wasGiven));
      if (writing.length === 0) return [];
      await checkFurtherRule(question, rule);
      const meeting = new Set(
        await recordsMeeting(
          question,
          rule,
          writing.map(({ record }) => record),
        ),
      );
      return writing.flatMap(({ record, wasGiven }) => (meeting.has(record) ? [] : paths.filter(wasGiven)));
    },
  );
  assertNoneRefused(question, action, unique(refused.flat()));
}

/** Splits drafts into lists that each have one policy, and no id twice. Otherwise one draft would answer for another. */
function inRounds(drafts: readonly Draft[]): [Draft, ...Draft[]][] {
  const seen = new Map<string, number>();
  const roundOf = ({ record: { key, model } }: Draft): string => {
    seen.set(key, (seen.get(key) ?? 0) + 1);
    return `${String(seen.get(key))} ${judgingModelOf(model).modelName}`;
  };
  return [...groupBy(drafts, roundOf).values()];
}

/**
 * Throws unless the user may do the actions on each draft as it would be stored now, and may write its fields.
 * @param actions The first is the one that the drafts are saved under.
 */
export async function assertDraftsAllowed(
  judge: Judge,
  actions: readonly [string, ...string[]],
  drafts: readonly Draft[],
): Promise<void> {
  for (const round of inRounds(drafts)) {
    const { model } = round[0].record;
    const records = round.map(({ record }) => record);
    const judging = judge.within(withDrafts(judge.context, records));
    const nesting = nestingPathsOf(judgingModelOf(model));
    await judgingWithTree(judging.context, oneForEachParent(model, records, nesting), nesting, async () => {
      for (const action of unique(actions)) await judging.assertAllowsAll(action, model, records);
      await assertFieldsAllowed(await judging.questionAbout(model), actions[0], round);
    });
  }
}
