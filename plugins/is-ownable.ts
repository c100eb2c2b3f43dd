import type { SessionOptions } from '../lib/core/db/context';
import type { ItemOf, Listing } from '../lib/core/listings/listing';
import type { RecordQuery } from '../lib/core/listings/record-queries';
import type { AnyDocument, AnyModel, AnyQuery } from '../lib/core/mongoose/any-types';
import type { OwnershipRecord } from '../lib/core/record-types';
import type { DocumentOptions, LeanOption } from '../lib/core/subjects/load-documents';
import type { MaybeUser, Subject } from '../lib/core/subjects/refs';
import { createOwnedBy } from '../lib/ownership/create';
import { listOwners } from '../lib/ownership/listings';
import { OWNABLE } from '../lib/ownership/plugin-settings';
import { narrowByOwner } from '../lib/ownership/query-helpers';
import { type ChainOptions, currentOwner, isOwner } from '../lib/ownership/read';
import { recordsOfThing } from '../lib/ownership/record-queries';
import { type ChangeOptions, give, type GiveOptions, removeOwnership } from '../lib/ownership/write';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** The methods that {@link isOwnable} adds. */
export interface IsOwnableMethods {
  /** Gives this document to `owner`, and resolves to the document. To ask who owns it, use `isOwnedBy`. */
  ownedBy<Self>(this: Self, owner: Subject, options?: GiveOptions): Promise<Self>;
  /** The same as `ownedBy`. */
  transferOwnershipTo<Self>(this: Self, newOwner: Subject, options?: GiveOptions): Promise<Self>;
  /** Whether `owner` owns it now. */
  isOwnedBy(owner: MaybeUser, options?: ChainOptions): Promise<boolean>;
  /** Ends the current ownership, and tells whether there was one. History stays. */
  revokeOwnership(options?: ChangeOptions): Promise<boolean>;
  /** The current owner's document. */
  currentOwner(options?: SessionOptions): Promise<AnyDocument | null>;
  /** Every owner that it has had, each once. */
  owners<Lean extends LeanOption = false>(options?: DocumentOptions<Lean>): Listing<ItemOf<undefined, Lean>>;
  /** Its ownership records. `.populate('owner')` loads the owners. */
  ownerships(options?: SessionOptions): RecordQuery<OwnershipRecord>;
}

/** The statics that {@link isOwnable} adds. */
export interface IsOwnableStatics {
  /** Creates a document and gives it to `owner`. On failure neither it nor a record is left. */
  createOwnedBy<Model>(this: Model, owner: Subject, fields?: object, options?: ChangeOptions): Promise<ItemOf<Model>>;
}

/** The query helpers that {@link isOwnable} adds. */
export interface IsOwnableQueryHelpers {
  /** Keeps the documents of one owner, or of any in a list. */
  whereOwnedBy<Query>(this: Query, owners: MaybeUser | readonly MaybeUser[], options?: ChainOptions): Query;
}

const methods: IsOwnableMethods = {
  async ownedBy(owner, options) {
    await give(owner, this, options, 'ownedBy()');
    return this;
  },
  async transferOwnershipTo(newOwner, options) {
    await give(newOwner, this, options, 'transferOwnershipTo()');
    return this;
  },
  isOwnedBy(owner, options) {
    return isOwner(owner, this, options, 'isOwnedBy()');
  },
  revokeOwnership(options) {
    return removeOwnership(this, options, 'revokeOwnership()');
  },
  currentOwner(options) {
    return currentOwner(this, options);
  },
  owners(options) {
    return listOwners(this, options);
  },
  ownerships(options) {
    return recordsOfThing(this, options);
  },
};

const statics: IsOwnableStatics = {
  createOwnedBy(owner, fields, options) {
    return createOwnedBy(this as AnyModel, owner, fields, options) as Promise<never>;
  },
};

const query: IsOwnableQueryHelpers = {
  whereOwnedBy(owners, options) {
    narrowByOwner(this as AnyQuery, owners, options);
    return this;
  },
};

/** For documents that have an owner. */
export const isOwnable: Plugin<
  PluginOptions,
  { methods: IsOwnableMethods; statics: IsOwnableStatics; query: IsOwnableQueryHelpers }
> = definePlugin({
  name: 'isOwnable',
  options: {},
  members: { methods, statics, query },
  apply(schema) {
    tracked(schema);
    OWNABLE.set(schema, true);
  },
});
