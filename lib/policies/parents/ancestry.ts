import type { Context } from '../../core/db/context';
import type { AnyModel } from '../../core/mongoose/any-types';
import { storedTypeOf } from '../../core/mongoose/models';
import { pathsToRead, referredIn } from '../../core/narrowing/references';
import { withReadAhead } from '../../core/reading-ahead/read-ahead';
import { distinctSubjects, type Identity, subjectKey } from '../../core/subjects/refs';
import { storedRows } from '../../core/subjects/stored-documents';
import { assertWithin } from '../../core/validation/limits';
import { groupBy, unique } from '../../core/values';
import type { Leaf, OwnLeaf } from '../kinds/table';
import type { Asked } from '../people/user-search';
import { isMet, sidedLeavesOf } from '../tree';
import type { Side } from '../truth';
import { type Goal, goalsOfParents, isSameGoal, viasOf } from './goals';
import { readWithAncestors } from './parents-ahead';

/** One record, and the rule that it has to meet. A folder that is asked about two actions has two steps. */
export interface Step {
  record: Identity;
  goal: Goal;
  isStored: boolean;
  /**
   * The record's parents, for each `via` that must hold or fail. A parent is `undefined` if the stored value is no
   * valid reference, or if its model lacks the action.
   */
  parents: Map<Leaf, Partial<Record<Side, (Step | undefined)[]>>>;
}

/**
 * Some records with their parents, grandparents and so on. They are read with one query for each model, and one more
 * for each level that no hint has foreseen.
 */
export class Ancestry {
  /** In the order in which they were found, so children come before their parents. */
  readonly steps: Step[] = [];
  readonly #byRecord = new Map<string, Step[]>();

  /** Finds or adds the step of a record. Of the goals, it takes the one for that record's model. */
  stepFor(record: Identity | undefined, goals: readonly Goal[]): Step | undefined {
    const goal = goals.find(({ model }) => storedTypeOf(model) === record?.type);
    if (!record || !goal) return undefined;
    const known = this.#byRecord.get(subjectKey(record)) ?? [];
    let step = known.find((other) => isSameGoal(other.goal, goal));
    if (!step) {
      step = { record, goal, isStored: false, parents: new Map() };
      this.#byRecord.set(subjectKey(record), [...known, step]);
      this.steps.push(step);
    }
    return step;
  }

  /**
   * Reads the records of the steps so far, and all those above them.
   * @param depth How many levels the first steps lie above the record that was asked about.
   */
  async load(given: Context, depth: number): Promise<void> {
    const context = withReadAhead(given);
    for (let done = 0, level = depth; done < this.steps.length; level++) {
      if (context.ahead.isOver) throw new Error('These ancestors are no longer needed.');
      assertWithin('chainDepth', level, 'This chain of parents');
      assertWithin('ids', this.#byRecord.size, 'The list of parents to judge');
      const open = this.steps.slice(done);
      done = this.steps.length;
      await readWithAncestors(
        context,
        open.map(({ record }) => record),
        unique(open.map(({ goal }) => goal)),
      );
      for (const [model, steps] of groupBy(open, ({ goal }) => goal.model)) await this.#read(context, model, steps);
    }
  }

  async #read(context: Context, model: AnyModel, steps: readonly Step[]): Promise<void> {
    const byGoal = [...groupBy(steps, ({ goal }) => goal)].map(([goal, own]) => ({ vias: viasOf(goal), own }));
    const paths = unique(byGoal.flatMap(({ vias }) => vias.flatMap(({ leaf }) => pathsToRead(model, leaf.path))));
    const rows = await storedRows(
      context,
      model,
      steps.map(({ record }) => record),
      paths,
    );
    for (const { vias, own } of byGoal) {
      for (const step of own) step.isStored = rows.has(subjectKey(step.record));
      for (const { leaf, side } of vias) {
        const goals = goalsOfParents(model, leaf, side);
        for (const step of own) {
          const parents = referredIn(model, leaf.path, rows.get(subjectKey(step.record)) ?? {}).map((parent) =>
            this.stepFor(parent, goals),
          );
          step.parents.set(leaf, { ...step.parents.get(leaf), [side]: parents });
        }
      }
    }
  }

  /**
   * Lists each leaf other than a `via` with all the stored records that it is asked of, so that one query serves them.
   */
  leavesToJudge(): (Asked & { leaf: OwnLeaf })[] {
    return [...groupBy(this.steps, ({ goal }) => goal.model)].flatMap(([model, steps]) => {
      const records = distinctSubjects(steps.filter(({ isStored }) => isStored).map(({ record }) => record));
      const sided = unique(steps.map(({ goal }) => goal)).flatMap(({ rule, side }) => sidedLeavesOf(rule, side));
      return [...groupBy(sided, ({ leaf }) => leaf)].flatMap(([leaf, uses]) =>
        leaf.kind === 'via' ? [] : unique(uses.map(({ side }) => side)).map((side) => ({ model, leaf, side, records })),
      );
    });
  }

  /** Given the answers of those leaves, finds the steps whose rule is met. It repeats until no step is added. */
  settle(isOwnLeafMet: (step: Step, leaf: OwnLeaf, side: Side) => boolean): Set<Step> {
    const met = new Set<Step>();
    const isReached = (parent: Step | undefined): boolean => parent !== undefined && parent.isStored && met.has(parent);
    const meets = (step: Step): boolean =>
      isMet(step.goal.rule, step.goal.side, (leaf, side) => {
        if (leaf.kind !== 'via') return isOwnLeafMet(step, leaf, side);
        const parents = step.parents.get(leaf)?.[side] ?? [];
        return side === 'holds' ? parents.some(isReached) : parents.length > 0 && parents.every(isReached);
      });
    for (let before = -1; met.size > before;) {
      before = met.size;
      for (const step of this.steps.toReversed()) if (!met.has(step) && meets(step)) met.add(step);
    }
    return met;
  }
}

/** A map whose key is a leaf, whether it must hold or fail, and a model, since several models may share one rule. */
export class ByLeaf<Value> {
  readonly #values = new Map<Leaf, Map<string, Value>>();

  get(model: AnyModel, leaf: Leaf, side: Side): Value | undefined {
    return this.#values.get(leaf)?.get(`${side} ${model.modelName}`);
  }

  set(model: AnyModel, leaf: Leaf, side: Side, value: Value): Value {
    this.#values.set(
      leaf,
      (this.#values.get(leaf) ?? new Map<string, Value>()).set(`${side} ${model.modelName}`, value),
    );
    return value;
  }
}
