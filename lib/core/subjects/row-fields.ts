// A row names a subject with two fields, such as `owner_type` and `owner_id`. Their common prefix is called the part.
import { type Dictionary, type Filter, groupBy } from '../values';
import type { Id } from './ids';
import { type Identity, subjectKey } from './refs';

/** The `<part>_type` and `<part>_id` fields of a row. */
export type TypeAndId<Part extends string> = Record<`${Part}_type`, string> & Record<`${Part}_id`, Id>;

/** `typeAndId('owner', ada)` gives `{ owner_type: 'User', owner_id: ada._id }`. */
export function typeAndId<Part extends string>(part: Part, subject: Identity): TypeAndId<Part> {
  return { [`${part}_type`]: subject.type, [`${part}_id`]: subject.id } as TypeAndId<Part>;
}

export function subjectInRow<Part extends string>(part: Part, row: TypeAndId<Part>): Identity {
  const fields: Dictionary = row;
  return { type: fields[`${part}_type`] as string, id: fields[`${part}_id`] as Id };
}

export function subjectKeyInRow<Part extends string>(part: Part, row: TypeAndId<Part>): string {
  return subjectKey(subjectInRow(part, row));
}

/**
 * Matches the rows that name any of the subjects as their `<part>`. There is one branch for each model, and the
 * conditions in `also` are repeated in each, so that every branch can use an index.
 */
export function matchSubjects(part: string, subjects: readonly Identity[], also: Filter = {}): Filter {
  const branches = [...groupBy(subjects, ({ type }) => type)].map(([type, group]) => ({
    ...also,
    [`${part}_type`]: type,
    [`${part}_id`]: { $in: group.map(({ id }) => id) },
  }));
  return branches.length > 1 ? { $or: branches } : (branches[0] ?? { _id: { $in: [] } });
}
