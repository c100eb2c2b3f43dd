// Stages that take hidden paths out of a pipeline's rows.
//
// A verdict is a filter, and no expression can test one. So a `$lookup` runs it on the one row at hand, and the answer
// chooses between a field as it is and a copy of it without the hidden paths.

import { ANY_KEY } from '../core/mongoose/schema-positions';
import { pathsInFilter } from '../core/narrowing/filters';
import { type Dictionary, fieldOf, isWithin, unique } from '../core/values';
import { fieldsHolding } from '../policies/saving/update-expression';
import type { FieldVerdict } from './reach';

/** The server runs these once for all rows. `$documents` would be plainer, but a `$facet` does not take it. */
const ANY_ONE_ROW = [{ $limit: 1 }, { $project: { _id: 1 } }];

/** `$unset` cannot reach into each entry of a Map, so there the whole Map goes. It also takes no path twice. */
function unsettable(ruled: readonly string[]): string[] {
  const paths = unique(ruled.map((path) => path.split(`.${ANY_KEY}`)[0] ?? path));
  return paths.filter((path) => !paths.some((other) => other !== path && isWithin(path, other)));
}

export function maskingStages(fields: readonly FieldVerdict[]): Dictionary[] {
  const always = unsettable(fields.flatMap(({ paths, verdict }) => (verdict === false ? paths : [])));
  const sometimes = fields
    .filter(({ verdict }) => verdict !== false)
    .map(({ paths, ...rest }, index) => ({
      ...rest,
      paths: unsettable(paths),
      passes: `ties_passes_${String(index)}`,
      copy: `ties_masked_${String(index)}`,
    }));
  // Every rule is tested before anything is taken out, since one may read what another hides.
  const tests = sometimes.map(({ model, verdict, passes }) => ({
    $lookup: {
      from: model.collection.name,
      let: { row: fieldsHolding(pathsInFilter(verdict)) },
      pipeline: [...ANY_ONE_ROW, { $replaceWith: '$$row' }, { $match: verdict }, { $count: 'rows' }],
      as: passes,
    },
  }));
  const choices = sometimes.flatMap(({ paths, passes, copy }) => {
    const chosen = unique(paths.map(fieldOf)).map(
      (field) => [field, { $cond: [{ $size: `$${passes}` }, `$${field}`, `$${copy}.${field}`] }] as const,
    );
    return [
      { $set: { [copy]: { $mergeObjects: [fieldsHolding(paths)] } } },
      { $unset: paths.map((path) => `${copy}.${path}`) },
      { $set: Object.fromEntries(chosen) },
    ];
  });
  const removed = [...always, ...sometimes.flatMap(({ passes, copy }) => [passes, copy])];
  return [...tests, ...choices, ...(removed.length > 0 ? [{ $unset: removed }] : [])];
}
