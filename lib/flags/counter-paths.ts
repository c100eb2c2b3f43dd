import { childrenOf, discriminatorKeyOf } from '../core/models';
import { type AnyModel, type AnySchema, discriminatorValueOf } from '../core/mongoose';
import { Trait } from '../core/traits';
import { type Filter, groupBy } from '../core/values';

export const COUNTS = 'flag_counts';
export const SCORE = 'flag_score';

/** The types that a schema was asked to count. */
export const COUNTED = new Trait<readonly string[]>('counted');

/** The counters that the documents of one schema keep. */
export interface Counters {
  types: readonly string[];
  /** Without any path that the application has taken for itself. */
  paths: readonly string[];
}

export function countPath(type: string): string {
  return `${COUNTS}.${type}`;
}

function isOurs(schema: AnySchema, path: string): boolean {
  return schema.paths[path]?.options.flagCounter === true;
}

/** Adds the counter paths that the schema has room for, and gives the fields that the application has taken. */
export function addCounterPaths(schema: AnySchema, types: readonly string[], omit: readonly string[]): string[] {
  const earlier = countersOf(schema)?.paths ?? [];
  const isTaken = (field: string): boolean =>
    schema.pathType(field) !== 'adhocOrUndefined' && !earlier.some((path) => path.startsWith(field));
  const fields = [COUNTS, SCORE].filter((field) => !omit.includes(field));
  const taken = fields.filter(isTaken);
  for (const field of fields.filter((name) => !taken.includes(name))) {
    for (const path of field === SCORE ? [SCORE] : types.map(countPath)) {
      schema.add({ [path]: { type: Number, default: 0, flagCounter: true } });
    }
  }
  COUNTED.set(schema, types);
  return taken;
}

export function countersOf(schema: AnySchema): Counters | undefined {
  const types = COUNTED.on(schema);
  if (!types) return undefined;
  const paths = [...types.map(countPath), SCORE].filter((path) => isOurs(schema, path));
  return paths.length > 0 ? { types, paths } : undefined;
}

/** The counters in a base model's collection, each with a filter for its documents: discriminators may differ. */
export function countersIn(base: AnyModel): (Counters & { filter: Filter })[] {
  const children = childrenOf(base);
  const groups = groupBy([base, ...children], ({ schema }) => JSON.stringify(countersOf(schema)));
  const valuesOf = (models: AnyModel[]): unknown[] => models.map(({ schema }) => discriminatorValueOf(schema));
  return [...groups.values()].flatMap((models) => {
    const counters = countersOf(models[0].schema);
    if (!counters) return [];
    const condition = models.includes(base)
      ? { $nin: valuesOf(children.filter((child) => !models.includes(child))) }
      : { $in: valuesOf(models) };
    return { ...counters, filter: groups.size === 1 ? {} : { [discriminatorKeyOf(base)]: condition } };
  });
}
