import { storedTypeOf } from '../../core/mongoose/models';
import { distinctSubjects, type Identity, subjectKey } from '../../core/subjects/refs';
import type { Dictionary, Filter } from '../../core/values';
import {
  ANONYMOUS,
  AUTHENTICATED,
  granting,
  type GrantKind,
  grants,
  ROLE_LIST,
  type RoleRow,
  unexpired,
} from '../../roles/rows';
import type { Visit } from '../authority';
import { bareLabel, type Label, loadLabels, userModelOf } from '../labels';
import { byName, loadNumberedPage, type NumberedPage, PAGE_SIZE } from '../pagination';

/** Who would lose a role or a permission if it were deleted. */
export interface Loss {
  /** The other roles that have it, themselves or by inheritance. */
  roles: RoleRow[];
  bySignedIn: boolean;
  byGuests: boolean;
  /** The first few who were granted it or one of those roles, in any place. */
  holders: Label[];
  /** How many more there are. */
  others: number;
  /** Whether counting stopped early, so that there may be more. */
  isPartial: boolean;
}

/** How many grants a confirmation counts. Counting all holders of a common role would take seconds. */
const GRANTS_COUNTED = 1000;
const HOLDER = { type: '$holder_type', id: '$holder_id' };

function inEffect(filter: Filter): Dictionary {
  return { $match: { ...filter, ...unexpired() } };
}

/** A holder that the application hides, or that is gone, is listed by its id: its grant still stands. */
async function labelled(visit: Visit, holders: readonly Identity[]): Promise<Label[]> {
  const labels = await loadLabels(visit, holders);
  const userType = storedTypeOf(userModelOf(visit));
  return distinctSubjects(holders).map(
    (holder) => labels.get(subjectKey(holder)) ?? { ...bareLabel(holder), isUser: holder.type === userType },
  );
}

/** The other roles that have a role or a permission, themselves or by inheritance. */
export function rolesWith({ authority: { graph } }: Visit, kind: GrantKind, id: string): RoleRow[] {
  const listers = [...graph.values()].filter((role) => role[ROLE_LIST[kind]].includes(id));
  // Walking the links backwards finds the heirs.
  const heirsOf = (parent: string): string[] =>
    [...graph.values()].flatMap(({ _id, inherits }) => (inherits.includes(parent) ? _id : []));
  const found = new Set(listers.map(({ _id }) => _id));
  for (const role of found) for (const heir of heirsOf(role)) found.add(heir);
  return byName([...graph.values()].filter(({ _id }) => found.has(_id)));
}

/**
 * One page of the direct holders of a role or a permission, in any place. They come in index order, which needs no
 * sort.
 */
export async function listHolders(
  visit: Visit,
  kind: GrantKind,
  id: string,
  page: number,
): Promise<NumberedPage<Label>> {
  const slice = await loadNumberedPage(page, ($skip, $limit) =>
    grants.aggregate<Identity>(visit.context, [
      inEffect(granting(kind, id)),
      { $skip },
      { $limit },
      { $project: HOLDER },
    ]),
  );
  return { ...slice, items: await labelled(visit, slice.items) };
}

export async function lossOf(visit: Visit, kind: GrantKind, id: string): Promise<Loss> {
  const roles = rolesWith(visit, kind, id);
  const ids = roles.map(({ _id }) => _id);
  const filter = { $or: [granting(kind, id), granting('role', { $in: ids })] };
  const pipeline = [inEffect(filter), { $limit: GRANTS_COUNTED }, { $project: HOLDER }];
  const rows = await grants.aggregate<Identity>(visit.context, pipeline);
  const holders = distinctSubjects(rows);
  return {
    roles,
    bySignedIn: ids.includes(AUTHENTICATED),
    byGuests: ids.includes(ANONYMOUS),
    holders: await labelled(visit, holders.slice(0, PAGE_SIZE)),
    others: holders.slice(PAGE_SIZE).length,
    isPartial: rows.length === GRANTS_COUNTED,
  };
}
