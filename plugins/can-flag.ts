import type { SessionOptions } from '../lib/core/db/context';
import { TiesError } from '../lib/core/errors';
import type { ItemOf, Listing } from '../lib/core/listings/listing';
import type { RecordQuery } from '../lib/core/listings/record-queries';
import type { AnyDocument, AnyModel, AnyQuery } from '../lib/core/mongoose/any-types';
import type { FlagName } from '../lib/core/names';
import type { FlagRecord } from '../lib/core/record-types';
import type { DocumentOptions, LeanOption } from '../lib/core/subjects/load-documents';
import type { Subject } from '../lib/core/subjects/refs';
import { CAN_FLAG } from '../lib/flags/flag-types/in-code';
import { listOtherEnds } from '../lib/flags/listings';
import { narrowToFlaggers } from '../lib/flags/query-helpers';
import { flagStatus, isFlaggedBy } from '../lib/flags/read';
import { flagRecords } from '../lib/flags/record-queries';
import { flag, flagMany, type FlagOptions, toggleFlag, unflag, unflagMany } from '../lib/flags/write';
import { definePlugin, offers, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** The methods that {@link canFlag} adds. */
export interface CanFlagMethods {
  /** Sets a flag. Setting it again gives the same record, with its first `meta`. */
  flag(target: Subject, type: FlagName, options?: FlagOptions): Promise<FlagRecord>;
  /** Removes a flag, and tells whether there was one. */
  unflag(target: Subject, type: FlagName, options?: SessionOptions): Promise<boolean>;
  /** Sets or removes a flag, and tells whether it is now set. */
  toggleFlag(target: Subject, type: FlagName, options?: FlagOptions): Promise<boolean>;
  /** Whether this document has set this type on the target, or any type. */
  hasFlagged(target: Subject, type?: FlagName, options?: SessionOptions): Promise<boolean>;
  /** Flags many targets, and tells how many changed. */
  flagMany(targets: readonly Subject[], type: FlagName, options?: FlagOptions): Promise<number>;
  /** Unflags many targets, and tells how many changed. */
  unflagMany(targets: readonly Subject[], type: FlagName, options?: SessionOptions): Promise<number>;
  /** For each target, in order, the types that this document has set. One query. */
  flagStatus(targets: readonly Subject[], options?: SessionOptions): Promise<string[][]>;
  /** The documents of one model on which this document has set a type. */
  flaggedItems<Model extends AnyModel | string, Lean extends LeanOption = false>(
    type: FlagName,
    model: Model,
    options?: DocumentOptions<Lean>,
  ): Listing<ItemOf<Model, Lean>>;
  /** The records of the flags that this document has set. */
  flagsGiven(type?: FlagName, options?: SessionOptions): RecordQuery<FlagRecord>;
  /** `flagsGiven()`, on a model that is not also `flagable`. */
  flags(type?: FlagName, options?: SessionOptions): RecordQuery<FlagRecord>;
}

/** The query helpers that {@link canFlag} adds. */
export interface CanFlagQueryHelpers {
  /** Keeps those who have set this type, or any type, on the target or on any in a list. */
  whereFlagging<Query>(
    this: Query,
    targets: Subject | readonly Subject[],
    type?: FlagName,
    options?: SessionOptions,
  ): Query;
}

/** The method `flags()` of both flag plugins. */
export function eitherFlags(this: object, type?: FlagName, options?: SessionOptions): RecordQuery<FlagRecord> {
  const { schema } = this as AnyDocument;
  const gives = offers(schema, 'canFlag', 'flags');
  if (gives && offers(schema, 'flagable', 'flags')) {
    throw new TiesError(
      'INVALID_SETUP',
      'This model both gives and receives flags. Call flagsGiven() or flagsReceived().',
    );
  }
  return flagRecords(gives ? 'flagger' : 'target', this, type, options, 'flags()');
}

const methods: CanFlagMethods = {
  flag(target, type, options) {
    return flag(this, target, type, options);
  },
  unflag(target, type, options) {
    return unflag(this, target, type, options);
  },
  toggleFlag(target, type, options) {
    return toggleFlag(this, target, type, options);
  },
  hasFlagged(target, type, options) {
    return isFlaggedBy(target, this, type, options, 'hasFlagged()');
  },
  flagMany(targets, type, options) {
    return flagMany(this, targets, type, options);
  },
  unflagMany(targets, type, options) {
    return unflagMany(this, targets, type, options);
  },
  flagStatus(targets, options) {
    return flagStatus(this, targets, options);
  },
  flaggedItems(type, model, options) {
    return listOtherEnds('flagger', this, type, model, options, 'flaggedItems()');
  },
  flagsGiven(type, options) {
    return flagRecords('flagger', this, type, options, 'flagsGiven()');
  },
  flags: eitherFlags,
};

const query: CanFlagQueryHelpers = {
  whereFlagging(targets, type, options) {
    narrowToFlaggers(this as AnyQuery, targets, type, options);
    return this;
  },
};

/** For documents that like, follow, vote and bookmark. */
export const canFlag: Plugin<PluginOptions, { methods: CanFlagMethods; query: CanFlagQueryHelpers }> = definePlugin({
  name: 'canFlag',
  options: {},
  members: { methods, query },
  apply(schema) {
    tracked(schema);
    CAN_FLAG.set(schema, true);
  },
});
