// What is known of each stage of a pipeline. One that is on none of these lists is refused.

import { cannotJudge } from '../core/actor';
import { plainCopyOf } from '../core/mongoose/contents';
import { EVERYTHING } from '../core/narrowing/written-paths';
import { describeValue, type Dictionary, isList, isPlainObject, toList } from '../core/values';
import { GEO_INDEX, keysOf, pathsReadByExpression, pathsReadByFilter } from './paths-read';

export type Stage = readonly [name: string, operand: unknown];

/** These hand on some of their rows, whole. They can use an index, so nothing is masked before them. */
export const CHOOSING = ['$match', '$sort', '$limit', '$skip', '$sample'];

/** These read their collection in a way of their own, and so have to stay first. */
export const SEARCHING = ['$geoNear', '$search', '$vectorSearch'];

/** After these, nothing is left of a row but what their expressions have read. */
const SUMMING = ['$group', '$count', '$sortByCount', '$bucket', '$bucketAuto'];

const REPLACING = ['$replaceRoot', '$replaceWith'];

const COMPUTING = ['$project', '$set', '$addFields', '$redact', '$setWindowFields', '$densify', '$fill', '$documents'];

/** These read other collections, or hold pipelines. */
export const JOINING = ['$lookup', '$graphLookup', '$unionWith', '$facet'];

/** These tell about a collection as a whole, so they are for one that has no policy. */
export const DESCRIBING = ['$collStats', '$indexStats', '$planCacheStats', '$searchMeta', '$listSearchIndexes'];

const KNOWN = new Set([
  ...CHOOSING,
  ...SEARCHING,
  ...SUMMING,
  ...REPLACING,
  ...COMPUTING,
  ...JOINING,
  ...DESCRIBING,
  '$unset',
  '$unwind',
]);

/** Takes a pipeline apart, and refuses it unless every stage is known. */
export function stagesOf(pipeline: unknown): Stage[] {
  if (!isList(pipeline)) throw cannotJudge(`A pipeline that is ${describeValue(pipeline)}`);
  return pipeline.map((stage) => {
    const [first, ...others] = isPlainObject(stage) ? Object.entries(stage) : [];
    if (!first || others.length > 0) throw cannotJudge('A stage that is not a plain object with one key');
    const [name, operand] = first;
    if (!KNOWN.has(name)) throw cannotJudge(`The stage ${describeValue(name)}`);
    const holdsOptions =
      [...JOINING, ...SEARCHING, '$match'].includes(name) && !(name === '$unionWith' && typeof operand === 'string');
    if (holdsOptions && !isPlainObject(operand)) throw cannotJudge(`A ${name} of ${describeValue(operand)}`);
    return first;
  });
}

function pathsReadByStage([name, given]: Stage): string[] {
  const operand = plainCopyOf(given);
  const options = isPlainObject(operand) ? operand : {};
  if (name === '$match') return pathsReadByFilter(operand);
  if (name === '$sort') return keysOf(operand);
  if (name === '$geoNear')
    return [typeof options.key === 'string' ? options.key : GEO_INDEX, ...pathsReadByFilter(options.query)];
  if (SEARCHING.includes(name)) return EVERYTHING;
  if (name === '$facet')
    return Object.values(given as Dictionary).flatMap((inner) => pathsReadByStages(stagesOf(inner)));
  if (name === '$lookup')
    return [...toList(options.localField ?? []).map(String), ...pathsReadByExpression(options.let)];
  if (name === '$graphLookup') return pathsReadByExpression(options.startWith);
  return [...SUMMING, ...REPLACING, ...COMPUTING].includes(name) ? pathsReadByExpression(operand) : [];
}

/**
 * The paths that some stages read of the rows that enter them.
 * @param afterwards Those that are read of the rows that leave them.
 */
export function pathsReadByStages(stages: readonly Stage[], afterwards: readonly string[] = []): string[] {
  const last = stages.findIndex(([name]) => [...SUMMING, ...REPLACING, '$facet'].includes(name));
  return last < 0
    ? [...stages.flatMap(pathsReadByStage), ...afterwards]
    : stages.slice(0, last + 1).flatMap(pathsReadByStage);
}

/** The paths of its rows that a stage could hand on without reading them. The empty path stands for all. */
export function pathsKeptBy(stage: Stage | undefined): string[] {
  const [name = '', operand] = stage ?? [];
  if (SUMMING.includes(name)) return [];
  const fields = name === '$project' && isPlainObject(operand) ? Object.entries(operand) : [];
  const listsKept = fields.some(
    ([key, value]) => key !== '_id' && (value === 1 || value === true || typeof value === 'string'),
  );
  return listsKept ? fields.map(([key]) => key) : EVERYTHING;
}
