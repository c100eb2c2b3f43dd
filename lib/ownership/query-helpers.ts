import type { AnyQuery } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import { narrow } from '../core/narrowing/narrow';
import { matchOneOf } from '../core/narrowing/verdicts';
import { readUsers } from '../core/subjects/read-subjects';
import { checkOptions } from '../core/validation/check-options';
import { CHAIN_OPTIONS, type ChainOptions } from './read';
import { ownedIds } from './who-owns-what';

export function narrowByOwner(query: AnyQuery, who: unknown, options?: ChainOptions): void {
  const owners = readUsers(who, 'owner');
  const checked = checkOptions('whereOwnedBy()', options, CHAIN_OPTIONS);
  narrow(query, owners, checked, async (context, model) =>
    matchOneOf('_id', await ownedIds(context, owners, storedTypeOf(model), checked.chain ?? false)),
  );
}
