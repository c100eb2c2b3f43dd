import type { AnyModel } from '../../core/mongoose/any-types';
import { refersOnlyTo, refersTo } from '../../core/narrowing/references';
import { matchAll, matchAny, toFilter, type Verdict } from '../../core/narrowing/verdicts';
import { type ContextWithAhead, withReadAhead } from '../../core/reading-ahead/read-ahead';
import { withoutDraft } from '../../core/subjects/drafts';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import { storedMatching } from '../../core/subjects/stored-documents';
import { assertWithin } from '../../core/validation/limits';
import { type EvaluateLeaf, evaluateOwnLeaf, evaluateRule } from '../evaluate';
import { knownEndsOf } from '../following-links';
import type { LeafOf } from '../kinds/table';
import { linkAt } from '../links';
import type { Inquiry, Question } from '../question';
import { keysMatching, withoutSchemaCollation } from '../stored-records';
import type { Side } from '../truth';
import { Ancestry, ByLeaf, type Step } from './ancestry';
import { type Goal, goalsOfParents, isSameGoal, viasOf, withGoalsAbove } from './goals';

/** A `via` holds for a record if it holds for one of its parents, and fails only if it fails for all of them. */
function matchChildren(model: AnyModel, { path }: LeafOf<'via'>, side: Side, parents: readonly Identity[]): Verdict {
  return (side === 'holds' ? refersTo : refersOnlyTo)(model, path, parents);
}

/** The same user's question about other records. */
function about(question: Question, model: AnyModel, records?: readonly Identity[]): Question {
  return { ...question, model, records, namedAt: undefined };
}

/** The parents that one `via` leads to, with all their ancestors. */
interface Above {
  parents: Step[];
  ancestry: Ancestry;
}

/**
 * Reads what lies above the records that are asked about, or above the parents that a list's filter names. If there are
 * neither, it gives `undefined`. This does not depend on the user, so it may have been started before.
 */
export function readAbove(
  asked: Omit<Inquiry, 'user' | 'rule'> & { context: ContextWithAhead },
  leaf: LeafOf<'via'>,
  side: Side,
): Promise<Above | undefined> {
  const { context, model, records } = asked;
  const read = async (): Promise<Above | undefined> => {
    const goals = goalsOfParents(model, leaf, side);
    const known = await knownEndsOf(asked, linkAt(model, leaf.path));
    if (!known) return undefined;
    const ancestry = new Ancestry();
    const parents = known.among.flatMap((parent) => ancestry.stepFor(parent, goals) ?? []);
    await ancestry.load(withoutDraft(context), 1);
    return { parents, ancestry };
  };
  const key = JSON.stringify([model.modelName, leaf.path, leaf.action, side, records?.map(subjectKey)]);
  return context.ahead.once(key, read);
}

/** For a check: which of some parents meet their rule. It judges them and their ancestors, and no other record. */
async function parentsMeeting(question: Question, { parents, ancestry }: Above): Promise<Identity[]> {
  const meeting = new ByLeaf<Set<string>>();
  for (const { model, leaf, side, records } of ancestry.leavesToJudge()) {
    if (records.length === 0) continue;
    const verdict = await evaluateOwnLeaf(about(question, model, records), leaf, side);
    meeting.set(model, leaf, side, await keysMatching(question.context, model, records, verdict));
  }
  const met = ancestry.settle(
    ({ goal, record }, leaf, side) => meeting.get(goal.model, leaf, side)?.has(subjectKey(record)) ?? false,
  );
  return parents.filter((step) => step.isStored && met.has(step)).map(({ record }) => record);
}

/** The records found so far that meet one rule. */
interface Found {
  goal: Goal;
  all: Map<string, Identity>;
  /** Those that the last round added. */
  fresh: Identity[];
}

/**
 * For a list: all the parents that meet their rule. The first round finds those that need no parent of their own, such
 * as a shared folder. Each further round finds the children of the last, with one query for each rule.
 */
async function allParentsMeeting(question: Question, wanted: readonly Goal[]): Promise<Identity[]> {
  const found = withGoalsAbove(wanted).map((goal): Found => ({ goal, all: new Map(), fresh: [] }));
  const foundFor = (goals: readonly Goal[]): Found[] =>
    found.filter(({ goal }) => goals.some((other) => isSameGoal(goal, other)));
  const allOf = (goals: readonly Goal[]): Identity[] => foundFor(goals).flatMap(({ all }) => [...all.values()]);

  const verdicts = new ByLeaf<Verdict>();
  const evaluateLeaf: EvaluateLeaf = async (asked, leaf, side) => {
    const { model } = asked;
    if (leaf.kind === 'via') return matchChildren(model, leaf, side, allOf(goalsOfParents(model, leaf, side)));
    return verdicts.get(model, leaf, side) ?? verdicts.set(model, leaf, side, await evaluateOwnLeaf(asked, leaf, side));
  };
  // After the first round, a record can only be new if one of its parents is.
  const belowFresh = (goal: Goal): Verdict =>
    matchAny(
      viasOf(goal).map(({ leaf, side }) =>
        refersTo(
          goal.model,
          leaf.path,
          foundFor(goalsOfParents(goal.model, leaf, side)).flatMap(({ fresh }) => fresh),
        ),
      ),
    );

  for (let round = 1; round === 1 || found.some(({ fresh }) => fresh.length > 0); round++) {
    const additions: Identity[][] = [];
    for (const { goal, all } of found) {
      const { model, rule, side } = goal;
      const candidates = round === 1 || belowFresh(goal);
      const verdict =
        candidates !== false &&
        matchAll([candidates, await evaluateRule(about(question, model), rule, evaluateLeaf, side)]);
      const records =
        verdict === false
          ? []
          : await storedMatching(question.context, model, toFilter(withoutSchemaCollation(model, verdict)));
      additions.push(records.filter(({ key }) => !all.has(key)));
    }
    for (const [index, each] of found.entries()) {
      each.fresh = additions[index] ?? [];
      for (const record of each.fresh) each.all.set(subjectKey(record), record);
      if (each.fresh.length > 0) assertWithin('chainDepth', round, 'This chain of parents');
      assertWithin('ids', each.all.size, `The list of ${each.goal.model.modelName} ids that this filter needs`);
    }
  }
  return allOf(wanted);
}

/** The records for which any leaf holds, or fails. For a `via`, it first finds the parents that do. */
export const evaluateOnRecords: EvaluateLeaf = async (question, leaf, side) => {
  if (leaf.kind !== 'via') return evaluateOwnLeaf(question, leaf, side);
  const context = withReadAhead(question.context);
  const above = await readAbove({ ...question, context }, leaf, side);
  const ofParents = { ...question, context: withoutDraft(context) };
  const parents = await (above
    ? parentsMeeting(ofParents, above)
    : allParentsMeeting(ofParents, goalsOfParents(question.model, leaf, side)));
  return matchChildren(question.model, leaf, side, parents);
};
