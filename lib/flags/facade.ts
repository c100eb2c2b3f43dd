import type { Connection } from 'mongoose';
import { defaultConnection } from '../core/config';
import type { SessionOptions } from '../core/db/context';
import type { ItemOf, Listing } from '../core/listings/listing';
import type { AnyModel } from '../core/mongoose/any-types';
import { boundConnection } from '../core/mongoose/models';
import type { FlagName } from '../core/names';
import type { FlagRecord } from '../core/record-types';
import type { DocumentOptions, LeanOption } from '../core/subjects/load-documents';
import type { MaybeUser, Subject } from '../core/subjects/refs';
import { addFlagType, flagTypes, removeFlagType, type RemoveFlagTypeOptions } from './flag-types/add-and-remove';
import type { FlagType, FlagTypeOptions } from './flag-types/definition';
import { listOtherEnds } from './listings';
import { flagCount, isFlaggedBy } from './read';
import { type FlagRecordsOptions, recordsOfTargets } from './records-of-targets';
import { flag, type FlagOptions, unflag } from './write';

/** The calls of {@link Flag}. */
export interface FlagFacade {
  /** Sets a flag. Setting it again gives the same record, with its first `meta`. */
  flag(flagger: Subject, target: Subject, type: FlagName, options?: FlagOptions): Promise<FlagRecord>;
  /** Removes a flag, and tells whether there was one. */
  unflag(flagger: Subject, target: Subject, type: FlagName, options?: SessionOptions): Promise<boolean>;
  /** Whether the flagger has set this type on the target, or any type. */
  isFlaggedBy(target: Subject, flagger: MaybeUser, type?: FlagName, options?: SessionOptions): Promise<boolean>;
  /** How many flags of this type the target has, or of all types. */
  getFlagCount(target: Subject, type?: FlagName, options?: SessionOptions): Promise<number>;
  /** The documents of one model that have set this type on the target. */
  getFlaggers<Model extends AnyModel | string, Lean extends LeanOption = false>(
    target: Subject,
    type: FlagName,
    model: Model,
    options?: DocumentOptions<Lean>,
  ): Listing<ItemOf<Model, Lean>>;
  /** For each target, in order, its flag records of this type or of all, newest first. One query for each model. */
  records(targets: readonly Subject[], type?: FlagName, options?: FlagRecordsOptions): Promise<FlagRecord[][]>;
  /** Adds a type while running, or changes one that no flag uses yet. */
  addFlagType(name: string, options?: FlagTypeOptions & SessionOptions): Promise<FlagType>;
  /** Removes a type that was added while running, and tells whether there was one. */
  removeFlagType(name: FlagName, options?: RemoveFlagTypeOptions): Promise<boolean>;
  /** The default types, those that the connection's models declare, and those added while running. */
  flagTypes(options?: SessionOptions): Promise<FlagType[]>;
  /** The same calls, with the flag types of another connection. */
  using(connection: Connection): FlagFacade;
}

function facadeOn(connection: () => Connection): FlagFacade {
  return {
    flag,
    unflag,
    isFlaggedBy,
    getFlagCount: (target, type, options) => flagCount(target, type, options, 'getFlagCount()'),
    getFlaggers: (target, type, model, options) =>
      listOtherEnds('target', target, type, model, options, 'getFlaggers()'),
    records: recordsOfTargets,
    addFlagType: (name, options) => addFlagType(connection(), name, options),
    removeFlagType: (name, options) => removeFlagType(connection(), name, options),
    flagTypes: (options) => flagTypes(connection(), options),
    using: (other) => facadeOn(boundConnection(other)),
  };
}

/** Flags between any subjects, with or without plugins. */
export const Flag = facadeOn(defaultConnection);
