// The places, such as teams, in which the pages give roles.

import { fieldError, notFound, TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { findModel } from '../core/mongoose/models';
import { loadById, ONLY_ID } from '../core/subjects/load-documents';
import { readSubject } from '../core/subjects/read-subjects';
import type { Ref } from '../core/subjects/refs';
import { subjectInRow } from '../core/subjects/row-fields';
import { describeValue } from '../core/values';
import { objectionToTake } from '../delegation/grants';
import { rolesFitting } from '../roles/places';
import { ownRolesAround, withOwnRoles } from '../roles/resolution/own-roles';
import { type GrantKind, type PermissionRow, placedIn, type RoleRow } from '../roles/rows';
import { loadPermissions } from './catalogue/edit';
import { type ListedHolder, listGrants } from './catalogue/holders';
import { type Label, labeller, loadLabels } from './labels';
import { byName, type ListQuery, loadNumberedPage, type NumberedPage } from './pagination';
import { type Picked, pickExactly, searchAmong, subjectsToPickFrom } from './pick';
import type { Visit } from './visit';

export interface Member extends ListedHolder {
  kind: GrantKind;
  item: PermissionRow;
  canTake: boolean;
}

/** The model of a place, if the option `places` names it. */
export function placeModelOf({ context, authority, places }: Visit, name: string): AnyModel | undefined {
  if (!places.includes(name)) return undefined;
  const model = findModel(context.connection, name) ?? findModel(authority.user.model.db, name);
  if (model && model.baseModelName === undefined) return model;
  throw new TiesError(
    'INVALID_SETUP',
    `The option "places" of adminRouter() names ${describeValue(name)}, which is no base model on this connection.`,
  );
}

/** The place that a form names, or `null` for everywhere. */
export async function postedPlace(visit: Visit, type: string, text: string): Promise<Picked['found'] | null> {
  if (type === '' && text.trim() === '') return null;
  // A name with no kind of place, or a kind with no name, is an error. Ignoring it would give the role everywhere.
  const model = placeModelOf(visit, type);
  if (!model)
    throw fieldError(
      'in_type',
      type === '' ? 'Choose the kind of place, or empty its name.' : `Roles are not given in “${type}” here.`,
    );
  return pickExactly(visit, subjectsToPickFrom(visit, model), 'in_id', text);
}

export async function findPlace(visit: Visit, type: string, id: string): Promise<Ref> {
  const model = placeModelOf(visit, type);
  const document = model && (await loadById(visit.context, model, id, ONLY_ID));
  if (!document) throw notFound('place');
  return readSubject(document, 'place');
}

export async function listPlaces(
  visit: Visit,
  type: string,
  { search, page }: ListQuery,
): Promise<NumberedPage<Label>> {
  const model = placeModelOf(visit, type);
  if (!model) throw notFound('kind of place');
  const slice = await loadNumberedPage(page, (skip, limit) =>
    searchAmong(visit, subjectsToPickFrom(visit, model), search, skip, limit),
  );
  const labels = await loadLabels(visit, slice.items);
  return { ...slice, items: slice.items.flatMap(({ key }) => labels.get(key) ?? []) };
}

/** One page of the grants that were made in a place, the own roles that count there, and what the visitor can give. */
export async function placeDetails(
  visit: Visit,
  place: Ref,
  page: number,
): Promise<{ place: Label; members: NumberedPage<Member>; grantable: PermissionRow[]; ownRoles: RoleRow[] }> {
  const { authority, context } = visit;
  const slice = await listGrants(visit, placedIn(place), page);
  const known = {
    role: await withOwnRoles(
      context,
      authority.graph,
      slice.items.map(({ row }) => row.role),
    ),
    permission: new Map((await loadPermissions(context)).map((row) => [row._id, row])),
  };
  const items = slice.items.map((holder): Member => {
    const { row } = holder;
    const kind = row.role === null ? 'permission' : 'role';
    const id = row[kind] ?? '';
    const item = known[kind].get(id) ?? { _id: id, name: id };
    const objection =
      authority.objectionToChangeGrantsOf(subjectInRow('holder', row)) ?? objectionToTake(visit, kind, item, place);
    return { ...holder, kind, item, canTake: holder.isUser && !objection };
  });
  const shared = byName(rolesFitting(authority.graph, place));
  const ownRoles = await ownRolesAround(context, place);
  const grantable = [...shared, ...ownRoles].filter((role) => !objectionToTake(visit, 'role', role, place));
  return { place: (await labeller(visit, [place]))(place), members: { ...slice, items }, grantable, ownRoles };
}
