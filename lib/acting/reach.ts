// Which records one command of an actor reaches, and what is hidden on them. Reads, writes and pipelines all ask here.

import { mongo } from 'mongoose';
import { type Actor, cannotJudge, isActor } from '../core/actor';
import { batches } from '../core/batches';
import { config } from '../core/config';
import { errorsAt, hasCode, refusal } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import type { LongList } from '../core/narrowing/candidates';
import { type Command, contextOfCommand } from '../core/narrowing/commands';
import { fittedTo } from '../core/narrowing/fitting';
import { rowsMatching } from '../core/narrowing/matches';
import { subjectsNamedBy } from '../core/narrowing/named-records';
import type { AppliedHelper, Purpose } from '../core/narrowing/lookups';
import { matchAll, type Verdict } from '../core/narrowing/verdicts';
import { sizes } from '../core/sizes';
import type { LoadOptions } from '../core/subjects/load-documents';
import { Ref, refOfRow } from '../core/subjects/refs';
import { storedAmong } from '../core/subjects/stored-documents';
import { type Dictionary, type Filter, toList } from '../core/values';
import { decidedByGrants } from '../policies/evaluate';
import { loadHiddenPaths } from '../policies/fields/hidden-paths';
import { couldMeet } from '../policies/fields/permitted-fields';
import { protectedFromView, reachedBy } from '../policies/fields/protected-paths';
import { Judge, type Named } from '../policies/judge';
import { kindOf } from '../policies/kinds/table';
import { ruleFor } from '../policies/policy';
import type { Question } from '../policies/question';
import type { Rule } from '../policies/rules';
import { askerFor } from '../policies/saving/actors-saves';
import { leavesOf } from '../policies/tree';
import { type Coverage, coverageFor, hidesPaths, within } from './coverage';
import { pathsReadBy, withIndexedPaths } from './paths-read';

/** What is known of the query that a command comes from. */
export interface Origin {
  helpers?: readonly AppliedHelper[];
  /** If the library has made the query, the options that it was made with. */
  loading?: LoadOptions;
  /** Whether it is one of many, or a `populate`. It then judges only its own matches, however many others she has. */
  matchesFew?: boolean;
  /** The only records that its verdicts have to be right for. */
  candidates?: readonly Ref[];
}

/** Some paths, and the records on which the actor may view them. */
export interface FieldVerdict {
  model: AnyModel;
  paths: readonly string[];
  verdict: Verdict;
}

const NOT_YOURS_TO_READ = 'You are not allowed to search or sort by this.';

/** Whether a list by this rule looks up all that the user has, such as each folder that she may view. */
function looksUpAllOfHers(question: Question, rule: Rule): boolean {
  const { model, namedAt, effectiveGrants } = question;
  if (decidedByGrants(question, rule, 'holds') || decidedByGrants(question, rule, 'fails')) return false;
  return leavesOf(rule).some((leaf) => {
    if (leaf.kind === 'via') return !namedAt?.(leaf.path);
    const kind = kindOf(leaf);
    if (kind.looksOnlyAtUser && effectiveGrants.isComplete) return false;
    const link = kind.link(leaf, model);
    const [path] = link?.writablePaths ?? [];
    return kind.needsOwnTies(leaf, model) || (link !== undefined && (path === undefined || !namedAt?.(path)));
  });
}

/** The filter of such a command is not whole yet, so it cannot be asked for candidates. */
export function hasDeferredHelper({ helpers = [] }: Origin): boolean {
  return helpers.some(({ isDeferred }) => isDeferred);
}

/** For this option, the driver adds a `$out` stage after all have been judged. A count is a pipeline too. */
export function assertWritesNoCollection(options: object): void {
  if ((options as Dictionary).out != null) throw cannotJudge('The option "out"');
}

export class Reach {
  readonly judge: Judge;
  readonly coverage: readonly Coverage[];
  /** What her own calls of `accessibleBy` on this query have asked for. */
  readonly ownAccess: readonly NonNullable<Purpose['access']>[];
  readonly #actor: Actor;
  readonly #command: Command;
  readonly #origin: Origin;
  /** The records that the command's own filter matches, once they have been read. */
  #candidates: readonly Ref[] | undefined;

  constructor(actor: Actor, command: Command, origin: Origin = {}) {
    const { model, operation, options } = command;
    if ((options as Dictionary).explain != null) throw cannotJudge(`explain() of ${model.modelName}.${operation}()`);
    assertWritesNoCollection(options);
    [this.#actor, this.#command, this.#origin] = [actor, command, origin];
    this.#candidates = origin.candidates;
    this.coverage = coverageFor(command);
    this.ownAccess = (origin.helpers ?? []).flatMap(({ access }) =>
      access && isActor(actor, access.user) ? access : [],
    );
    const context = contextOfCommand(command);
    this.judge = new Judge({ ...askerFor(context, actor), facts: this.ownAccess.at(-1)?.facts });
  }

  /** The records and parents that the command can match, as far as they are known. */
  #namedOf(model: AnyModel): Named {
    const namedAt: Question['namedAt'] = (path) => subjectsNamedBy({ ...this.#command, model }, path, sizes.mostNamed);
    return { records: this.#candidates ?? namedAt('_id'), namedAt };
  }

  /** A question about just those. */
  async questionAbout(model: AnyModel, ...rules: Rule[]): Promise<Question> {
    return { ...(await this.judge.questionAbout(model, ...rules)), ...this.#namedOf(model) };
  }

  /** Reads the records that the command matches, and tells whether they were few enough. */
  async #readCandidates(most: number): Promise<boolean> {
    if (hasDeferredHelper(this.#origin)) return false;
    const { options, model } = this.#command;
    const unsorted = { ...this.#command, options: { ...options, sort: undefined } };
    const rows = await rowsMatching(this.judge.context, unsorted, most + 1, []);
    if (rows.length <= most) this.#candidates = rows.flatMap((row) => refOfRow(model, row) ?? []);
    return rows.length <= most;
  }

  /**
   * The records of one policy that meet a rule. A `populate` judges only its children, however many others she may
   * view. So does any other command, if all of hers are too many to list.
   */
  async verdictOf({ model }: Coverage, rule: Rule): Promise<Verdict> {
    const named = this.#namedOf(model);
    const evaluate = async (): Promise<Verdict> => {
      const records = this.#candidates ?? named.records;
      return this.#candidates?.length !== 0 && this.judge.verdictForList(rule, model, { ...named, records });
    };
    if (named.records) return evaluate();
    const { ids } = config().limits;
    if (this.#origin.matchesFew && looksUpAllOfHers(await this.questionAbout(model, rule), rule))
      await this.#readCandidates(Math.min(sizes.idsPerQuery, ids));
    return evaluate().catch(async (error: unknown) => {
      if (!hasCode(error, 'LIMIT_EXCEEDED') || this.#candidates || !(await this.#readCandidates(ids))) throw error;
      return evaluate();
    });
  }

  async #overAll(verdictFor: (coverage: Coverage) => Promise<Verdict>): Promise<Verdict> {
    const verdicts: Verdict[] = [];
    for (const coverage of this.coverage) verdicts.push(within(coverage, await verdictFor(coverage)));
    return matchAll(verdicts);
  }

  /** The records that she may view. */
  viewable(): Promise<Verdict> {
    return this.#overAll((coverage) => this.verdictOf(coverage, ruleFor(coverage.model, 'view')));
  }

  get #isChosenByAnAction(): boolean {
    return this.ownAccess.length > 0 || (this.#origin.loading?.isJudgedByCaller?.(this.#actor) ?? false);
  }

  /** Those lists behind {@link readable} that were so long last time that a page is better found among candidates. */
  longLists(): LongList[] {
    if (this.#isChosenByAnAction) return [];
    return this.coverage.flatMap(({ model }) => this.judge.longListOf('view', model, this.#namedOf(model)) ?? []);
  }

  /** The records that a read may give: those that she may view, unless something else has chosen them by an action. */
  async readable(): Promise<Verdict> {
    if (this.#isChosenByAnAction) return true;
    return this.#overAll(async (coverage) => {
      const view = ruleFor(coverage.model, 'view');
      return this.judge.isWithinLimits('view', coverage.model) && this.verdictOf(coverage, view);
    });
  }

  /** The paths that the command reads. What her own `accessibleBy` reads tells her nothing new. */
  pathsRead(): string[] {
    const { helpers = [], loading } = this.#origin;
    // A guard may well find its record by a hidden token.
    if (!this.coverage.some(hidesPaths) || loading?.isJudgedByCaller?.(this.#actor)) return [];
    const own = helpers.filter(({ access }) => access && isActor(this.#actor, access.user)).map(({ clause }) => clause);
    const { filter } = this.#command;
    const $and = toList(filter.$and ?? []).filter((clause) => !own.includes(clause as Filter));
    const revealed = [...helpers, loading].flatMap((each) => each?.reveals ?? []);
    return [...pathsReadBy({ ...this.#command, filter: { ...filter, $and } }), ...revealed];
  }

  /** The records on which she may view all of some paths. Throws if her grants rule that out for every record. */
  async ableToRead(read: readonly string[]): Promise<Verdict> {
    if (read.length === 0 || !this.coverage.some(hidesPaths)) return true;
    const paths = await withIndexedPaths(this.judge.context, this.#command.model, read);
    return this.#overAll(async (coverage) => {
      const { model } = coverage;
      const verdicts: Verdict[] = [];
      const refused: string[] = [];
      for (const [rule, hidden] of reachedBy(paths, protectedFromView(model))) {
        const isPossible = await couldMeet(await this.judge.questionAbout(model, rule), { model, rule, side: 'holds' });
        if (!isPossible) refused.push(...hidden);
        verdicts.push(isPossible && (await this.verdictOf(coverage, rule)));
      }
      const isWholeCommand = coverage.rows === true || this.#command.model === model;
      if (refused.length === 0 || !isWholeCommand) return matchAll(verdicts);
      throw refusal(this.judge.user, { action: 'view', model: model.modelName }, errorsAt(refused, NOT_YOURS_TO_READ));
    });
  }

  /** A verdict in a form that the command's collation does not change. */
  fitted(verdict: Verdict): Verdict {
    return typeof verdict === 'boolean' ? verdict : fittedTo(this.#command, verdict);
  }

  /** For each field rule that covers one of some paths, the records that pass it. */
  async fieldVerdicts(shown: readonly string[]): Promise<FieldVerdict[]> {
    const all: FieldVerdict[] = [];
    for (const coverage of this.coverage) {
      for (const [rule, paths] of reachedBy(shown, protectedFromView(coverage.model)))
        all.push({ model: coverage.model, paths, verdict: within(coverage, await this.verdictOf(coverage, rule)) });
    }
    return all.filter(({ verdict }) => verdict !== true);
  }

  /** For each row, the paths that she may not view. A row that cannot be found again keeps none that depends on it. */
  async hiddenPathsOf(rows: readonly Dictionary[]): Promise<string[][]> {
    const hidden = rows.map((): string[] => []);
    for (const { model, rows: covered } of this.coverage.filter(hidesPaths)) {
      const all = rows.map((row, index) => ({
        index,
        record: refOfRow(model, row) ?? new Ref(model, new mongo.ObjectId()),
      }));
      for (const batch of batches(all, sizes.idsPerQuery)) {
        const records = batch.map(({ record }) => record);
        const others = new Set(
          covered === true ? [] : await storedAmong(this.judge.context, model, records, { $nor: [covered] }),
        );
        const pathsOf = await loadHiddenPaths(this.judge, model, records);
        for (const { index, record } of batch) if (!others.has(record)) hidden[index]?.push(...pathsOf(record));
      }
    }
    return hidden;
  }
}
