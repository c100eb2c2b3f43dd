import type { SessionOptions } from '../lib/core/db/context';
import type { ItemOf, Listing } from '../lib/core/listings/listing';
import type { RecordQuery } from '../lib/core/listings/record-queries';
import type { AnyModel } from '../lib/core/mongoose/any-types';
import type { OwnershipRecord } from '../lib/core/record-types';
import type { DocumentOptions, LeanOption } from '../lib/core/subjects/load-documents';
import type { Subject } from '../lib/core/subjects/refs';
import { oneOf } from '../lib/core/validation/expectations';
import { listOwnables } from '../lib/ownership/listings';
import { OWNER } from '../lib/ownership/plugin-settings';
import { type ChainOptions, isOwner } from '../lib/ownership/read';
import { recordsOfOwner } from '../lib/ownership/record-queries';
import {
  type ChangeOptions,
  eraseOwnership,
  give,
  type GiveOptions,
  revokeOwnership,
  tryTransfer,
} from '../lib/ownership/write';
import { definePlugin, type Plugin, type PluginOptions } from './define-plugin';
import { tracked } from './tracked';

/** What happens to an owner's things when it is deleted. */
export interface HasOwnablesOptions extends PluginOptions {
  /** Deleting an owner ends its ownerships (`release`, the default), or is refused while it has any (`restrict`). */
  onDelete?: 'release' | 'restrict';
}

/** The methods that {@link hasOwnables} adds. */
export interface HasOwnablesMethods {
  /** Whether this document owns the thing now. */
  owns(ownable: Subject, options?: ChainOptions): Promise<boolean>;
  /** Makes this document the thing's owner. `false` if it was already. */
  giveOwnershipTo(ownable: Subject, options?: GiveOptions): Promise<boolean>;
  /** Hands the thing to a new owner. `false` if this document is not its owner. */
  transferOwnership(ownable: Subject, newOwner: Subject, options?: ChangeOptions): Promise<boolean>;
  /** Ends its ownership of the thing and keeps the history. `false` if it is not the owner. */
  revokeOwnershipOf(ownable: Subject, options?: ChangeOptions): Promise<boolean>;
  /** As `revokeOwnershipOf`, and erases that one record from history. */
  takeOwnershipFrom(ownable: Subject, options?: ChangeOptions): Promise<boolean>;
  /** What it owns now: of one model, or of every model. */
  ownables<Model extends AnyModel | string | undefined = undefined, Lean extends LeanOption = false>(
    model?: Model,
    options?: DocumentOptions<Lean>,
  ): Listing<ItemOf<Model, Lean>>;
  /** Its ownership records, past and current. */
  possessions(options?: SessionOptions): RecordQuery<OwnershipRecord>;
}

const methods: HasOwnablesMethods = {
  owns(ownable, options) {
    return isOwner(this, ownable, options, 'owns()');
  },
  async giveOwnershipTo(ownable, options) {
    return (await give(this, ownable, options, 'giveOwnershipTo()')).changed;
  },
  async transferOwnership(ownable, newOwner, options) {
    return (await tryTransfer(this, newOwner, ownable, options, 'transferOwnership()')) !== undefined;
  },
  revokeOwnershipOf(ownable, options) {
    return revokeOwnership(this, ownable, options, 'revokeOwnershipOf()');
  },
  takeOwnershipFrom(ownable, options) {
    return eraseOwnership(this, ownable, options);
  },
  ownables(model, options) {
    return listOwnables(this, model, options);
  },
  possessions(options) {
    return recordsOfOwner(this, options);
  },
};

/** For documents that own others. */
export const hasOwnables: Plugin<HasOwnablesOptions, { methods: HasOwnablesMethods }> = definePlugin({
  name: 'hasOwnables',
  options: { onDelete: oneOf('release', 'restrict') },
  members: { methods },
  apply(schema, { onDelete = 'release' }) {
    tracked(schema);
    OWNER.set(schema, { onDelete });
  },
});
