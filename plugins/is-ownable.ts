import type { SessionOptions } from '../lib/core/db/context';
import type { ItemOf, Listing } from '../lib/core/listings/listing';
import type { RecordQuery } from '../lib/core/listings/record-queries';
import type { AnyDocument, AnyModel, AnyQuery } from '../lib/core/mongoose/any-types';
import type { OwnerDocument, TiesNames } from '../lib/core/names';
import type { OwnershipRecord } from '../lib/core/record-types';
import type { Id } from '../lib/core/subjects/ids';
import type { DocumentOptions, LeanOption } from '../lib/core/subjects/load-documents';
import type { MaybeUser, Subject } from '../lib/core/subjects/refs';
import { aBoolean } from '../lib/core/validation/expectations';
import { createOwnedBy } from '../lib/ownership/create';
import { listOwners } from '../lib/ownership/listings';
import { addOwnerVirtual, hasOwnerVirtual, OWNER_VIRTUAL, prepareOwnerVirtual } from '../lib/ownership/mirror/populate';
import { addMirrorPaths, prepareMirror } from '../lib/ownership/mirror/schema-paths';
import { syncOwners } from '../lib/ownership/mirror/sync';
import { MIRRORED, OWNABLE } from '../lib/ownership/plugin-settings';
import { narrowByOwner } from '../lib/ownership/query-helpers';
import { type ChainOptions, currentOwner, isOwner } from '../lib/ownership/read';
import { recordsOfThing } from '../lib/ownership/record-queries';
import { type ChangeOptions, give, type GiveOptions, removeOwnership } from '../lib/ownership/write';
import { definePlugin, offers, type Plugin, type PluginOptions, warnOfClash } from './define-plugin';
import { protectsKeptPaths } from './kept-paths';
import { tracked } from './tracked';

/** Whether documents carry a copy of their owner. */
export interface IsOwnableOptions extends PluginOptions {
  /** Keeps `owner_type` and `owner_id` on each document, so that a list by owner costs the same at any size. */
  mirror?: boolean;
}

/** The fields that the option `mirror` adds. Only the library writes them. */
export interface OwnerMirrorFields {
  /** The name of the owner's base model, or `null` if there is no owner. */
  owner_type?: string | null;
  owner_id?: Id | null;
  /** The owner's document, after `populate('owner')`. JSON shows only its `id` and the `ownerFields`. */
  owner?: AnyDocument | null;
}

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
  currentOwner(options?: SessionOptions): Promise<OwnerDocument | null>;
  /** Every owner that it has had, each once. */
  owners<Lean extends LeanOption = false>(options?: DocumentOptions<Lean>): Listing<ItemOf<undefined, Lean>>;
  /** Its ownership records. `.populate('owner')` loads the owners. */
  ownerships(options?: SessionOptions): RecordQuery<OwnershipRecord>;
}

type KnownFields<Model> = Partial<Record<keyof ItemOf<Model, true>, unknown>>;

/**
 * The fields of a new document. Aliases and virtuals are not in a model's type, and programs may pass them. So a name
 * that the type lacks is refused only once the application has declared `TiesNames`.
 */
export type FieldsOf<Model> = [keyof TiesNames] extends [never]
  ? object | KnownFields<Model>
  : KnownFields<Model> | (KnownFields<Model> & Record<`${string}.${string}`, unknown>);

/** The statics that {@link isOwnable} adds. */
export interface IsOwnableStatics {
  /** Creates a document and gives it to `owner`. On failure neither it nor a record is left. */
  createOwnedBy<Model>(
    this: Model,
    owner: Subject,
    fields?: FieldsOf<Model>,
    options?: ChangeOptions,
  ): Promise<ItemOf<Model>>;
  /** With `mirror`, writes each document's owner on it, and tells how many it corrected. */
  syncOwners(options?: SessionOptions): Promise<number>;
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
  syncOwners(options) {
    return syncOwners(this as unknown as AnyModel, options);
  },
};

const query: IsOwnableQueryHelpers = {
  whereOwnedBy(owners, options) {
    narrowByOwner(this as AnyQuery, owners, options);
    return this;
  },
};

// A type alias rather than an interface, so that an application's declaration files can inline it without naming it.
type Added = { methods: IsOwnableMethods; statics: IsOwnableStatics; query: IsOwnableQueryHelpers };

/** For documents that have an owner. */
export const isOwnable: Plugin<IsOwnableOptions, Added> = definePlugin<IsOwnableOptions, Added>({
  name: 'isOwnable',
  options: { mirror: aBoolean },
  members: { methods, statics, query },
  paths: [OWNER_VIRTUAL],
  apply(schema, { mirror = false, omit = [] }) {
    tracked(schema);
    OWNABLE.set(schema, true);
    if (!mirror || MIRRORED.ofSchema(schema)) return;
    addMirrorPaths(schema);
    protectsKeptPaths(schema);
    if (!omit.includes(OWNER_VIRTUAL)) addOwnerVirtual(schema);
  },
  compile(model) {
    const { schema } = model;
    if (!MIRRORED.ofSchema(schema)) return;
    prepareMirror(model);
    if (hasOwnerVirtual(schema)) prepareOwnerVirtual(model);
    else if (offers(schema, 'isOwnable', OWNER_VIRTUAL)) warnOfClash(schema, 'isOwnable', OWNER_VIRTUAL);
  },
});
