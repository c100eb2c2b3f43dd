import { isKeptPath } from '../../core/kept-paths/kept-paths';
import type { AnySchema } from '../../core/mongoose/any-types';
import { isHiddenPath } from '../../core/mongoose/internals/schemas';
import { isModel } from '../../core/mongoose/models';
import { ANY_KEY, declaredPathsOf, schemasWithin } from '../../core/mongoose/schema-positions';
import type { ActionName } from '../../core/names';
import { isDraft } from '../../core/subjects/drafts';
import type { MaybeUser } from '../../core/subjects/refs';
import type { CheckOptions } from '../callbacks';
import { readCheckCall, type Target } from '../checks';
import { meetsRule } from '../decide';
import { type EvaluateLeaf, evaluateOwnLeaf, evaluateRule } from '../evaluate';
import { modelOf } from '../judge';
import { kindOf } from '../kinds/table';
import { type Goal, goalsOfParents, isSameGoal } from '../parents/goals';
import type { Question } from '../question';
import { protectedFromView, protectedFromWrite, refusedPaths } from './protected-paths';
import { reaches } from './ruled-paths';
import { fieldRulesOf } from './rules-of-model';

/** A schema's paths. A subdocument is one path, unless one of the special paths lies inside it. */
function pathsOf(schema: AnySchema, special: readonly string[], prefix = ''): string[] {
  return Object.entries(schema.paths).flatMap(([own, type]) => {
    if (own.includes(ANY_KEY)) return [];
    const path = prefix + own;
    const isSplit = special.some((other) => other.startsWith(`${path}.`));
    return isSplit && type.schema ? pathsOf(type.schema, special, `${path}.`) : path;
  });
}

function hasUnselected(root: AnySchema): boolean {
  return schemasWithin(root).some(({ paths }) => Object.values(paths).some(isHiddenPath));
}

/** The paths with `select: false`. Where a schema with such a path lies inside itself, all of that counts as one. */
function unselectedPathsOf(root: AnySchema): string[] {
  return declaredPathsOf(root, ({ schema, isRecursive }) => !isRecursive && hasUnselected(schema))
    .filter(
      ({ types, schema, isRecursive }) => types.some(isHiddenPath) || (schema && isRecursive && hasUnselected(schema)),
    )
    .map(({ path }) => path);
}

/**
 * Whether the user could meet a rule on any record at all. A guest, for one, is never an author. It reads no record,
 * owner or flag, so whatever depends on those counts as possible.
 */
export async function couldMeet(question: Question, goal: Goal, below: readonly Goal[] = []): Promise<boolean> {
  const { user, effectiveGrants } = question;
  const evaluateLeaf: EvaluateLeaf = async (asked, leaf, side) => {
    if (leaf.kind !== 'via') {
      const isCheap = user === null || (kindOf(leaf).looksOnlyAtUser && effectiveGrants.isComplete);
      return !isCheap || (await evaluateOwnLeaf(asked, leaf, side)) !== false;
    }
    const seen = [...below, goal];
    for (const above of goalsOfParents(goal.model, leaf, side))
      if (!seen.some((other) => isSameGoal(other, above)) && (await couldMeet(question, above, seen))) return true;
    return false;
  };
  return (await evaluateRule({ ...question, model: goal.model }, goal.rule, evaluateLeaf, goal.side)) !== false;
}

/**
 * The paths that a user may view, or write under any other action. None if she may not do the action at all. With a
 * model as the target, those that are hers on every record, which a list may safely be filtered and sorted by.
 */
export async function permittedFields(
  user: MaybeUser,
  action: ActionName,
  target: Target,
  options?: CheckOptions,
): Promise<string[]> {
  const [judge, judged] = readCheckCall('permittedFields()', user, target, options);
  const model = modelOf(judged);
  const { schema } = model;
  const rule = judge.ruleFor(model, action);
  if (!judge.isWithinLimits(action, model)) return [];
  const question = await judge.questionAbout(model, rule);
  const isAllowed = await (isModel(judged)
    ? couldMeet(question, { model: question.model, rule, side: 'holds' })
    : meetsRule(question, rule, judged));
  if (!isAllowed) return [];

  const [isRead, isNew] = [action === 'view', action === 'create' || isDraft(target)];
  const refused = await refusedPaths(
    question,
    isRead ? protectedFromView(model) : protectedFromWrite(model, action, isNew),
    judged,
  );
  const unselected = isRead ? unselectedPathsOf(schema) : [];
  const paths = pathsOf(schema, [...fieldRulesOf(model).map(([path]) => path), ...unselected]);
  const isWritable = (path: string): boolean =>
    !isKeptPath(schema, path) && path !== schema.get('versionKey') && (isNew || path !== '_id');
  const isClosed = (path: string): boolean => [...refused, ...unselected].some((closed) => reaches(path, closed));
  return paths.filter((path) => !isClosed(path) && (isRead || isWritable(path)));
}
