import { actorsWhoAre } from '../core/actor';
import type { AnyQuery } from '../core/mongoose/any-types';
import type { Lookup } from '../core/narrowing/lookups';
import { narrow } from '../core/narrowing/narrow';
import { readUsers } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { readMirrorFromPrimary } from './mirror/filter';
import { OWNER_VIRTUAL } from './mirror/populate';
import { ownedBy } from './owned-documents';
import { CHAIN_OPTIONS, type ChainOptions } from './read';

export function narrowByOwner(query: AnyQuery, who: unknown, options?: ChainOptions): void {
  const owners = readUsers(who, 'owner');
  const checked = checkOptions('whereOwnedBy()', options, CHAIN_OPTIONS);
  const lookup: Lookup = (context, model, { query: running, records }) => {
    readMirrorFromPrimary(running);
    return ownedBy(context, model, owners, { chain: checked.chain ?? false, records });
  };
  // She knows what she owns herself.
  const isOwnList = owners.every((owner) => actorsWhoAre(owner).length > 0);
  narrow(query, owners, checked, lookup, { purpose: () => (isOwnList ? {} : { reveals: OWNER_VIRTUAL }) });
}
