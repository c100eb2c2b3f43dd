import { fieldError } from '../../core/errors';
import type { Ref } from '../../core/subjects/refs';
import { typeAndId } from '../../core/subjects/row-fields';
import { grant } from '../../roles/grants';
import { removeGrant } from '../../roles/removal';
import { ADMINISTRATOR, granting, type GrantKind, grants, type PermissionRow, placeOfGrant } from '../../roles/rows';
import { assertNoObjection, type Visit } from '../authority';
import { findItem, postedRole } from '../catalogue/edit';
import { readExpiry } from '../times';
import { endAdministrator } from './last-administrator';

/** Gives a role everywhere, or replaces its expiry. */
export async function giveRole(visit: Visit, user: Ref, id: string, expiry: string): Promise<PermissionRow> {
  const { authority, context } = visit;
  assertNoObjection(authority.objectionToChangeGrantsOf(user));
  if (id === '') throw fieldError('role', 'Choose a role.');
  const role = postedRole(visit, 'role', id);
  assertNoObjection(authority.objectionUnlessHeld('role', role), 'role');
  const expiresAt = readExpiry('expires_at', expiry);
  assertNoObjection(authority.objectionToHandOut('role', role, expiresAt), 'expires_at');
  if (id === ADMINISTRATOR && expiresAt) await endAdministrator(visit, user, expiresAt);
  else await grant(user, 'role', id, { expiresAt, session: context.session });
  return role;
}

/**
 * Takes one grant away. One that is gone already is no error: someone else was quicker.
 * @param place The type and the id of what it was granted in, both empty for everywhere.
 */
export async function takeGrant(
  visit: Visit,
  user: Ref,
  kind: GrantKind,
  id: string,
  place: { type: string; id: string },
): Promise<PermissionRow> {
  const { authority, context } = visit;
  assertNoObjection(authority.objectionToChangeGrantsOf(user));
  if (id === '') throw fieldError(kind, `Choose a ${kind}.`);
  const item = (await findItem(visit, kind, id)) ?? { _id: id, name: id };
  assertNoObjection(authority.objectionUnlessHeld(kind, item));
  if (kind === 'role' && id === ADMINISTRATOR && place.type === '') {
    await endAdministrator(visit, user, 'now');
    return item;
  }
  // The place is matched as text, since its model may be gone, and with it the type of its id.
  const rows = await grants.find(context, {
    ...typeAndId('holder', user),
    ...granting(kind, id),
    scope_type: place.type || null,
  });
  const row = rows.find(({ scope_id }) => String(scope_id ?? '') === place.id);
  if (row && kind === 'role') assertNoObjection(authority.objectionToTakeMembership(id, placeOfGrant(row)));
  if (row) await removeGrant(context, { ...typeAndId('holder', user), _id: row._id });
  return item;
}
