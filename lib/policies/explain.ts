import type { AnyModel } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import type { ActionName } from '../core/names';
import { withoutDraft } from '../core/subjects/drafts';
import { type Identity, type MaybeUser, Ref } from '../core/subjects/refs';
import { goneAmong } from '../core/subjects/stored-documents';
import { printable, unique } from '../core/values';
import { ADMINISTRATOR } from '../roles/rows';
import type { CheckOptions } from './callbacks';
import { readCheckCall, type Target } from './checks';
import { meetsRule } from './decide';
import { passesEveryRule } from './evaluate';
import { linkedFrom } from './following-links';
import { type Judge, modelOf } from './judge';
import { kindOf, type Leaf, type LeafOf } from './kinds/table';
import { linkAt } from './links';
import { goalsOfParents } from './parents/goals';
import type { Question } from './question';
import type { Rule } from './rules';
import { opposite, type Side } from './truth';

/** A decision and the rules that made it. For the developer: it names permissions that a 403 keeps from the client. */
export interface Explanation {
  allowed: boolean;
  /** Such as `permission(update_posts) does not hold`. The wording may change. */
  reasons: string[];
}

/** One part of a rule that helped to decide. */
export interface Reason {
  /** A single rule, or `'empty'` for an `anyOf()` with no rule, or `'gone'` for a parent that is not stored. */
  about: Leaf | 'empty' | 'gone';
  /** Whether it had to hold or, under a `not`, to fail. */
  side: Side;
  /** Whether it did what it had to. */
  outcome: boolean;
  /** Whether it holds. If it had to fail, did not, and does not hold either, a value is missing. */
  holds: boolean;
  /** The groups through which the user meets it. */
  groups: readonly Identity[];
  /** The parents that lead from the target to the record that it is about. Empty if that is the target itself. */
  parents: readonly { parent: Identity; leaf: LeafOf<'via'> }[];
}

const nameOf = ({ type, id }: Identity): string => printable(`${type} ${String(id)}`);

function textOf({ about, side, outcome, groups, parents }: Reason): string {
  const steps = parents.map(({ parent, leaf }, index) => {
    const isGone = about === 'gone' && index === parents.length - 1;
    return isGone ? `${nameOf(parent)} is gone` : `${nameOf(parent)}, ${leaf.action}`;
  });
  if (about === 'empty') return [...steps, 'anyOf() has no rule'].join(': ');
  if (about === 'gone') return steps.join(': ');
  const label = `${about.kind}(${kindOf(about).describeArguments(about)})`;
  const through = groups.length > 0 ? ` through ${groups.map(nameOf).join(', a member of ')}` : '';
  return [
    ...steps,
    `${side === 'holds' ? label : `not(${label})`} ${outcome ? 'holds' : 'does not hold'}${through}`,
  ].join(': ');
}

/** Explains the rules of one target, and through `via` those of its parents. */
class Explainer {
  readonly #question: Question;
  readonly #target: Ref | AnyModel;
  /** The parents that are explained already, each with its action. A cycle would bring them up again. */
  readonly #seen: Set<string>;

  constructor(question: Question, target: Ref | AnyModel, seen = new Set<string>()) {
    this.#question = question;
    this.#target = target;
    this.#seen = seen;
  }

  test(rule: Rule, side: Side): Promise<boolean> {
    return meetsRule(this.#question, rule, this.#target, side);
  }

  /**
   * Lists the leaves that decided a rule. In `anyOf` and `allOf`, those are the parts with the same outcome as the
   * whole.
   */
  async reasonsFor(rule: Rule, side: Side, outcome: boolean): Promise<Reason[]> {
    if (rule.kind === 'not') return this.reasonsFor(rule.part, opposite(side), outcome);
    if (!('parts' in rule)) {
      const holds = side === 'holds' ? outcome : !outcome && (await this.test(rule, 'holds'));
      const reason = {
        about: rule,
        side,
        outcome,
        holds,
        groups: holds ? await this.#groupsBehind(rule) : [],
        parents: [],
      };
      return [reason, ...(rule.kind === 'via' ? await this.#reasonsOfParents(rule, side, outcome) : [])];
    }
    if (rule.parts.length === 0) return [{ about: 'empty', side, outcome, holds: false, groups: [], parents: [] }];
    const reasons: Reason[] = [];
    for (const part of rule.parts) {
      if ((await this.test(part, side)) === outcome) reasons.push(...(await this.reasonsFor(part, side, outcome)));
    }
    return reasons;
  }

  /** The shortest chain of groups by which the user meets a leaf. None if she meets it herself. */
  async #groupsBehind(leaf: Leaf): Promise<readonly Identity[]> {
    if (leaf.kind === 'via' || this.#question.effectiveGrants.groups.length === 0) return [];
    const chains = (await kindOf(leaf).groupsBehind?.(leaf, this.#question, this.#target)) ?? [];
    return chains.toSorted((one, other) => one.length - other.length)[0] ?? [];
  }

  async #reasonsOfParents(leaf: LeafOf<'via'>, side: Side, outcome: boolean): Promise<Reason[]> {
    const goals = goalsOfParents(this.#question.model, leaf, side);
    const context = withoutDraft(this.#question.context);
    const reasons: Reason[] = [];
    const link = linkAt(this.#question.model, leaf.path);
    for (const parent of await linkedFrom(this.#question.context, link, this.#target)) {
      const goal = goals.find(({ model }) => storedTypeOf(model) === parent.type);
      const name = `${nameOf(parent)}, ${leaf.action}`;
      if (!goal || this.#seen.has(`${side} ${name}`)) continue;
      this.#seen.add(`${side} ${name}`);
      if ((await goneAmong(context, goal.model, [parent])).length > 0) {
        if (!outcome)
          reasons.push({ about: 'gone', side, outcome, holds: false, groups: [], parents: [{ parent, leaf }] });
        continue;
      }
      const explainer = new Explainer(
        { ...this.#question, context, model: goal.model },
        new Ref(goal.model, parent.id),
        this.#seen,
      );
      if ((await explainer.test(goal.rule, side)) !== outcome) continue;
      for (const reason of await explainer.reasonsFor(goal.rule, side, outcome))
        reasons.push({ ...reason, parents: [{ parent, leaf }, ...reason.parents] });
    }
    return reasons;
  }
}

/** A decision with its reasons, before they are put in words. */
export interface Decision {
  allowed: boolean;
  reasons: Reason[];
}

export async function decisionOn(judge: Judge, action: string, target: Ref | AnyModel): Promise<Decision> {
  const rule = judge.ruleFor(modelOf(target), action);
  const question = await judge.questionAbout(modelOf(target), rule);
  if (passesEveryRule(question)) {
    const about = { kind: 'role', id: ADMINISTRATOR } as const;
    return { allowed: true, reasons: [{ about, side: 'holds', outcome: true, holds: true, groups: [], parents: [] }] };
  }
  const explainer = new Explainer(question, target);
  const allowed = await explainer.test(rule, 'holds');
  return { allowed, reasons: await explainer.reasonsFor(rule, 'holds', allowed) };
}

/**
 * As `can`, with the rules that decided, and the groups and parents that they went through. It asks about each rule in
 * turn, so it is for debugging, not for every request.
 */
export async function explain(
  user: MaybeUser,
  action: ActionName,
  target: Target,
  options?: CheckOptions,
): Promise<Explanation> {
  const [judge, judged] = readCheckCall('explain()', user, target, options);
  const { allowed, reasons } = await decisionOn(judge, action, judged);
  if (!judge.isWithinLimits(action, modelOf(judged)))
    return { allowed: false, reasons: ["the actor's limit refuses it"] };
  return { allowed, reasons: unique(reasons.map(textOf)) };
}
