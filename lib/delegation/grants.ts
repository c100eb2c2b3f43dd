// Gives a role and takes a grant away: checks that the user may, records the change and makes it.

import { recorded } from '../activity/record';
import { type Change, named } from '../activity/rows';
import type { Identity, Ref } from '../core/subjects/refs';
import { assertCouldExist, assertGrantable, changeGrant, type GrantCall, type GrantChange } from '../roles/grants';
import { loadRolesWithParents } from '../roles/resolution/inheritance';
import { type GrantKind, type PermissionRow, placeOfRole, type RoleRow } from '../roles/rows';
import { authorityIn, causeOf, type Changer, judge, type SignedInUser } from './changer';
import { endAdministrator, endsAdministrator } from './last-administrator';
import { firstObjection, type Objection } from './objections';

/** A role to give to someone. */
export interface RoleToGive {
  holder: Ref;
  role: PermissionRow;
  /** Such as a team, or `null` for everywhere. */
  place: Ref | null;
  /** `null` for never. */
  expiresAt: Date | null;
}

/** A grant to take away. */
export interface GrantToTake {
  holder: Ref;
  kind: GrantKind;
  item: PermissionRow;
  /** Its model need no longer exist. */
  place: Identity | null;
}

/** Few hold a place's own role. So whoever holds all its permissions in that place counts as holding it. */
function objectionToOwnRole(user: SignedInUser, item: PermissionRow, until: Date | null): Objection {
  const authority = authorityIn(user, placeOfRole(item));
  return firstObjection((item as RoleRow).permissions, (_id) =>
    authority.objectionToHandOut('permission', { _id, name: _id }, until),
  );
}

/** A user may take away only what she holds herself, and end a membership only in a group that she is in. */
export function objectionToTake(
  user: SignedInUser,
  kind: GrantKind,
  item: PermissionRow,
  place: Identity | null,
): Objection {
  if (placeOfRole(item)) return objectionToOwnRole(user, item, new Date());
  const authority = authorityIn(user, place);
  return (
    authority.objectionUnlessHeld(kind, item) ??
    (kind === 'role' ? authority.objectionToTakeMembership(item._id, place) : undefined)
  );
}

/** A user may give only what she holds herself until the new grant expires. The same goes for a membership. */
export function objectionToGive(
  user: SignedInUser,
  kind: GrantKind,
  item: PermissionRow,
  place: Identity | null,
  expiresAt: Date | null,
): Objection {
  if (placeOfRole(item)) return objectionToOwnRole(user, item, expiresAt);
  const authority = authorityIn(user, place);
  return (
    authority.objectionToHandOut(kind, item, expiresAt) ??
    (kind === 'role' ? authority.objectionToGiveMembership(item._id, place, expiresAt) : undefined)
  );
}

/** What the activity says about a change of a grant. */
export function entryFor(holder: Identity, item: PermissionRow, { kind, place, end }: GrantChange): Change {
  const both = { item: named(kind, item), place: place ?? undefined };
  return end === 'now'
    ? { action: 'revoked', ...both, from: holder }
    : { action: 'granted', ...both, to: holder, expires_at: end ?? undefined };
}

function recordAndMake(changer: Changer, call: GrantCall, item: PermissionRow, change: GrantChange): Promise<boolean> {
  return recorded(changer, entryFor(call.holder, item, change), () =>
    // An expiry on the last permanent administrator would leave none, just as removing her would.
    changer.authority && endsAdministrator(change)
      ? endAdministrator(changer, call, change)
      : changeGrant(call, change),
  );
}

/** Gives a role, or replaces its expiry if the holder has it already. Resolves to whether anything changed. */
export async function giveRole(changer: Changer, { holder, role, place, expiresAt }: RoleToGive): Promise<boolean> {
  const { context } = changer;
  judge(
    changer,
    (user) => user.authority.objectionToChangeGrantsOf(holder) ?? objectionToGive(user, 'role', role, place, expiresAt),
  );
  const call = {
    context,
    holder,
    cause: causeOf(changer),
    graph: await assertGrantable(context, 'role', [role._id], place),
  };
  return recordAndMake(changer, call, role, { kind: 'role', id: role._id, place, end: expiresAt });
}

/** Takes one role or permission away. Resolves to `false` if the holder did not have it. */
export async function takeGrant(changer: Changer, { holder, kind, item, place }: GrantToTake): Promise<boolean> {
  const { context } = changer;
  judge(
    changer,
    (user) => user.authority.objectionToChangeGrantsOf(holder) ?? objectionToTake(user, kind, item, place),
  );
  const graph = await loadRolesWithParents(context, kind === 'role' ? [item._id] : []);
  const [call, change] = [
    { context, holder, cause: causeOf(changer), graph },
    { kind, id: item._id, place, end: 'now' } as const,
  ];
  await assertCouldExist(call, change);
  return recordAndMake(changer, call, item, change);
}
