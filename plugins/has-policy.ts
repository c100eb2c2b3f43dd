import { guardCollection } from '../lib/acting/guarded-collection';
import { TiesError } from '../lib/core/errors';
import type { AnyDocument, AnyQuery } from '../lib/core/mongoose/any-types';
import { addLastSaveHook } from '../lib/core/mongoose/internals/hooks';
import type { ActionName } from '../lib/core/names';
import { VIEW_NARROWING } from '../lib/core/subjects/load-documents';
import type { MaybeUser } from '../lib/core/subjects/refs';
import { aFunction, anObject } from '../lib/core/validation/expectations';
import type { CheckOptions } from '../lib/policies/callbacks';
import { GRANT_RULE_OPTIONS, GRANT_RULES } from '../lib/policies/grant-rules';
import { checkPolicyOf, FIELD_RULES, type Policy, POLICY } from '../lib/policies/policy';
import { narrowByPolicy, narrowToViewable } from '../lib/policies/query-helpers';
import type { AccessibleOptions } from '../lib/policies/reassigning';
import { watchValuesOf } from '../lib/policies/saving/hooks';
import { judgeInSave } from '../lib/policies/saving/judged-saves';
import { saveAs, type SaveAsOptions } from '../lib/policies/saving/save-as';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** The methods that {@link hasPolicy} adds. */
export interface HasPolicyMethods {
  /**
   * Saves the document if the user may create it, or make this edit. Otherwise it throws 401 or 403 and writes nothing.
   */
  saveAs<Self>(this: Self, user: MaybeUser, options?: SaveAsOptions): Promise<Self>;
}

/** The query helpers that {@link hasPolicy} adds. */
export interface HasPolicyQueryHelpers {
  /** Keeps exactly the documents for which `can(user, action, document)` is true. The action is `view` by default. */
  accessibleBy<Query>(
    this: Query,
    user: MaybeUser,
    action?: ActionName,
    options?: AccessibleOptions & CheckOptions,
  ): Query;
}

const methods: HasPolicyMethods = {
  async saveAs(user, options) {
    await saveAs(this as AnyDocument, user, options);
    return this;
  },
};

const query: HasPolicyQueryHelpers = {
  accessibleBy(user, action, options) {
    narrowByPolicy(this as AnyQuery, user, action, options);
    return this;
  },
};

/** Gives a model its policy: `schema.plugin(hasPolicy, standardPolicy())`. */
export const hasPolicy: Plugin<Policy & PluginOptions, { methods: HasPolicyMethods; query: HasPolicyQueryHelpers }> =
  definePlugin({
    name: 'hasPolicy',
    options: { rulesFor: aFunction, fields: anObject, ...GRANT_RULE_OPTIONS },
    members: { methods, query },
    apply(schema, { rulesFor, fields, grants, ownRoles }) {
      if (!rulesFor) throw new TiesError('INVALID_SETUP', 'hasPolicy needs a policy, such as standardPolicy().');
      tracked(schema);
      POLICY.set(schema, rulesFor);
      FIELD_RULES.set(schema, fields);
      GRANT_RULES.grants.set(schema, grants);
      GRANT_RULES.ownRoles.set(schema, ownRoles);
      VIEW_NARROWING.set(schema, narrowToViewable);
    },
    compile(model) {
      checkPolicyOf(model);
      addLastSaveHook(model, judgeInSave);
      watchValuesOf(model);
      guardCollection(model);
    },
  });
