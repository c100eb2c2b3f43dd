// Reads which paths a query is about to write.
import { type AnyModel, type AnyQuery, isDocument } from '../mongoose/any-types';
import { operationOf } from '../mongoose/internals';
import { type Dictionary, isList, isObject, toList } from '../values';

const POSITIONAL = /\.\$(\.|$)/;

/** The empty path stands for the whole document. */
const EVERYTHING = [''];

/** The keys of an update, or of one of its operators, that have a value. */
function fieldsOf(value: unknown): [string, unknown][] {
  const fields: unknown = isDocument(value) ? value.toObject({ transform: false }) : value;
  return isObject(fields) ? Object.entries(fields).filter(([, field]) => field !== undefined) : [];
}

function pathsInUpdate(update: unknown): string[] {
  return fieldsOf(update).flatMap(([key, operand]) => {
    if (!key.startsWith('$')) return key;
    return fieldsOf(operand).flatMap(([path, value]) => (key === '$rename' ? [path, String(value)] : path));
  });
}

function pathsInStage(stage: unknown): string[] {
  return fieldsOf(stage).flatMap(([name, operand]) => {
    if (name === '$unset') return toList(operand).map(String);
    return name === '$set' || name === '$addFields' ? fieldsOf(operand).map(([path]) => path) : EVERYTHING;
  });
}

function pathsAsWritten(query: AnyQuery): string[] {
  if (/replace/i.test(operationOf(query))) return EVERYTHING;
  const update: unknown = query.getUpdate();
  return isList(update) ? update.flatMap(pathsInStage) : pathsInUpdate(update);
}

/**
 * A path as the schema names it: `comments.$.by` and `comments.0.by` give `comments.by`, and an alias gives its path.
 */
function schemaPathOf(model: AnyModel, written: string): string {
  const [path = written] = Object.keys(model.translateAliases({ [written]: 1 }) as Dictionary);
  return path.replace(/\.(\d+|\$|\$\[\w*\])(?=\.|$)/g, '');
}

function isWithin(path: string, parent: string): boolean {
  return parent === '' || path === parent || path.startsWith(`${parent}.`);
}

/** Whether a query changes or deletes documents. */
export function isWrite(query: AnyQuery): boolean {
  return /update|replace|delete/i.test(operationOf(query));
}

export function writesOneDocument(query: AnyQuery): boolean {
  return isWrite(query) && !operationOf(query).endsWith('Many');
}

/**
 * Those of the paths that a query writes: directly, by writing an object that holds them, or by writing inside them.
 */
export function writtenAmong(query: AnyQuery, paths: readonly string[]): string[] {
  const written = pathsAsWritten(query).flatMap((path) => [path, schemaPathOf(query.model, path)]);
  return paths.filter((path) => written.some((other) => isWithin(path, other) || isWithin(other, path)));
}

/** Whether a query's update or projection has a positional `$`, as in `comments.$.text`. */
export function usesPositionalOperator(query: AnyQuery): boolean {
  const selected = fieldsOf(query.projection()).map(([path]) => path);
  return [...pathsAsWritten(query), ...selected].some((path) => POSITIONAL.test(path));
}
