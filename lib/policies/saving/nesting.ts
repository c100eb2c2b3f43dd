// A folder that is moved into its own child is cut off from everyone who reached it from above. One that lies deeper
// than `limits.chainDepth` makes their lists fail. Both would be one user's doing and everyone else's trouble.

import { config } from '../../core/config';
import type { Context } from '../../core/db/context';
import { fieldError, hasCode, type TiesError } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { baseModelOf, findModel, storedTypeOf } from '../../core/mongoose/models';
import { isListPath, pathsToRead, referredIn, refersTo } from '../../core/narrowing/references';
import { toFilter } from '../../core/narrowing/verdicts';
import { looksFor, refuseOrWarn } from '../../core/strict';
import { type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { storedMatching, storedRows } from '../../core/subjects/stored-documents';
import { unique } from '../../core/values';
import type { LeafOf } from '../kinds/table';
import { goalsOfParents } from '../parents/goals';
import { judgingModelOf, rulesOf } from '../policy';
import { leavesOf } from '../tree';

/** The `via` leaves of a model that follow a single parent. */
function viasOfModel(model: AnyModel): LeafOf<'via'>[] {
  const leaves = [...(rulesOf(judgingModelOf(model))?.values() ?? [])].flatMap(leavesOf);
  return leaves.flatMap((leaf) => (leaf.kind === 'via' && !isListPath(model, leaf.path) ? leaf : []));
}

/** The paths by which a model's records can lie inside one another. */
export function nestingPathsOf(model: AnyModel): string[] {
  if (!looksFor('parent that breaks the tree', model)) return [];
  const leadsBack = (leaf: LeafOf<'via'>): boolean =>
    goalsOfParents(model, leaf, 'holds').some((goal) => goal.model === baseModelOf(model));
  return unique(
    viasOfModel(model)
      .filter(leadsBack)
      .map(({ path }) => path),
  );
}

async function parentsOf(context: Context, child: Identity, only?: string): Promise<Identity[]> {
  const model = findModel(context.connection, child.type);
  const paths = only === undefined ? unique((model ? viasOfModel(model) : []).map(({ path }) => path)) : [only];
  if (!model || paths.length === 0) return [];
  const read = unique(paths.flatMap((path) => pathsToRead(model, path)));
  const row = (await storedRows(context, model, [child], read)).get(subjectKey(child)) ?? {};
  return paths.flatMap((path) => referredIn(model, path, row)).filter((parent) => parent !== undefined);
}

/** How many levels lie above a record by a path, up to the limit. `Infinity` if it is among them itself. */
async function levelsAbove(context: Context, record: Ref, path: string): Promise<number> {
  const seen = new Set<string>();
  let level = await parentsOf(context, record, path);
  let count = 0;
  while (level.length > 0 && count < config().limits.chainDepth) {
    if (level.some((parent) => subjectKey(parent) === record.key)) return Infinity;
    count++;
    for (const parent of level) seen.add(subjectKey(parent));
    const next: Identity[] = [];
    for (const parent of level) next.push(...(await parentsOf(context, parent)));
    level = next.filter((parent) => !seen.has(subjectKey(parent)));
  }
  return count;
}

/** Whether more than some levels lie below a record. */
async function hasMoreLevelsBelow(context: Context, record: Ref, path: string, most: number): Promise<boolean> {
  const model = judgingModelOf(record.model);
  let level: Identity[] = [{ type: storedTypeOf(model), id: record.id }];
  for (let count = 0; count <= most && level.length > 0; count++)
    level = await storedMatching(context, model, toFilter(refersTo(model, path, level)));
  return level.length > 0;
}

async function problemAt(saved: Context, record: Ref, path: string): Promise<TiesError | undefined> {
  const { chainDepth } = config().limits;
  const above = await levelsAbove(saved, record, path);
  if (above === Infinity)
    return fieldError(path, `"${path}" cannot be this ${record.type} itself, or one that lies inside it.`);
  if (above === 0) return undefined;
  const stored = { ...saved, unsaved: undefined };
  const isDraft = saved.unsaved?.isDraft === true;
  // What lies below it gets no deeper than it is.
  const before = isDraft ? 0 : await levelsAbove(stored, record, path);
  if (above <= before && before !== Infinity) return undefined;
  const room = chainDepth - above - 1;
  if (room >= 0 && (isDraft || !(await hasMoreLevelsBelow(stored, record, path, room)))) return undefined;
  return fieldError(
    path,
    `With this "${path}", a chain of parents would be past the limit "chainDepth" of ${String(chainDepth)}.`,
    'LIMIT_EXCEEDED',
    'Choose one higher up, or raise the limit with configure({ limits: { chainDepth } }).',
  );
}

/**
 * What would be wrong with the tree after a save, if anything.
 * @param saved A context that sees the record as it would be stored.
 */
async function nestingProblem(saved: Context, record: Ref, paths: readonly string[]): Promise<TiesError | undefined> {
  for (const path of paths) {
    const problem = await problemAt(saved, record, path).catch((error: unknown) => {
      // There are too many records below it to tell.
      if (hasCode(error, 'LIMIT_EXCEEDED')) return fieldError(path, error.message, error.code, error.hint);
      throw error;
    });
    if (problem) return problem;
  }
  return undefined;
}

/** Runs a judgement, whose refusal comes first, and then refuses or warns of a problem with the tree. */
export async function judgingWithTree<Result>(
  saved: Context,
  records: readonly Ref[],
  paths: readonly string[],
  judge: () => Promise<Result>,
): Promise<Result> {
  const check = async (): Promise<void> => {
    for (const record of records) {
      const problem = await nestingProblem(saved, record, paths);
      if (problem) refuseOrWarn('parent that breaks the tree', judgingModelOf(record.model), problem);
    }
  };
  const result = await judge().catch(async (error: unknown) => {
    // A rule that follows too long a chain fails without naming the path.
    if (hasCode(error, 'LIMIT_EXCEEDED')) await check();
    throw error;
  });
  await check();
  return result;
}
