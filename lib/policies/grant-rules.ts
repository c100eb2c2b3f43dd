// The part of a place's policy that says who gives and takes roles there. `lib/delegation` asks it.

import type { AnyModel } from '../core/mongoose/any-types';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import type { ByName, PermissionName, RoleName } from '../core/names';
import { checkArgument, checkOptions, withoutUndefined } from '../core/validation/check-options';
import { aListOf, aName, anObject, type Expectations } from '../core/validation/expectations';
import { aRule, type Rule } from './rules';

/** Who manages a place's own roles, and what those may hold. */
export interface OwnRolesPolicy {
  /** Who creates, edits, deletes, gives and takes them. */
  rule: Rule;
  /** The permissions that they can be given. */
  permissions: readonly PermissionName[];
}

/** Who gives and takes roles in the records of a model. */
export interface GrantRules {
  /** For each role, who gives and takes it here. A role that is not listed is refused. */
  grants?: ByName<RoleName, Rule>;
  /** Lets each record have roles of its own. */
  ownRoles?: OwnRolesPolicy;
}

export const GRANT_RULES = {
  grants: new SchemaSetting<GrantRules['grants']>('grants'),
  ownRoles: new SchemaSetting<GrantRules['ownRoles']>('ownRoles'),
};

export const GRANT_RULE_OPTIONS: Expectations<GrantRules> = { grants: anObject, ownRoles: anObject };

export function readGrantRules(caller: string, { grants, ownRoles }: GrantRules): GrantRules {
  for (const [role, given] of Object.entries(grants ?? {}))
    checkArgument(caller, `the grant of "${role}"`, given, aRule);
  if (ownRoles) {
    const expected = { rule: aRule, permissions: aListOf('permission ids', aName) };
    checkOptions(`The option "ownRoles" of ${caller}`, ownRoles, expected);
    for (const key of ['rule', 'permissions'] as const)
      checkArgument(caller, `"ownRoles.${key}"`, ownRoles[key], expected[key]);
  }
  return withoutUndefined({ grants, ownRoles });
}

/** The rule by which a role is given and taken in a model's records, if it is listed. */
export function ruleToGrant(model: AnyModel, role: string): Rule | undefined {
  const grants: Partial<Record<string, Rule>> = GRANT_RULES.grants.ofModel(model) ?? {};
  return Object.hasOwn(grants, role) ? grants[role] : undefined;
}

export function grantRulesOf(model: AnyModel): Rule[] {
  const grants: Partial<Record<string, Rule>> = GRANT_RULES.grants.ofModel(model) ?? {};
  return [...Object.values(grants), GRANT_RULES.ownRoles.ofModel(model)?.rule].filter((rule) => rule !== undefined);
}
