import type { Context } from '../../core/db/context';
import { assertInheritable, loadGraph, type RoleContents, type RoleGraph } from '../resolution/inheritance';
import { type RoleRow, roles } from '../rows';
import { missingPermissions } from './permissions';

/**
 * Runs after a role was given permissions or parents. One that was deleted meanwhile would lie in wait for the next of
 * its id, so it goes, as if the delete had come last.
 */
export async function dropDeleted(context: Context, row: RoleRow, given: Omit<RoleContents, '_id'>): Promise<RoleRow> {
  const graph = given.inherits.length > 0 ? await loadGraph(context) : undefined;
  const $pullAll = {
    permissions: await missingPermissions(context, given.permissions),
    inherits: given.inherits.filter((id) => !graph?.has(id)),
  };
  if ($pullAll.permissions.length + $pullAll.inherits.length === 0) return row;
  return (await roles.change(context, { filter: { _id: row._id }, update: { $pullAll } }, 'after')) ?? row;
}

/**
 * Runs after roles were given parents. Two changes that are each harmless can close a cycle together, and a parent may
 * have been deleted meanwhile. Whoever sees that takes their new parents back.
 */
export async function confirmParents(
  context: Context,
  before: RoleGraph,
  rows: readonly Pick<RoleContents, '_id' | 'inherits'>[],
): Promise<void> {
  const additions = rows
    .map(({ _id, inherits }) => ({ _id, added: inherits.filter((id) => !before.get(_id)?.inherits.includes(id)) }))
    .filter(({ added }) => added.length > 0);
  if (additions.length === 0) return;
  const graph = await loadGraph(context);
  try {
    for (const { _id, added } of additions) assertInheritable(graph, _id, added);
  } catch (error) {
    const pulls = additions.map(({ _id, added }) => ({ filter: { _id }, update: { $pullAll: { inherits: added } } }));
    await roles.changeEach(context, pulls);
    throw error;
  }
}
