// Which paths of a model say where a record lies, and who wrote it. They come from all the actions of its policy.

import type { AnyModel } from '../../core/mongoose/any-types';
import { childrenOf } from '../../core/mongoose/models';
import { pathsToRead } from '../../core/narrowing/references';
import { WITHIN } from '../../core/subjects/within';
import { allRulesOf } from '../fields/rules-of-model';
import { kindOf, type Leaf, type LeafOf } from '../kinds/table';
import { rulesOf } from '../policy';
import type { Rule } from '../rules';
import { leavesOf, ruleForDrafts, sidedLeavesOf } from '../tree';

/** The paths that hold the parent, the scope or the client that a leaf rests on: its own, and then any `refPath`. */
export function placePathsOf(model: AnyModel, leaf: Leaf): string[] {
  return kindOf(leaf).isPlace ? kindOf(leaf).tyingPaths(leaf, model) : [];
}

/** Each path that says where a record lies, with the paths that make up its value. */
export type Places = Map<string, string[]>;

function placesAmong(model: AnyModel, leaves: readonly Leaf[]): Places {
  const all = leaves.map((leaf) => placePathsOf(model, leaf));
  return new Map(all.flatMap((paths) => (paths[0] === undefined ? [] : [[paths[0], paths]])));
}

/** The places through which an action can be allowed. */
export function placesOf(model: AnyModel): Places {
  const sided = [...(rulesOf(model)?.values() ?? [])].flatMap((rule) => sidedLeavesOf(ruleForDrafts(rule), 'holds'));
  return placesAmong(
    model,
    sided.flatMap(({ leaf, side }) => (side === 'holds' ? leaf : [])),
  );
}

/** Those, the path `within`, and the places that only a field rule or a `not` names, such as the team that one is banned from. */
export function allPlacesOf(model: AnyModel): Places {
  const places = placesAmong(model, allRulesOf(model).map(ruleForDrafts).flatMap(leavesOf));
  for (const member of [model, ...childrenOf(model)]) {
    const within = WITHIN.ofModel(member);
    if (within !== undefined) places.set(within, pathsToRead(member, within));
  }
  return places;
}

function authorsIn(rule: Rule): LeafOf<'author'>[] {
  if (rule.kind === 'not' || !('parts' in rule)) return [];
  if (!rule.forDrafts) return rule.parts.flatMap(authorsIn);
  return sidedLeavesOf(rule.forDrafts, 'holds').flatMap(({ leaf }) => (leaf.kind === 'author' ? leaf : []));
}

/** The authors that a standard policy's `create` wants to be the user herself. */
export function authorsOfDrafts(model: AnyModel): LeafOf<'author'>[] {
  const create = rulesOf(model)?.get('create');
  return create ? authorsIn(create) : [];
}
