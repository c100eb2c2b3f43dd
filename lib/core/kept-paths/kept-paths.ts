// A kept path is one on the application's documents that only the library writes: a flag counter, or the mirror of the
// owner. It is marked by an option of its own, so that the mark follows the path into clones and discriminators.

import type { SchemaDefinition } from 'mongoose';
import type { AnySchema } from '../mongoose/any-types';
import { shared } from '../shared-state';
import type { Dictionary } from '../values';

/** What a kept path holds after one of the application's writes. */
export interface Keeping {
  /** Its value on a new document. With `undefined` it is left out. */
  initial: unknown;
  /** An aggregation expression for the value that it has now. */
  stored: unknown;
  /** Whether a replacement keeps that value. Otherwise it starts afresh. */
  survivesReplacement?: true;
}

export interface KeptPath extends Keeping {
  path: string;
}

export function addKeptPath(
  schema: AnySchema,
  path: string,
  type: unknown,
  keeping: Keeping,
  options: Dictionary = {},
): void {
  const typeKey = schema.get('typeKey') as string;
  const initial = keeping.initial === undefined ? {} : { default: keeping.initial };
  schema.add({ [path]: { [typeKey]: type, ...initial, ...options, keptByTies: keeping } } as SchemaDefinition);
}

export function isKeptPath(schema: AnySchema, path: string): boolean {
  return schema.paths[path]?.options.keptByTies !== undefined;
}

const bySchema = shared('kept paths', () => new WeakMap<AnySchema, KeptPath[]>());

/** The kept paths of a compiled schema, or `undefined` if it has none. */
export function keptPathsOf(schema: AnySchema): readonly KeptPath[] | undefined {
  let kept = bySchema.get(schema);
  if (!kept) {
    const paths = Object.keys(schema.paths).filter((path) => isKeptPath(schema, path));
    kept = paths.map((path) => ({ path, ...(schema.paths[path]?.options.keptByTies as Keeping) }));
    bySchema.set(schema, kept);
  }
  return kept.length > 0 ? kept : undefined;
}
