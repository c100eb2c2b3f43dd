// A role is checked and then written, with no transaction. These functions run after the write, and undo what a racing
// change has made invalid in between.
import type { Context } from '../../core/db/context';
import { assertInheritable, loadGraph, type RoleContents, type RoleGraph } from '../resolution/inheritance';
import { type RoleRow, roles } from '../rows';
import { missingPermissions } from './permissions';

/**
 * Removes from a role the permissions and parents that were deleted while it was being given them. A dangling id would
 * take effect if something with that id were created later.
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
 * Checks new parents again after they were written, and takes them back if they now form a cycle or were deleted. Two
 * changes that are each valid can close a cycle together.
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
