import type { SchemaType } from 'mongoose';
import { isKeptPath } from '../../core/kept-paths/kept-paths';
import type { AnySchema } from '../../core/mongoose/any-types';
import { isHiddenPath } from '../../core/mongoose/internals';
import { isModel } from '../../core/mongoose/models';
import type { ActionName } from '../../core/names';
import { isDraft } from '../../core/subjects/drafts';
import type { MaybeUser } from '../../core/subjects/refs';
import { overlapping } from '../../core/values';
import type { CheckOptions } from '../callbacks';
import { readCheckCall, type Target } from '../checks';
import { meetsRule, modelOf, questionOf, ruleAsked } from '../decide';
import { decidedByGrants } from '../evaluate-tree';
import { fieldRulesOf } from '../policy';
import { protectedFromView, protectedFromWrite, refusedPaths } from './protected-paths';

/** A schema's paths. A subdocument is one path, unless a field rule lies inside it. */
function pathsOf(
  schema: AnySchema,
  ruled: readonly string[],
  isWanted: (type: SchemaType) => boolean,
  prefix = '',
): string[] {
  return Object.entries(schema.paths).flatMap(([own, type]) => {
    // `$*` stands for the values of a Map.
    if (own.includes('$*') || !isWanted(type)) return [];
    const path = prefix + own;
    const isSplit = ruled.some((other) => other.startsWith(`${path}.`));
    return isSplit && type.schema ? pathsOf(type.schema, ruled, isWanted, `${path}.`) : path;
  });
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
  const [asker, judged] = readCheckCall('permittedFields()', user, target, options);
  const model = modelOf(judged);
  const { schema } = model;
  const rule = ruleAsked(asker, model, action);
  const question = await questionOf(asker, model, rule);
  const isAllowed =
    question.effectiveGrants.isAdministrator ||
    (isModel(judged) ? !decidedByGrants(question, rule, 'fails') : await meetsRule(question, rule, judged));
  if (!isAllowed) return [];

  const [isRead, isNew] = [action === 'view', action === 'create' || isDraft(target)];
  const refused = await refusedPaths(
    question,
    isRead ? protectedFromView(model) : protectedFromWrite(model, action, isNew),
    judged,
  );
  const paths = pathsOf(schema, Object.keys(fieldRulesOf(model)), (type) => !isRead || !isHiddenPath(type));
  const isWritable = (path: string): boolean =>
    !isKeptPath(schema, path) && path !== schema.get('versionKey') && (isNew || path !== '_id');
  const closed = overlapping(paths, refused);
  return paths.filter((path) => !closed.includes(path) && (isRead || isWritable(path)));
}
