import type { Connection } from 'mongoose';
import type { SessionOptions } from '../core/db/context';
import type { ItemOf } from '../core/listings/listing';
import type { AnyDocument, AnyModel } from '../core/mongoose/any-types';
import { boundConnection } from '../core/mongoose/models';
import type { OwnerDocument } from '../core/names';
import type { OwnershipRecord } from '../core/record-types';
import type { LeanOption } from '../core/subjects/load-documents';
import type { MaybeUser, Subject } from '../core/subjects/refs';
import { giveMany, transferAll, type TransferAllOptions } from './bulk';
import { loadOwnables, type LoadOwnablesOptions } from './holdings-of-owners';
import { type ChainOptions, currentOwner, isOwner, loadOwners, ownerAt, ownerChain, ownershipHistory } from './read';
import { type ChangeOptions, give, type GiveOptions, removeOwnership, revokeOwnership, transfer } from './write';

/** The calls of {@link Owner}. */
export interface OwnerFacade {
  /** Makes `owner` the owner, in place of any other. Giving a thing to its owner changes nothing. */
  give(owner: Subject, ownable: Subject, options?: GiveOptions): Promise<OwnershipRecord>;
  /** Moves a thing to a new owner. `NOT_OWNER` unless `from` owns it at the moment of the write. */
  transfer(from: Subject, to: Subject, ownable: Subject, options?: ChangeOptions): Promise<OwnershipRecord>;
  /** Whether `owner` owns it now. */
  check(owner: MaybeUser, ownable: Subject, options?: ChainOptions): Promise<boolean>;
  /** The current owner's document. */
  currentOwner(ownable: Subject, options?: SessionOptions): Promise<OwnerDocument | null>;
  /** The document of whoever owned it at a time. */
  ownerAt(ownable: Subject, date: Date | string | number, options?: SessionOptions): Promise<OwnerDocument | null>;
  /** Ends the current ownership, and tells whether there was one. History stays. */
  remove(ownable: Subject, options?: ChangeOptions): Promise<boolean>;
  /** As `remove`, but only if `owner` has it. */
  revoke(owner: Subject, ownable: Subject, options?: ChangeOptions): Promise<boolean>;
  /** Its records, newest first, each with `owner` loaded. */
  history(ownable: Subject, options?: SessionOptions): Promise<OwnershipRecord[]>;
  /** Its owner, that one's owner and so on, nearest first. It stops at a cycle. */
  chain(ownable: Subject, options?: SessionOptions): Promise<AnyDocument[]>;
  /** Gives many things, and tells how many changed owner. */
  giveMany(owner: Subject, ownables: readonly Subject[], options?: ChangeOptions): Promise<number>;
  /** Transfers all that `from` owns, in batches, and tells how many. After an interruption, call it again. */
  transferAll(from: Subject, to: Subject, options?: TransferAllOptions): Promise<number>;
  /** For each thing, in order, its owner's document. One query, and one for each owner model. */
  loadOwners(ownables: readonly Subject[], options?: SessionOptions): Promise<(OwnerDocument | null)[]>;
  /** For each owner, in order, the documents of one model that it owns now, most recently received first. */
  loadOwnables<Model extends AnyModel | string, Lean extends LeanOption = false>(
    owners: readonly Subject[],
    model: Model,
    options?: LoadOwnablesOptions<Lean>,
  ): Promise<ItemOf<Model, Lean>[][]>;
  /** The same calls. Each has subjects, and uses their database. */
  using(connection: Connection): OwnerFacade;
}

/** Ownership between any subjects, with or without plugins. */
export const Owner: OwnerFacade = {
  give: async (owner, ownable, options) => (await give(owner, ownable, options)).record,
  transfer,
  check: isOwner,
  currentOwner,
  ownerAt,
  remove: removeOwnership,
  revoke: revokeOwnership,
  history: ownershipHistory,
  chain: ownerChain,
  giveMany,
  transferAll,
  loadOwners,
  loadOwnables,
  using(connection) {
    boundConnection(connection);
    return Owner;
  },
};
