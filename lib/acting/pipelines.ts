// Rewrites a pipeline for an actor. Wherever it starts to read a collection that has a policy, a `$match` keeps the
// records that she may view, and their hidden paths are taken out before any stage could hand them on.

import { actorsFor, cannotJudge } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import { baseModelsOf } from '../core/mongoose/models';
import type { CommandOptions } from '../core/narrowing/commands';
import { containsValue, pathsInFilter, withClause } from '../core/narrowing/filters';
import { matchAll, toFilter, type Verdict } from '../core/narrowing/verdicts';
import { EVERYTHING, withoutPositions } from '../core/narrowing/written-paths';
import { describeValue, type Dictionary, type Filter, overlapping, setOwn, toList } from '../core/values';
import { coverageOf } from './coverage';
import { maskingStages } from './masking-stages';
import { pathsReadByOptions } from './paths-read';
import { assertWritesNoCollection, type FieldVerdict, Reach } from './reach';
import {
  CHOOSING,
  DESCRIBING,
  JOINING,
  pathsKeptBy,
  pathsReadByStages,
  SEARCHING,
  type Stage,
  stagesOf,
} from './stages';

/** The first `$match` takes the verdict in, since `$text` has to stay in the first stage. */
function withVerdict(stages: readonly Stage[], verdict: Verdict): Stage[] {
  if (verdict === true) return [...stages];
  const [first, ...rest] = stages;
  const filter = toFilter(verdict);
  if (first?.[0] === '$match') return [['$match', withClause(first[1] as Filter, filter)], ...rest];
  return first && SEARCHING.includes(first[0]) ? [first, ['$match', filter], ...rest] : [['$match', filter], ...stages];
}

/** The paths inside `as` that later stages name, counted from the joined rows. */
function pathsInJoined(as: unknown, paths: readonly string[]): string[] {
  const prefix = `${String(as)}.`;
  return paths.flatMap((path) => (path.startsWith(prefix) ? withoutPositions(path).slice(prefix.length) || [] : []));
}

export class PipelineJudge {
  readonly #model: AnyModel;
  readonly #options: CommandOptions;

  constructor(model: AnyModel, options: CommandOptions) {
    assertWritesNoCollection(options);
    this.#model = model;
    const collation = options.collation ?? model.schema.get('collation');
    this.#options = { ...options, collation };
  }

  /** The pipeline to send in place of the application's, which stays as it is. */
  judged(pipeline: unknown): Promise<Dictionary[]> {
    const stages = stagesOf(pipeline);
    const own = stages[0]?.[0] === '$match' ? (stages[0][1] as Filter) : {};
    return this.#narrowed(this.#reachesOf([this.#model], own), stages, pathsReadByOptions(this.#options));
  }

  /** One for each actor and each model that has a policy. */
  #reachesOf(models: readonly AnyModel[], filter: Filter = {}): Reach[] {
    return models.flatMap((model) => {
      const command = { model, operation: 'aggregate', filter, options: this.#options };
      const actors = coverageOf(model).length > 0 ? actorsFor(`An aggregation that reads ${model.modelName}`) : [];
      return actors.map((actor) => new Reach(actor, command));
    });
  }

  #reachesIn(collection: unknown): Reach[] {
    const models = baseModelsOf(this.#model.db).filter((model) => model.collection.name === collection);
    if (models.length > 0) return this.#reachesOf(models);
    throw cannotJudge(`A pipeline that reads ${describeValue(collection)}, which has no model on this connection,`);
  }

  async #verdictOf(reaches: readonly Reach[], read: readonly string[]): Promise<Verdict> {
    const verdicts: Verdict[] = [];
    for (const reach of reaches)
      verdicts.push(reach.fitted(matchAll([await reach.ableToRead(read), await reach.readable()])));
    return matchAll(verdicts);
  }

  async #hiddenAmong(reaches: readonly Reach[], shown: readonly string[]): Promise<FieldVerdict[]> {
    const all: FieldVerdict[] = [];
    for (const reach of reaches) {
      for (const each of await reach.fieldVerdicts(shown)) all.push({ ...each, verdict: reach.fitted(each.verdict) });
    }
    return all;
  }

  /**
   * @param before The paths that are read of the collection apart from these stages, such as a `foreignField`.
   * @param afterwards Those that are read of the rows that leave them.
   */
  async #narrowed(
    reaches: readonly Reach[],
    own: readonly Stage[],
    before: readonly string[],
    afterwards: readonly string[] = [],
  ): Promise<Dictionary[]> {
    if (reaches.length > 0) assertGivesOnlyRows(own);
    const joined: Stage[] = [];
    for (const [index, stage] of own.entries()) {
      const readLater = (): string[] => pathsReadByStages(own.slice(index + 1), afterwards);
      joined.push(JOINING.includes(stage[0]) ? [stage[0], await this.#joined(stage, readLater())] : stage);
    }
    const verdict = await this.#verdictOf(reaches, [...before, ...pathsReadByStages(own, afterwards)]);
    const stages = withVerdict(joined, verdict);
    const firstOther = stages.findIndex(([name]) => !CHOOSING.includes(name) && !SEARCHING.includes(name));
    const hidden = await this.#hiddenAmong(reaches, pathsKeptBy(stages[firstOther]));
    assertKeepsPathsOf([verdict, ...hidden.map((each) => each.verdict)], own[0]);
    const masks = maskingStages(hidden);
    return stages
      .map(([name, operand]): Dictionary => ({ [name]: operand }))
      .toSpliced(firstOther < 0 ? stages.length : firstOther, 0, ...masks);
  }

  /** The operand of a stage that reads another collection, or holds pipelines. */
  async #joined([name, given]: Stage, readLater: readonly string[]): Promise<Dictionary> {
    const operand = typeof given === 'string' ? { coll: given } : (given as Dictionary);
    if (name === '$graphLookup') return this.#graphLookup(operand);
    if (name === '$facet') {
      const facets: Dictionary = {};
      for (const [key, inner] of Object.entries(operand))
        setOwn(facets, key, await this.#narrowed([], stagesOf(inner), []));
      return facets;
    }
    const collection = name === '$lookup' ? operand.from : operand.coll;
    const stages = stagesOf(operand.pipeline ?? []);
    const reaches = collection === undefined && stages[0]?.[0] === '$documents' ? [] : this.#reachesIn(collection);
    const before = toList(operand.foreignField ?? []).map(String);
    const afterwards = name === '$lookup' ? pathsInJoined(operand.as, readLater) : readLater;
    const pipeline = await this.#narrowed(reaches, stages, before, afterwards);
    return pipeline.length > 0 ? { ...operand, pipeline } : operand;
  }

  /** It takes a filter but no pipeline, so its rows cannot be masked. */
  async #graphLookup(operand: Dictionary): Promise<Dictionary> {
    const reaches = this.#reachesIn(operand.from);
    if ((await this.#hiddenAmong(reaches, EVERYTHING)).length > 0)
      throw cannotJudge(
        `A $graphLookup into ${describeValue(operand.from)}, which has fields that are hidden from her,`,
      );
    const verdict = matchAll([
      (operand.restrictSearchWithMatch ?? true) as Verdict,
      await this.#verdictOf(reaches, []),
    ]);
    return verdict === true ? operand : { ...operand, restrictSearchWithMatch: toFilter(verdict) };
  }
}

/** `$geoNear` has to come before the verdicts, and writes two paths of the application's choice. */
function assertKeepsPathsOf(verdicts: readonly Verdict[], first: Stage | undefined): void {
  if (first?.[0] !== '$geoNear') return;
  const { distanceField, includeLocs } = first[1] as Dictionary;
  const written = [distanceField, includeLocs].filter((path) => typeof path === 'string');
  const [path] = overlapping(written, pathsInFilter(matchAll(verdicts.filter(Boolean))));
  if (path !== undefined)
    throw cannotJudge(`A $geoNear that writes "${path}", which the policy reads,`, 'Choose another name.');
}

/** Refuses stages that tell about all the records of a collection, or that give only a part of each. */
function assertGivesOnlyRows(stages: readonly Stage[]): void {
  const [name = '', operand] = stages[0] ?? [];
  if (DESCRIBING.includes(name)) throw cannotJudge(`The stage ${name} on a model with a policy`);
  const tellsOfAll = containsValue(stages, (value) => typeof value === 'string' && value.startsWith('$$SEARCH_META'));
  if (tellsOfAll || (SEARCHING.includes(name) && (operand as Dictionary).returnStoredSource))
    throw cannotJudge('A search with $$SEARCH_META or returnStoredSource');
}
