import { notFound } from '../../core/errors';
import { findDocuments, loadById } from '../../core/subjects/load-documents';
import { readSubject } from '../../core/subjects/read-subjects';
import { type Ref, refOfRow } from '../../core/subjects/refs';
import { matchSubjects, subjectKeyInRow } from '../../core/subjects/row-fields';
import { type Dictionary, groupBy } from '../../core/values';
import { type GrantRow, grants, placedIn, type RoleRow, unexpired } from '../../roles/rows';
import type { Visit } from '../authority';
import { bareLabel, type Label, loadLabels, userModelOf } from '../labels';
import { byName, type ListQuery, loadNumberedPage, type NumberedPage } from '../pagination';
import { userFilter } from './search';

export interface ListedUser extends Label {
  isSelf: boolean;
  /** The roles granted everywhere that have not expired. */
  roles: RoleRow[];
}

export async function findUser(visit: Visit, id: string): Promise<Ref> {
  const document = await loadById(visit.context, userModelOf(visit), id, { select: '_id', lean: true });
  if (!document) throw notFound('user');
  return readSubject(document, 'user');
}

/** One page of users, ordered by id, which is the only order that is sure to have an index. */
export async function listUsers(visit: Visit, { search, page }: ListQuery): Promise<NumberedPage<ListedUser>> {
  const { context, authority } = visit;
  const model = userModelOf(visit);
  const query = findDocuments(context, model, userFilter(model, visit.userFields, search), {
    select: '_id',
    lean: true,
  });
  const slice = await loadNumberedPage<Dictionary>(page, (skip, limit) =>
    query.sort({ _id: 1 }).skip(skip).limit(limit),
  );
  const users = slice.items.flatMap((row) => refOfRow(model, row) ?? []);
  const labels = await loadLabels(visit, users);
  const held = await grants.find(context, { ...matchSubjects('holder', users), ...placedIn(null), ...unexpired() });
  const byHolder = groupBy(held, (row) => subjectKeyInRow('holder', row));
  const roleOf = ({ role }: GrantRow): RoleRow | [] => authority.graph.get(role ?? '') ?? [];
  const items = users.map((user) => ({
    ...(labels.get(user.key) ?? bareLabel(user)),
    isSelf: user.key === authority.user.key,
    roles: byName(byHolder.get(user.key)?.flatMap(roleOf) ?? []),
  }));
  return { ...slice, items };
}
