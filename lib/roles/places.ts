// Where a role can be given: in the models that its `places` name, and for a place's own role in that place or within.

import type { Context } from '../core/db/context';
import { fieldError, type TiesError } from '../core/errors';
import type { Identity } from '../core/subjects/refs';
import { isAmong, placesAround } from '../core/subjects/within';
import { resolveGrants, type RoleGraph } from './resolution/inheritance';
import { BUILT_IN, placeOfRole, type RoleRow } from './rows';

/** The models in which a role can be given, by itself and by all that it inherits. `undefined` for anywhere. */
export function modelsFor(graph: RoleGraph, role: string): string[] | undefined {
  const lists = [...resolveGrants(graph, [{ role }]).roles].flatMap((id) => {
    const places = graph.get(id)?.places;
    return places ? [places] : [];
  });
  return lists[0]?.filter((type) => lists.every((list) => list.includes(type)));
}

/** Whether a role's `places` allow a place, or with `null` everywhere. */
function fitsPlace(graph: RoleGraph, role: string, place: Identity | null): boolean {
  return modelsFor(graph, role)?.some((type) => type === place?.type) ?? true;
}

/** Those of the shared roles that can be given in a place. */
export function rolesFitting(graph: RoleGraph, place: Identity): RoleRow[] {
  return [...graph.values()].filter(({ _id }) => !BUILT_IN.has(_id) && fitsPlace(graph, _id, place));
}

/** The error for a role that cannot be held in a place, if it cannot. */
export async function misfitOf(
  context: Context,
  graph: RoleGraph,
  id: string,
  place: Identity | null,
): Promise<TiesError | undefined> {
  const role = graph.get(id);
  const home = placeOfRole(role);
  const fits = home
    ? place !== null && (isAmong(home, [place]) || isAmong(home, await placesAround(context, place)))
    : fitsPlace(graph, id, place);
  if (fits || !role) return undefined;
  const where = home
    ? `the ${home.type} that it belongs to, or within that`
    : `a place of the model ${modelsFor(graph, id)?.join(' or ') || 'that all its parents name, and there is none'}`;
  return fieldError(
    'in',
    `${home ? 'This role' : `“${role.name}”`} is held only in ${where}.`,
    'INVALID_INPUT',
    'Pass the place as { in }.',
  );
}

export async function assertFitsPlace(...question: Parameters<typeof misfitOf>): Promise<void> {
  const misfit = await misfitOf(...question);
  if (misfit) throw misfit;
}
