import { fieldError, notFound } from '../../core/errors';
import type { Ref } from '../../core/subjects/refs';
import { typeAndId } from '../../core/subjects/row-fields';
import { findItem } from '../../delegation/catalogue';
import { giveRole, objectionToGive, objectionToTake, takeGrant } from '../../delegation/grants';
import { assertNoObjection } from '../../delegation/objections';
import { findRole } from '../../roles/catalogue/roles';
import { misfitOf } from '../../roles/places';
import {
  ADMINISTRATOR,
  granting,
  type GrantKind,
  type GrantRow,
  grants,
  isOwnRole,
  type PermissionRow,
  placeOfGrant,
} from '../../roles/rows';
import { postedRole } from '../catalogue/edit';
import { assertNoObjectionAt } from '../field-objections';
import { type Label, labeller } from '../labels';
import { readExpiry } from '../times';
import type { Visit } from '../visit';

/**
 * Gives the role that a form names. It asks the questions of {@link giveRole} first, one field at a time, so that each
 * refusal is shown at its field.
 */
export async function givePostedRole(
  visit: Visit,
  user: Ref,
  id: string,
  expiry: string,
  place: Ref | null,
): Promise<PermissionRow> {
  assertNoObjection(visit.authority.objectionToChangeGrantsOf(user));
  if (id === '') throw fieldError('role', 'Choose a role.');
  const role = (isOwnRole(id) ? await findRole(visit.context, id) : undefined) ?? postedRole(visit, 'role', id);
  if (place && id === ADMINISTRATOR) throw fieldError('role', `“${role.name}” can only be given everywhere.`);
  const misfit = await misfitOf(visit.context, new Map(visit.authority.graph).set(id, role), id, place);
  if (misfit) throw fieldError('role', misfit.message);
  // If she could not take it away, she cannot give it for any time, so the fault is with the role and not the expiry.
  assertNoObjectionAt('role', objectionToTake(visit, 'role', role, place));
  const expiresAt = readExpiry('expires_at', expiry);
  assertNoObjectionAt('expires_at', objectionToGive(visit, 'role', role, place, expiresAt));
  await giveRole(visit, { holder: user, role, place, expiresAt });
  return role;
}

/** A grant as a form names it. The type and the id of its place are both empty for everywhere. */
export interface NamedGrant {
  kind: GrantKind;
  id: string;
  place: { type: string; id: string };
}

/**
 * Finds the grant that a form names, and throws unless the user may take it away. There is no `row` if it is gone
 * already.
 */
async function findToTake(
  visit: Visit,
  user: Ref,
  { kind, id, place }: NamedGrant,
): Promise<{ item: PermissionRow; row?: GrantRow }> {
  assertNoObjection(visit.authority.objectionToChangeGrantsOf(user));
  if (id === '') throw fieldError(kind, `Choose a ${kind}.`);
  const item = (await (kind === 'role' && isOwnRole(id) ? findRole(visit.context, id) : findItem(visit, kind, id))) ?? {
    _id: id,
    name: id,
  };
  // Compare the place's id as text. Its model may no longer exist, and then the id cannot be cast.
  const rows = await grants.find(visit.context, {
    ...typeAndId('holder', user),
    ...granting(kind, id),
    scope_type: place.type || null,
  });
  const row = rows.find(({ scope_id }) => place.type === '' || String(scope_id) === place.id);
  if (row || !visit.places.includes(place.type))
    assertNoObjection(objectionToTake(visit, kind, item, row ? placeOfGrant(row) : null));
  return { item, row };
}

/** What the confirmation of a removal shows. */
export async function describeRemoval(
  visit: Visit,
  user: Ref,
  wanted: NamedGrant,
): Promise<{ item: PermissionRow; user: Label; place?: Label; canGiveBack: boolean }> {
  const { item, row } = await findToTake(visit, user, wanted);
  if (!row) throw notFound('grant');
  const place = placeOfGrant(row);
  const labelOf = await labeller(visit, [user, place]);
  const isGivenHere = wanted.kind === 'role' && labelOf(user).isUser && (!place || visit.places.includes(place.type));
  const objection = objectionToGive(visit, wanted.kind, item, place, row.expires_at);
  return {
    item,
    user: labelOf(user),
    place: place ? labelOf(place) : undefined,
    canGiveBack: isGivenHere && !objection,
  };
}

/** Takes away the grant that a form names. If someone else has removed it already, that is not an error. */
export async function takePostedGrant(visit: Visit, user: Ref, wanted: NamedGrant): Promise<PermissionRow> {
  const { item, row } = await findToTake(visit, user, wanted);
  if (row) await takeGrant(visit, { holder: user, kind: wanted.kind, item, place: placeOfGrant(row) });
  return item;
}
