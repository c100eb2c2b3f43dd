// Reads which paths a query is about to write.
import { type AnyModel, type AnyQuery, isDocument } from '../mongoose/any-types';
import { operationOf } from '../mongoose/internals/queries';
import { type Dictionary, isList, isObject, toList, unique } from '../values';
import type { Command } from './commands';

const POSITIONAL = /\.\$(\.|$)/;

/** The empty path stands for the whole document. */
export const EVERYTHING = [''];

/** The keys of an update, or of one of its operators, that have a value. */
function fieldsOf(value: unknown): [string, unknown][] {
  const fields: unknown = isDocument(value) ? value.toObject({ transform: false }) : value;
  return isObject(fields) ? Object.entries(fields).filter(([, field]) => field !== undefined) : [];
}

export function pathsInUpdate(update: unknown): string[] {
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

function pathsAsWritten(command: Command): string[] {
  if (isReplacement(command)) return EVERYTHING;
  const { update } = command;
  return isList(update) ? update.flatMap(pathsInStage) : pathsInUpdate(update);
}

/** `comments.$.by` and `comments.0.by` give `comments.by`. */
export function withoutPositions(path: string): string {
  return path.replace(/\.(\d+|\$|\$\[\w*\])(?=\.|$)/g, '');
}

export function isPositional(path: string): boolean {
  return POSITIONAL.test(path);
}

/**
 * Written paths as the schema names them, without aliases or positions. A number may be a Map's key, so both forms
 * count.
 */
export function withSchemaPaths(model: AnyModel, written: readonly string[]): string[] {
  return written.flatMap((path) => {
    const [real = path] = Object.keys(model.translateAliases({ [path]: 1 }) as Dictionary);
    return unique([path, real, withoutPositions(real)]);
  });
}

/** The paths that a command is about to write, as the schema names them. */
export function writtenBy(command: Command): string[] {
  return withSchemaPaths(command.model, pathsAsWritten(command));
}

/** Whether a query changes or deletes documents. */
export function isWrite(query: AnyQuery): boolean {
  return /update|replace|delete/i.test(operationOf(query));
}

export function isUpdate(query: AnyQuery): boolean {
  return /update|replace/i.test(operationOf(query));
}

export function isReplacement({ operation }: Command): boolean {
  return /replace/i.test(operation);
}

export function writesOneDocument({ operation }: Command): boolean {
  return /update|replace|delete/i.test(operation) && !operation.endsWith('Many');
}

/** Whether a command's update or projection has a positional `$`, as in `comments.$.text`. */
export function usesPositionalOperator(command: Command): boolean {
  const selected = fieldsOf(command.options.projection).map(([path]) => path);
  return [...pathsAsWritten(command), ...selected].some(isPositional);
}
