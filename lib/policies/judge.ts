import { type Actor, actorsWhoAre, isWithinLimits } from '../core/actor';
import type { Context } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { isModel } from '../core/mongoose/models';
import type { LongList } from '../core/narrowing/candidates';
import type { Verdict } from '../core/narrowing/verdicts';
import type { Ref } from '../core/subjects/refs';
import { grantsLoaderFor } from '../roles/resolution/actors-grants';
import type { EffectiveGrants } from '../roles/resolution/effective-grants';
import { type GrantsLoader, sharedGrantsLoader } from '../roles/resolution/load-grants';
import type { Facts } from './callbacks';
import { firstNotAmong, meetsRule, recordsMeeting } from './decide';
import { evaluateRule } from './evaluate';
import { withHeadStart } from './head-start';
import { longListOf } from './list-hints';
import { checkNegations } from './negated-ids';
import { evaluateOnRecords } from './parents/via';
import { judgingModelOf, ruleFor } from './policy';
import { type Inquiry, type Question, RequestFacts } from './question';
import { pathsInTheWay, refusalOf } from './refusals';
import type { Rule } from './rules';
import { ruleForDrafts } from './tree';

/** Who asks, as a call or a request tells it. */
export interface Asker {
  context: Context;
  user: Ref | null;
  /** The option `context`. */
  facts?: Facts;
  /** A request passes its own, so that all its checks share one load of her grants. */
  loadGrants?: GrantsLoader;
  /** The actor who is that user. By default it is looked for among the present ones. */
  actor?: Actor;
}

/** The records or parents that a list's own filter names. */
export type Named = Pick<Question, 'records' | 'namedAt'>;

export function modelOf(target: Ref | AnyModel): AnyModel {
  return isModel(target) ? target : target.model;
}

/** The facts of a call, on top of those of the actor who makes it. */
function joined(ofActor: Facts | undefined, own: Facts | undefined): Facts | undefined {
  if (!ofActor || !own || ofActor === own) return own ?? ofActor;
  return Object.keys(own).length === 0 ? ofActor : { ...ofActor, ...own };
}

/**
 * Answers for one user in one call, as in `new Judge({ context, user }).allows('update', post)`. It loads her grants
 * when they are first needed, and only once however much it is asked. If she is the actor, it also has her context and
 * her limit, and shares her grants with her other calls.
 */
export class Judge {
  readonly context: Context;
  readonly user: Ref | null;
  readonly #actors: readonly Actor[];
  readonly #request: RequestFacts;
  #loadGrants: GrantsLoader;

  constructor({ context, user, facts, loadGrants, actor }: Asker) {
    this.context = context;
    this.user = user;
    this.#actors = actor ? [actor] : actorsWhoAre(user);
    const innermost = this.#actors.at(-1);
    this.#request = new RequestFacts(joined(innermost?.facts, facts));
    this.#loadGrants = innermost ? grantsLoaderFor(innermost) : (loadGrants ?? sharedGrantsLoader());
  }

  get isActor(): boolean {
    return this.#actors.length > 0;
  }

  /** A judge with the same grants for another context, such as one that sees a draft as if it were stored. */
  within(context: Context): Judge {
    const judge = new Judge({ context, user: this.user, facts: this.#request.facts, actor: this.#actors.at(-1) });
    judge.#loadGrants = this.#loadGrants;
    return judge;
  }

  /** A judge who takes these for her grants. */
  withGrants(grants: EffectiveGrants): Judge {
    const judge = this.within(this.context);
    judge.#loadGrants = () => Promise.resolve(grants);
    return judge;
  }

  /** False if the user is the actor, and her limit refuses the action. */
  isWithinLimits(action: unknown, model: AnyModel): boolean {
    return this.#actors.every((actor) => isWithinLimits(actor, action as string, model));
  }

  /** An action's rule, in its form for drafts if this judge sees one. */
  ruleFor(model: AnyModel, action: unknown): Rule {
    const rule = ruleFor(model, action);
    return this.context.unsaved?.isDraft ? ruleForDrafts(rule) : rule;
  }

  /** @param rules The rules that will be asked. A mistake under a `not` in one of them is reported now. */
  async questionAbout(model: AnyModel, ...rules: Rule[]): Promise<Question> {
    const { context, user } = this;
    const judging = judgingModelOf(model);
    for (const rule of rules) await checkNegations(context, judging, rule);
    const effectiveGrants = await this.#loadGrants(context, user);
    return { context, user, effectiveGrants, request: this.#request, model: judging };
  }

  #inquiryAbout(model: AnyModel, rule: Rule, named?: Named): Inquiry {
    const { context, user } = this;
    return { context, user, model: judgingModelOf(model), rule, records: named?.records, namedAt: named?.namedAt };
  }

  /** Has one rule's question answered, and reads ahead for it while her grants load. */
  #answer<Answer>(inquiry: Inquiry, answer: (question: Question) => Promise<Answer>): Promise<Answer> {
    return withHeadStart(inquiry, () => this.questionAbout(inquiry.model, inquiry.rule), answer);
  }

  #recordsMeeting(model: AnyModel, rule: Rule, records: readonly Ref[]): Promise<readonly Ref[]> {
    const inquiry = this.#inquiryAbout(model, rule, { records });
    return this.#answer(inquiry, (question) => recordsMeeting(question, rule, records));
  }

  async allows(action: unknown, target: Ref | AnyModel): Promise<boolean> {
    const model = modelOf(target);
    const rule = this.ruleFor(model, action);
    if (!this.isWithinLimits(action, model)) return false;
    if (isModel(target)) return meetsRule(await this.questionAbout(model, rule), rule, target);
    return (await this.#recordsMeeting(model, rule, [target])).length > 0;
  }

  /** Throws a 401 or a 403. */
  async assertAllows(action: string, target: Ref | AnyModel): Promise<void> {
    if (!isModel(target)) return this.assertAllowsAll(action, target.model, [target]);
    if (!(await this.allows(action, target))) throw refusalOf(this.user, action, target);
  }

  /** The same for several records. For one that is about to be saved, the error names the paths that are in the way. */
  async assertAllowsAll(action: string, model: AnyModel, records: readonly Ref[]): Promise<void> {
    const rule = this.ruleFor(model, action);
    if (!this.isWithinLimits(action, model)) throw refusalOf(this.user, action, model);
    await this.#answer(this.#inquiryAbout(model, rule, { records }), async (question) => {
      const refused = firstNotAmong(records, await recordsMeeting(question, rule, records));
      if (!refused) return;
      const paths = this.context.unsaved ? await pathsInTheWay(question, rule, refused) : [];
      throw refusalOf(this.user, action, model, paths);
    });
  }

  async allowedAmong(action: unknown, model: AnyModel, records: readonly Ref[]): Promise<readonly Ref[]> {
    const rule = ruleFor(model, action);
    return this.isWithinLimits(action, model) ? this.#recordsMeeting(model, rule, records) : [];
  }

  /** As {@link verdictForList}, for an action's rule. */
  async verdictForAction(action: unknown, model: AnyModel, named?: Named): Promise<Verdict> {
    const rule = ruleFor(model, action);
    return this.isWithinLimits(action, model) && this.verdictForList(rule, model, named);
  }

  /** @param named If given, only those are looked up. */
  async verdictForList(rule: Rule, model: AnyModel, named?: Named): Promise<Verdict> {
    const inquiry = this.#inquiryAbout(model, rule, named);
    const { records, namedAt } = inquiry;
    return this.#answer(inquiry, (question) =>
      evaluateRule({ ...question, records, namedAt }, rule, evaluateOnRecords),
    );
  }

  /** Set if an action's verdict was so long last time that a page is better looked for among candidates. */
  longListOf(action: unknown, model: AnyModel, named?: Named): LongList | undefined {
    return longListOf(this.#inquiryAbout(model, ruleFor(model, action), named));
  }
}
