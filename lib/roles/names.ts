import { fieldError } from '../core/errors';
import type { Joined } from '../core/names';
import { readName } from '../core/validation/read-input';
import { describeValue, isList, isObject, toList, unique } from '../core/values';

/** A role or a permission, or its id. */
export type IdOrRecord<Name extends string = string> = Name | { id: string };

/** An id, a list of them, or `'a|b'`. */
export type Ids<Name extends string = string, Text = never> =
  IdOrRecord<Name> | readonly IdOrRecord<Name>[] | Joined<Name, Text>;

/** `'Edit Posts'` gives `edit_posts`, whatever its spacing, letter case or Unicode composition. */
export function machineName(name: string): string {
  const folded = name.normalize('NFKC').toLowerCase().normalize('NFKC');
  // A mark counts only after a letter or digit: an emoji's invisible selector is a mark too.
  return (folded.match(/[\p{L}\p{N}][\p{L}\p{M}\p{N}]*/gu) ?? []).join('_');
}

/** Two names that give the same text here count as one name. */
export function comparableName(name: string): string {
  return machineName(name) || name;
}

/** An id to store. */
export function readNewId(field: string, value: unknown): string {
  const id = readName(field, value);
  if (/[\s|]/.test(id)) throw fieldError(field, `The id ${describeValue(id)} cannot hold a space or a "|".`);
  return id;
}

export function idFromName(field: string, name: string): string {
  const id = machineName(name);
  if (id === '') throw fieldError(field, `${describeValue(name)} has no letter or digit to make an id from.`);
  return readNewId(field, id);
}

/** An id to look up. */
export function readId(field: string, value: unknown): string {
  const id = isObject(value) ? value.id : value;
  if (typeof id !== 'string') throw fieldError(field, `"${field}" must be an id, but got ${describeValue(value)}.`);
  return id;
}

export function readIdList(field: string, values: unknown): string[] {
  if (!isList(values)) throw fieldError(field, `"${field}" must be a list of ids, but got ${describeValue(values)}.`);
  return unique(Array.from(values, (value) => readId(field, value)));
}

export function splitIds(field: string, value: unknown): string[] {
  return typeof value === 'string' ? value.split('|').map((id) => id.trim()) : readIdList(field, toList(value));
}

/** The ids of which a check needs any one. */
export function readIds(field: string, value: unknown): string[] {
  return splitIds(field, value).filter((id) => id !== '');
}
