// A signed-in user cannot remove the last administrator whose role does not expire, nor give that role an expiry.

import { TiesError } from '../core/errors';
import { storedTypeOf } from '../core/mongoose/models';
import { endGrant, secureSuccessor, type Successors } from '../roles/end-grant';
import { filterOfChange, type GrantCall, type GrantChange } from '../roles/grants';
import { isStillThere } from '../roles/keep-one';
import { ADMINISTRATOR, granting, type GrantRow, placedIn } from '../roles/rows';
import { findUserModel, type SignedInUser } from './changer';

/** The successor must be able to act, so she is in the user model, or in that of whoever makes the change. */
function successorsFor(changer: SignedInUser): Successors {
  const own = changer.authority.user.model;
  const types = [own, findUserModel(changer) ?? own].map(storedTypeOf);
  return {
    filter: { ...granting('role', ADMINISTRATOR), ...placedIn(null) },
    canAct: async (holder) => types.includes(holder.type) && isStillThere(changer.context, holder),
  };
}

export function endsAdministrator({ kind, id, place, end }: GrantChange): boolean {
  return kind === 'role' && id === ADMINISTRATOR && !place && end !== null;
}

/** Takes the administrator role away now, or makes the holder an administrator until a given time. */
export function endAdministrator(
  changer: SignedInUser,
  { holder, cause }: GrantCall,
  change: GrantChange,
): Promise<boolean> {
  const { context, authority } = changer;
  const secure = async (leaving: GrantRow): Promise<Error | undefined> => {
    const objection = authority.objectionToEndLastingAdministrator();
    if (objection !== undefined) return new TiesError('FORBIDDEN', objection);
    if (await secureSuccessor(context, successorsFor(changer), leaving)) return undefined;
    return new TiesError(
      'IN_USE',
      'This is the last administrator whose role does not expire. Appoint another one first.',
    );
  };
  return endGrant({ context, filter: filterOfChange(holder, change), end: change.end ?? 'now', cause, secure });
}
