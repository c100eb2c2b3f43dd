// A row names a subject with two fields, such as `owner_type` and `owner_id`. Their common prefix is called the part.
import { type Dictionary, type Filter, groupBy } from '../values';
import type { Id } from './ids';
import { type Identity, subjectKey } from './refs';

/** The `<part>_type` and `<part>_id` fields of a row. */
export type TypeAndId<Part extends string> = Record<`${Part}_type`, string> & Record<`${Part}_id`, Id>;

const namesByPart = new Map<string, { type: string; id: string }>();

/** Made once for each part, since a key that is joined anew each time is slow to look up. */
function fieldNamesOf(part: string): { type: string; id: string } {
  let names = namesByPart.get(part);
  if (!names) namesByPart.set(part, (names = { type: `${part}_type`, id: `${part}_id` }));
  return names;
}

/** `typeAndId('owner', ada)` gives `{ owner_type: 'User', owner_id: ada._id }`. */
export function typeAndId<Part extends string>(part: Part, subject: Identity): TypeAndId<Part> {
  const names = fieldNamesOf(part);
  return { [names.type]: subject.type, [names.id]: subject.id } as TypeAndId<Part>;
}

export function subjectInRow<Part extends string>(part: Part, row: TypeAndId<Part>): Identity {
  const fields: Dictionary = row;
  const names = fieldNamesOf(part);
  return { type: fields[names.type] as string, id: fields[names.id] as Id };
}

export function subjectKeyInRow<Part extends string>(part: Part, row: TypeAndId<Part>): string {
  return subjectKey(subjectInRow(part, row));
}

/**
 * One filter for each model among the subjects, for the rows that name one of them as their `<part>`. The conditions in
 * `also` are repeated in each, so that every branch of an `$or` can use an index.
 */
export function branchesFor(part: string, subjects: readonly Identity[], also: Filter = {}): Filter[] {
  return [...groupBy(subjects, ({ type }) => type)].map(([type, group]) => ({
    ...also,
    [`${part}_type`]: type,
    [`${part}_id`]: { $in: group.map(({ id }) => id) },
  }));
}

/** Matches the rows that name any of the subjects as their `<part>`. */
export function matchSubjects(part: string, subjects: readonly Identity[], also: Filter = {}): Filter {
  const branches = branchesFor(part, subjects, also);
  return branches.length > 1 ? { $or: branches } : (branches[0] ?? { _id: { $in: [] } });
}
