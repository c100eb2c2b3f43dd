import { TiesError } from '../lib/core/errors';
import type { AnyQuery } from '../lib/core/mongoose/any-types';
import { VIEW_NARROWING } from '../lib/core/subjects/load-documents';
import type { MaybeUser } from '../lib/core/subjects/refs';
import { aFunction } from '../lib/core/validation/expectations';
import type { CheckOptions } from '../lib/policies/callbacks';
import { checkPolicyOf, type Policy, POLICY } from '../lib/policies/policy';
import { narrowByPolicy } from '../lib/policies/query-helpers';
import type { AccessibleOptions } from '../lib/policies/reassigning';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** The query helpers that {@link hasPolicy} adds. */
export interface HasPolicyQueryHelpers {
  /** Keeps exactly the documents for which `can(user, action, document)` is true. The action is `view` by default. */
  accessibleBy<Query>(this: Query, user: MaybeUser, action?: string, options?: AccessibleOptions & CheckOptions): Query;
}

const query: HasPolicyQueryHelpers = {
  accessibleBy(user, action, options) {
    narrowByPolicy(this as AnyQuery, user, action, options);
    return this;
  },
};

/** Gives a model its policy: `schema.plugin(hasPolicy, standardPolicy())`. */
export const hasPolicy: Plugin<Policy & PluginOptions, { query: HasPolicyQueryHelpers }> = definePlugin({
  name: 'hasPolicy',
  options: { rulesFor: aFunction },
  members: { query },
  apply(schema, { rulesFor }) {
    if (!rulesFor) throw new TiesError('INVALID_SETUP', 'hasPolicy needs a policy, such as standardPolicy().');
    tracked(schema);
    POLICY.set(schema, rulesFor);
    VIEW_NARROWING.set(schema, (running, user) => {
      narrowByPolicy(running, user, 'view');
    });
  },
  compile: checkPolicyOf,
});
