import { cascadeBulk } from '../lib/core/deletes/bulk-write';
import { cascadeQuery } from '../lib/core/deletes/queries';
import { type AnyQuery, DELETE_OPERATIONS, WRITE_OPERATIONS } from '../lib/core/mongoose/any-types';
import {
  addFirstHook,
  addLastHook,
  assertHooksCanBeUnskippable,
  unskippable,
} from '../lib/core/mongoose/internals/hooks';
import { lockIfIntercepted } from '../lib/core/mongoose/internals/write-locks';
import { TRACKED } from '../lib/core/mongoose/schema-settings';
import { wrapMethod } from '../lib/core/mongoose/wrap-method';
import { applyNarrowings, FILTERED_OPERATIONS, reapplyNarrowings, reapplyToCursor } from '../lib/core/narrowing/narrow';
import {
  DOCUMENT_OPERATIONS,
  guardLeanRows,
  tagBeforeTransforms,
  tagInserted,
  tagLeanResults,
} from '../lib/core/subjects/tag-query-results';
import { tagCopy } from '../lib/core/subjects/tag-to-object';
import { checkWithinOf, WITHIN } from '../lib/core/subjects/within';
import { aPath } from '../lib/core/validation/expectations';
import { grantCleaner } from '../lib/delegation/cleaner';
import { flagCleaner } from '../lib/flags/removal';
import { ownershipCleaner } from '../lib/ownership/removal';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';

/** Where a model's records lie. */
export interface TrackedOptions extends PluginOptions {
  /** The path to the place that each record lies in, such as a project's `org`. It gives no access by itself. */
  within?: string;
}

const CLEANERS = [grantCleaner, ownershipCleaner, flagCleaner];

export const QUERIES_ONLY = { query: true, document: false } as const;

const cleanUpAfter = unskippable(function (this: AnyQuery): void {
  cascadeQuery(CLEANERS, this);
});

/**
 * Adds no methods, only the hooks that every other plugin includes: lean and `toObject()` results are recognised,
 * queries can be narrowed, and deletes clean up their ties. `mongoose.plugin(tracked)` covers every model.
 */
export const tracked: Plugin<TrackedOptions> = definePlugin({
  name: 'tracked',
  options: { within: aPath },
  members: {},
  apply(schema, { within }) {
    if (within !== undefined) WITHIN.set(schema, within);
    if (TRACKED.ofSchema(schema)) return;
    TRACKED.set(schema, true);
    // The same functions on every schema, so that Mongoose merges a discriminator's hooks with its base's.
    addFirstHook(schema, FILTERED_OPERATIONS, applyNarrowings);
    schema.pre([...DELETE_OPERATIONS], QUERIES_ONLY, cleanUpAfter);
    schema.pre([...DOCUMENT_OPERATIONS], tagBeforeTransforms);
    schema.post([...DOCUMENT_OPERATIONS], tagLeanResults);
  },
  compile(model) {
    assertHooksCanBeUnskippable();
    checkWithinOf(model);
    addLastHook(model, FILTERED_OPERATIONS, reapplyNarrowings, reapplyToCursor);
    addLastHook(model, DOCUMENT_OPERATIONS, guardLeanRows);
    addLastHook(model, WRITE_OPERATIONS, lockIfIntercepted);
    wrapMethod(model, model, 'bulkWrite', (self, args, inner) =>
      cascadeBulk(CLEANERS, self, args, () => inner.apply(self, args)),
    );
    wrapMethod(model, model, 'insertMany', (self, args, inner) => tagInserted(self, inner.apply(self, args)));
    for (const method of ['toObject', 'toJSON']) {
      wrapMethod(model, model.prototype as object, method, (document, args, inner) => {
        const copy = inner.apply(document, args);
        tagCopy(document, copy);
        return copy;
      });
    }
  },
});
