import { type Granted, resolveGrants, type RoleGraph } from '../roles/resolution/inheritance';
import type { PermissionRow, RoleRow } from '../roles/rows';
import { filterBySearch, type ListQuery, type NumberedPage, pageOfList } from './pagination';

/** One way in which permissions are held: through a role, or one of them directly. */
export interface Source extends Granted {
  /** The place that it is confined to, in words. */
  place?: string;
  /** The groups that it comes through, in words. */
  groups?: string;
}

/** A permission, and each way in which it is held. */
export interface Ability extends PermissionRow {
  ways: {
    /** The role that is held. There is none for a permission that is held directly. */
    role?: RoleRow;
    /** The inherited role that lists the permission, unless the held one lists it itself. */
    from?: RoleRow;
    place?: string;
    groups?: string;
  }[];
}

/** One page of the permissions that these sources give, each with the roles that it comes through. */
export function abilitiesOf(
  graph: RoleGraph,
  all: readonly PermissionRow[],
  sources: readonly Source[],
  { search, page }: ListQuery,
): NumberedPage<Ability> {
  const resolved = sources.map((source) => ({ source, ...resolveGrants(graph, [source]) }));
  const giving = (id: string): typeof resolved => resolved.filter(({ permissions }) => permissions.has(id));
  const waysTo = (id: string): Ability['ways'] =>
    giving(id).map(({ source, roles }) => {
      const role = graph.get(source.role ?? '');
      const lister = [...roles].map((reached) => graph.get(reached)).find((row) => row?.permissions.includes(id));
      return { role, from: lister === role ? undefined : lister, place: source.place, groups: source.groups };
    });
  const slice = pageOfList(
    filterBySearch(all, search).filter(({ _id }) => giving(_id).length > 0),
    page,
  );
  return { ...slice, items: slice.items.map((row) => ({ ...row, ways: waysTo(row._id) })) };
}
