// Follows a walk through a document in its schema: into nested objects, subdocuments, lists and Maps.

import type { SchemaType } from 'mongoose';
import { isObject, pathWithParents } from '../values';
import type { AnySchema } from './any-types';
import { aliasedPathOf } from './internals';

/** A position in a document: the schemas that may describe it, and its path within them. */
export interface SchemaPosition {
  schemas: readonly AnySchema[];
  prefix: string;
  /** In a Map, the types of its values. */
  mapValues?: readonly SchemaType[];
}

function withDiscriminators(schema: AnySchema): AnySchema[] {
  return [schema, ...Object.values<AnySchema>(schema.discriminators ?? {})];
}

/** A type and, for an array of any depth, those of its elements. */
function withElements(type: SchemaType | undefined): SchemaType[] {
  if (!type) return [];
  return type.instance === 'Array' ? [type, ...withElements(type.getEmbeddedSchemaType())] : [type];
}

export function rootOf(schema: AnySchema): SchemaPosition {
  return { schemas: withDiscriminators(schema), prefix: '' };
}

export function typesAt({ schemas, prefix, mapValues = [] }: SchemaPosition, key: string): SchemaType[] {
  const types: SchemaType[] = [];
  for (const type of mapValues) types.push(...withElements(type));
  for (const { paths } of schemas) {
    if (Object.hasOwn(paths, prefix + key)) types.push(...withElements(paths[prefix + key]));
  }
  return types;
}

export function positionInside(position: SchemaPosition, key: string, types: readonly SchemaType[]): SchemaPosition {
  const schemas = types.flatMap(({ schema }) => (schema ? withDiscriminators(schema) : []));
  const mapValues = types.flatMap((type) => (type.instance === 'Map' ? (type.getEmbeddedSchemaType() ?? []) : []));
  return schemas.length > 0
    ? { schemas, prefix: '', mapValues }
    : { ...position, prefix: `${position.prefix}${key}.`, mapValues };
}

/** Whether a key holds an object that the schema spells out in place, and so has no type of its own. */
export function isNestedAt({ schemas, prefix }: SchemaPosition, key: string): boolean {
  return schemas.some((schema) => schema.pathType(prefix + key) === 'nested');
}

export function isVirtualAt({ schemas, prefix }: SchemaPosition, key: string): boolean {
  return schemas.some((schema) => schema.pathType(prefix + key) === 'virtual');
}

/** The path that a key stands for if it is an alias, counted from the subdocument that it is in. */
export function aliasedAt({ schemas, prefix }: SchemaPosition, key: string): string | undefined {
  return schemas.map((schema) => aliasedPathOf(schema, prefix + key)).find((path) => path !== undefined);
}

function ownTimestampsOf(schema: AnySchema): unknown[] {
  const option: unknown = schema.get('timestamps');
  if (!option) return [];
  return ['createdAt', 'updatedAt'].map((name) => {
    const renamed = isObject(option) ? (option[name] ?? true) : true;
    return renamed === true ? name : renamed;
  });
}

/** Whether Mongoose's option `timestamps` keeps a path, in the document or in one of its subdocuments. */
export function isTimestamp(schema: AnySchema, path: string): boolean {
  if (ownTimestampsOf(schema).includes(path)) return true;
  return pathWithParents(path).some((parent) => {
    const inner = schema.paths[parent]?.schema;
    return inner !== undefined && isTimestamp(inner, path.slice(parent.length + 1));
  });
}
