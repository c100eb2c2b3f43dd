// The places in which nobody holds a role with `keepOne` for good, as after its last holder was deleted with no actor.

import type { Context } from '../core/db/context';
import { driverCollectionOf, readOptions } from '../core/db/driver';
import { readingInBatches } from '../core/db/retries';
import { findModel } from '../core/mongoose/models';
import { type Identity, refOfRow, subjectKey } from '../core/subjects/refs';
import { matchSubjects, subjectInRow, subjectKeyInRow, type TypeAndId } from '../core/subjects/row-fields';
import { isStillThere } from '../roles/keep-one';
import { modelsFor } from '../roles/places';
import { loadGraph, type RoleGraph, rolesGiving } from '../roles/resolution/inheritance';
import { granting, grants } from '../roles/rows';

/** Every record of the models that the role's `places` name. A role with none is asked only where it has been given. */
async function* placesFor(context: Context, graph: RoleGraph, role: string): AsyncGenerator<Identity[]> {
  const types = modelsFor(graph, role);
  if (!types) {
    const $match = { ...granting('role', role), scope_type: { $ne: null } };
    const $group = { _id: { type: '$scope_type', id: '$scope_id' } };
    yield* grants.stream<Identity>(context, [{ $match }, { $group }, { $replaceWith: '$_id' }]);
  }
  for (const model of (types ?? []).flatMap((type) => findModel(context.connection, type) ?? [])) {
    const collection = await driverCollectionOf(model);
    const options = { ...readOptions(context), projection: { _id: 1 } };
    for await (const rows of readingInBatches(context, (more) => collection.find({}, { ...options, ...more })))
      yield rows.flatMap((row) => refOfRow(model, row) ?? []);
  }
}

export async function* placesWithoutHolder(context: Context): AsyncGenerator<{ role: string; place: Identity }> {
  const graph = await loadGraph(context);
  for (const { _id: role } of [...graph.values()].filter(({ keep_one }) => keep_one)) {
    const lasting = { ...granting('role', { $in: rolesGiving(graph, 'role', [role]) }), expires_at: null };
    for await (const places of placesFor(context, graph, role)) {
      if (places.length === 0) continue;
      const kept = new Set<string>();
      for (const row of await grants.find(context, matchSubjects('scope', places, lasting))) {
        const place = subjectKeyInRow('scope', row as TypeAndId<'scope'>);
        if (!kept.has(place) && (await isStillThere(context, subjectInRow('holder', row)))) kept.add(place);
      }
      for (const place of places) if (!kept.has(subjectKey(place))) yield { role, place };
    }
  }
}
