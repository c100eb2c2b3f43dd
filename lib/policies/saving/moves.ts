// A user who has a share on a document may update it, wherever it lies. That must not let her put it into a folder, a
// team or a client in which she has no rights. So the new place has to be one through which her rule holds, or one in
// which she could create the record.

import { errorsAt, TiesError } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { pathsToRead } from '../../core/narrowing/references';
import { looksFor, refuseOrWarn } from '../../core/strict';
import type { Ref } from '../../core/subjects/refs';
import { type Dictionary, fieldOf, isList, isPlainObject, unique, valueAt } from '../../core/values';
import { checkFurtherRule, meetsRule } from '../decide';
import { decidedByGrants } from '../evaluate';
import { fingerprintOf } from '../fields/comparing';
import { kindOf } from '../kinds/table';
import { MISSING_VALUE } from '../kinds/when';
import { ruleFor, rulesOf } from '../policy';
import type { Question } from '../question';
import { NOT_THIS_VALUE, refusalOf } from '../refusals';
import type { Rule } from '../rules';
import { ruleForDrafts, withLeaves } from '../tree';
import { type BeforeAndAfter, beforeAndAfter, changesAffecting, withChanges } from './edited-record';
import { authorsOfDrafts, placePathsOf, placesOf } from './places';
import type { Change } from './update-expression';

const NOBODY: Rule = { kind: 'anyOf', parts: [] };

/** Keeps the ways to meet a rule that use a path. Of `anyOf(owner, via('folder'))`, `folder` keeps only the `via`. */
function through(model: AnyModel, rule: Rule, path: string): Rule {
  if (rule.kind === 'not') return NOBODY;
  if (!('parts' in rule)) return placePathsOf(model, rule)[0] === path ? rule : NOBODY;
  const anyPart: Rule = { kind: 'anyOf', parts: rule.parts.map((part) => through(model, part, path)) };
  return rule.kind === 'anyOf' ? anyPart : { kind: 'allOf', parts: [anyPart, rule] };
}

/**
 * `create` as it would judge a copy of the record, which would have another id, no owner, no flags and no shares of its
 * own.
 */
export function ruleForCopy(question: Question, create: Rule): Rule {
  const { model } = question;
  return withLeaves(create, (leaf) => {
    if (leaf.kind === 'via') return leaf;
    const kind = kindOf(leaf);
    const isAboutItself = kind.needsOwnTies(leaf, model) || kind.link(leaf, model)?.writablePaths.length === 0;
    // A role that she has everywhere would hold for the copy too.
    return isAboutItself && kind.withoutQuery(leaf, question).holds !== true ? MISSING_VALUE : leaf;
  });
}

/** Takes a list apart: `[{ team: a }, { team: b }]` gives `a` with `[{ team: a }]`, and `b` with `[{ team: b }]`. */
function eachAlone(holder: unknown, keys: readonly string[]): { value: unknown; holder: unknown }[] {
  if (isList(holder))
    return holder.flatMap((item) => eachAlone(item, keys)).map((one) => ({ ...one, holder: [one.holder] }));
  const [key, ...rest] = keys;
  if (key === undefined) return holder == null || holder === '' ? [] : [{ value: holder, holder }];
  if (!isPlainObject(holder)) return [];
  return eachAlone(holder[key], rest).map((one) => ({ ...one, holder: { ...holder, [key]: one.holder } }));
}

/** What a row refers to at a path, by a name for each value, with what its field would be if it had that one alone. */
export function referredAt(row: Dictionary, [path = '', ...typePaths]: readonly string[]): Map<string, unknown> {
  const [field = '', ...keys] = path.split('.');
  const types = typePaths.map((each) => valueAt(row, each));
  return new Map(eachAlone(row[field], keys).map(({ value, holder }) => [fingerprintOf([value, ...types]), holder]));
}

/** For each value that is new at a path, the changes that would leave the record with that value alone. */
export function changesToEachNew(
  changes: readonly Change[],
  paths: readonly string[],
  { before, after }: BeforeAndAfter,
): Change[][] {
  const field = fieldOf(paths[0] ?? '');
  const known = referredAt(before, paths);
  const others = changes.filter((change) => fieldOf(change.path) !== field);
  return [...referredAt(after, paths)]
    .filter(([name]) => !known.has(name))
    .map(([, holder]) => [...others, { operator: '$set', path: field, operand: holder }]);
}

async function refusedMoves(
  question: Question,
  record: Ref,
  rule: Rule,
  changes: readonly Change[],
): Promise<string[]> {
  const { context, model } = question;
  const isChanged = (paths: readonly string[]): boolean => changesAffecting(changes, paths).length > 0;
  const places = [...placesOf(model)].filter(([, paths]) => isChanged(paths));
  const authors = authorsOfDrafts(model)
    .map((leaf) => [leaf.path, leaf] as const)
    .filter(([path]) => isChanged(pathsToRead(model, path)));
  const read = [...places.flatMap(([, paths]) => paths), ...authors.flatMap(([path]) => pathsToRead(model, path))];
  const rows = read.length > 0 && (await beforeAndAfter(context, model, [{ record, changes }], read)).get(record.key);
  if (!rows) return [];

  const meetsAfter = (each: Rule, some: readonly Change[]): Promise<boolean> =>
    meetsRule({ ...question, context: withChanges(context, [{ record, changes: some }]) }, each, record);
  const create = ruleForDrafts(rulesOf(model)?.get('create') ?? NOBODY);
  if (places.length > 0) await checkFurtherRule(question, create);
  const couldCreate = ruleForCopy(question, create);
  const refused: string[] = [];
  for (const [path, paths] of places) {
    const mayMove: Rule = { kind: 'anyOf', parts: [through(model, rule, path), couldCreate] };
    for (const some of changesToEachNew(changes, paths, rows))
      if (!refused.includes(path) && !(await meetsAfter(mayMove, some))) refused.push(path);
  }
  for (const [path, leaf] of authors) {
    const isNew = changesToEachNew(changes, pathsToRead(model, path), rows).length > 0;
    if (isNew && !(await meetsAfter(leaf, changes))) refused.push(path);
  }
  return unique(refused);
}

/**
 * Refuses, or warns of, an edit that gives a record a parent, a scope, a client or an author that is not hers to give.
 */
export async function checkMove(
  question: Question,
  record: Ref,
  action: string,
  changes: readonly Change[],
): Promise<void> {
  const { model, user } = question;
  const rule = ruleFor(model, action);
  if (!looksFor('edit that moves', model) || decidedByGrants(question, rule, 'holds')) return;
  const paths = await refusedMoves(question, record, rule, changes);
  if (paths.length === 0) return;
  const { code, message, required } = refusalOf(user, action, model);
  const hint =
    `saveAs() gives this ${model.modelName} a new ${paths.join(' and ')}, where the user could neither create it nor ` +
    `${action} it by that path. If she should be able to, name the action that judges the result with the option "after".`;
  refuseOrWarn(
    'edit that moves',
    model,
    new TiesError(code, message, { errors: errorsAt(paths, NOT_THIS_VALUE), required, hint }),
  );
}
