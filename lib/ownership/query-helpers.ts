import type { AnyQuery } from '../core/mongoose/any-types';
import { narrow } from '../core/narrowing/narrow';
import { readUsers } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { readMirrorFromPrimary } from './mirror/filter';
import { ownedBy } from './owned-documents';
import { CHAIN_OPTIONS, type ChainOptions } from './read';

export function narrowByOwner(query: AnyQuery, who: unknown, options?: ChainOptions): void {
  const owners = readUsers(who, 'owner');
  const checked = checkOptions('whereOwnedBy()', options, CHAIN_OPTIONS);
  narrow(query, owners, checked, (context, model, { query: running, records }) => {
    readMirrorFromPrimary(running);
    return ownedBy(context, model, owners, { chain: checked.chain ?? false, records });
  });
}
