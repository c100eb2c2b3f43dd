// All the field rules that judge a model: its policy's, its subdocuments', and those that follow from them.

import type { AnyModel } from '../../core/mongoose/any-types';
import { childrenOf } from '../../core/mongoose/models';
import { shared } from '../../core/shared-state';
import { fieldOf } from '../../core/values';
import { COUNTS, SCORE } from '../../flags/counters/schema-paths';
import { DEFAULT_TYPES } from '../../flags/flag-types/definition';
import { FLAGABLE } from '../../flags/flag-types/in-code';
import { OWNER_VIRTUAL } from '../../ownership/mirror/populate';
import { MIRROR_PATHS } from '../../ownership/mirror/schema-paths';
import { MIRRORED } from '../../ownership/plugin-settings';
import { grantRulesOf } from '../grant-rules';
import { FIELD_RULES, judgingModelOf, rulesOf } from '../policy';
import type { Rule } from '../rules';
import { assertFieldPathsExist, type FieldRule, type FieldRules, namesOwner } from './field-rules';
import { subdocumentRulesOf, warnOfUnfitSubdocumentRules } from './subdocument-rules';

/** The library's own paths that would give away what a hidden one holds. */
function pathsThatTell(model: AnyModel, hidden: string, fields: FieldRules): string[] {
  const isMirrored = MIRRORED.ofModel(model);
  if (namesOwner(model.schema, hidden)) return isMirrored ? MIRROR_PATHS : [];
  if (hidden === 'owner_id') return isMirrored && namesOwner(model.schema, OWNER_VIRTUAL) ? [OWNER_VIRTUAL] : [];
  // The score is the sum of the counts, each times the weight of its type.
  const isWeightless = DEFAULT_TYPES.get(hidden.slice(COUNTS.length + 1))?.weight === 0;
  const isFlagable = [model, ...childrenOf(model)].some((member) => FLAGABLE.ofModel(member));
  return isFlagable && fieldOf(hidden) === COUNTS && !isWeightless && !fields[SCORE]?.view ? [SCORE] : [];
}

interface Collected {
  rules: readonly FieldRule[];
  /** A discriminator that is defined later may bring subdocuments of its own. */
  discriminators: number;
  arePathsChecked?: true;
}

const collected = shared('field rules by model', () => new WeakMap<AnyModel, Collected>());

function collect(model: AnyModel): Collected {
  const discriminators = childrenOf(model).length;
  const known = collected.get(model);
  if (known?.discriminators === discriminators) return known;
  const fields = FIELD_RULES.ofModel(model) ?? {};
  const following = Object.entries(fields).flatMap(([path, { view }]) =>
    view ? pathsThatTell(model, path, fields).map((telling): FieldRule => [telling, { view }]) : [],
  );
  const made = { rules: [...Object.entries(fields), ...following, ...subdocumentRulesOf(model)], discriminators };
  collected.set(model, made);
  return made;
}

/** The field rules that judge a model's documents. A path may have several, and then all of them have to hold. */
export function fieldRulesOf(model: AnyModel): readonly FieldRule[] {
  const judging = judgingModelOf(model);
  const known = collect(judging);
  if (!known.arePathsChecked) {
    assertFieldPathsExist(judging, FIELD_RULES.ofModel(judging) ?? {});
    warnOfUnfitSubdocumentRules(judging);
    known.arePathsChecked = true;
  }
  return known.rules;
}

/** The rules of a model's actions, of its fields and of its grants. */
export function allRulesOf(model: AnyModel): Rule[] {
  return [
    ...(rulesOf(model)?.values() ?? []),
    ...collect(model).rules.flatMap(([, rules]) => Object.values(rules)),
    ...grantRulesOf(model),
  ];
}

/** The paths of a model that have a rule. It checks nothing, so it can be asked while the model is compiled. */
export function ruledPathsOf(model: AnyModel): string[] {
  return collect(model).rules.map(([path]) => path);
}
