import { type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { typeAndId } from '../../core/subjects/row-fields';
import { groupBy } from '../../core/values';
import { objectionToTake } from '../../delegation/grants';
import type { Objection } from '../../delegation/objections';
import { baseRoleOf } from '../../roles/guests';
import type { Grant } from '../../roles/resolution/groups';
import type { RoleGraph } from '../../roles/resolution/inheritance';
import { loadEffectiveGrants } from '../../roles/resolution/load-grants';
import { withOwnRoles } from '../../roles/resolution/own-roles';
import {
  ADMINISTRATOR,
  BUILT_IN,
  endOfGrant,
  type GrantKind,
  grants,
  isOwnRole,
  type PermissionRow,
  placeOfGrant,
} from '../../roles/rows';
import { loadPermissions } from '../catalogue/edit';
import { bareLabel, type Label, loadLabels } from '../labels';
import { byName, type ListQuery, type NumberedPage, pageOfList } from '../pagination';
import { abilitiesOf, type Ability, type Source } from '../permission-sources';
import type { Visit } from '../visit';

const HIDDEN = 'The application hides this user, or has deleted them. Their grants can only be removed.';

interface ListedGrant extends PermissionRow {
  kind: GrantKind;
  scope: Identity | null;
  expiresAt: Date | null;
  isExpired: boolean;
  /** A place's own role has no page in the catalogue. */
  isOwnRole: boolean;
  through: readonly Identity[];
}

export interface UserDetails {
  user: Label;
  isAdministrator: boolean;
  /** Why this user cannot be given a role. */
  objection: Objection;
  grants: NumberedPage<ListedGrant & { place?: string; canTake: boolean }>;
  /** What the user holds as a member of groups. */
  throughGroups: NumberedPage<ListedGrant & { place?: string; groups: string }>;
  /** The roles that the signed-in user can give. */
  grantable: PermissionRow[];
  abilities: NumberedPage<Ability>;
}

/** Names a user's grants and sorts them: global ones first, and roles before permissions. */
function listed(graph: RoleGraph, rows: readonly Grant[], all: readonly PermissionRow[]): ListedGrant[] {
  const known = { role: graph, permission: new Map(all.map((row) => [row._id, row])) };
  const named = rows.map((row): ListedGrant => {
    const kind = row.role === null ? 'permission' : 'role';
    const _id = row[kind] ?? '';
    const name = known[kind].get(_id)?.name ?? _id;
    const isExpired = endOfGrant(row) <= Date.now();
    return {
      kind,
      _id,
      name,
      scope: placeOfGrant(row),
      expiresAt: row.expires_at,
      isExpired,
      isOwnRole: kind === 'role' && isOwnRole(_id),
      through: row.through ?? [],
    };
  });
  const rank = ({ kind, scope }: ListedGrant): number => (scope ? 2 : 0) + (kind === 'role' ? 0 : 1);
  return byName(named).sort((one, other) => rank(one) - rank(other));
}

function mayTake(visit: Visit, graph: RoleGraph, grant: ListedGrant): boolean {
  const isLastingAdministrator = grant.kind === 'role' && grant._id === ADMINISTRATOR && grant.expiresAt === null;
  return !(isLastingAdministrator
    ? visit.authority.objectionToEndLastingAdministrator()
    : objectionToTake(
        visit,
        grant.kind,
        (grant.kind === 'role' ? graph.get(grant._id) : undefined) ?? grant,
        grant.scope,
      ));
}

export async function userDetails(
  visit: Visit,
  user: Ref,
  query: ListQuery & { grantPage: number; groupPage: number },
): Promise<UserDetails> {
  const { context, authority } = visit;
  const all = await loadPermissions(context);
  const rows = await grants.find(context, typeAndId('holder', user));
  const effective = await (await loadEffectiveGrants(context, user)).including(context);
  const graph = await withOwnRoles(
    context,
    authority.graph,
    [...rows, ...effective.grants].map(({ role }) => role),
  );
  const held = listed(graph, rows, all);
  const slice = pageOfList(held, query.grantPage);
  const passedOn = listed(
    graph,
    effective.grants.filter(({ through }) => through),
    all,
  );
  const passedOnSlice = pageOfList(passedOn, query.groupPage);
  // Group the grants of one role in several places, to show them as "in Sales and 3 more".
  const inEffect = [...held.filter(({ isExpired }) => !isExpired), ...passedOn];
  const alike = [
    ...groupBy(inEffect, ({ kind, _id, through }) => [kind, _id, ...through.map(subjectKey)].join(' ')).values(),
  ];
  const shown = [...slice.items, ...passedOnSlice.items, ...alike.map(([first]) => first)];
  const labels = await loadLabels(visit, [
    user,
    ...shown.flatMap(({ scope, through }) => (scope ? [scope, ...through] : through)),
  ]);
  const labelOf = (subject: Identity): Label => labels.get(subjectKey(subject)) ?? bareLabel(subject);
  const chainOf = (through: readonly Identity[]): string =>
    through.map((group) => labelOf(group).title).join(', which is in ');
  const sources = alike.map(([{ kind, _id, scope, through }, ...others]): Source => {
    const more = others.length > 0 ? ` and ${String(others.length)} more` : '';
    return { [kind]: _id, place: scope ? labelOf(scope).title + more : undefined, groups: chainOf(through) };
  });
  const objection = authority.objectionToChangeGrantsOf(user);
  const items = slice.items.map((grant) => ({
    ...grant,
    place: grant.scope ? labelOf(grant.scope).title : undefined,
    canTake: !objection && mayTake(visit, graph, grant),
  }));
  const grantable = [...authority.graph.values()].filter(({ _id }) => _id === ADMINISTRATOR || !BUILT_IN.has(_id));
  const isOffered = (role: PermissionRow): boolean =>
    !authority.objectionUnlessHeld('role', role) || (visit.places.length > 0 && authority.holdsSomewhere(role._id));
  return {
    user: labelOf(user),
    isAdministrator: sources.some(({ role }) => role === ADMINISTRATOR),
    objection: objection ?? (labels.has(user.key) ? undefined : HIDDEN),
    grants: { ...slice, items },
    throughGroups: {
      ...passedOnSlice,
      items: passedOnSlice.items.map((grant) => ({
        ...grant,
        place: grant.scope ? labelOf(grant.scope).title : undefined,
        groups: chainOf(grant.through),
      })),
    },
    grantable: byName(grantable.filter(isOffered)),
    abilities: abilitiesOf(graph, all, [...sources, { role: baseRoleOf(user.model) }], query),
  };
}
