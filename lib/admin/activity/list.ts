import { type Page, readCursor, rowsAfter, toPage } from '../../core/listings/pages';
import type { Identity } from '../../core/subjects/refs';
import type { Visit } from '../authority';
import { type Label, labeller } from '../labels';
import { PAGE_SIZE } from '../pagination';
import { loadRecordLabels } from '../record-labels';
import { activity, type ActivityRow, NEWEST_ENTRY_FIRST, personKeyOf } from './rows';

/** An entry, with a label for each subject that it names. */
export type LabelledEntry = Omit<ActivityRow, SubjectField> & Partial<Record<SubjectField, Label>>;

type SubjectField = 'by' | 'to' | 'from' | 'place' | 'thing';

export interface ActivityQuery {
  /** Keeps the changes that were made by her or to her. */
  user?: Identity;
  role?: string;
  after?: string;
  limit?: number;
}

export function hasActivity({ context }: Visit, user: Identity): Promise<boolean> {
  return activity.exists(context, { people: personKeyOf(user) });
}

/** One page of entries, newest first. It costs the same however far back it is. */
export async function listActivity(
  visit: Visit,
  { user, role, after, limit = PAGE_SIZE }: ActivityQuery,
): Promise<Page<LabelledEntry>> {
  const filter = {
    ...(user && { people: personKeyOf(user) }),
    ...(role && { roles: role }),
    ...rowsAfter(readCursor(after), '_id'),
  };
  const rows = await activity.find(visit.context, filter, { sort: NEWEST_ENTRY_FIRST, limit: limit + 1 });
  const labelOf = await labeller(
    visit,
    rows.flatMap(({ by, to, from, place }) => [by, to, from, place]),
  );
  const things = await loadRecordLabels(
    visit,
    rows.flatMap(({ thing }) => thing ?? []),
  );
  return toPage(
    rows,
    limit,
    ({ created_at, _id }) => ({ at: created_at, id: _id }),
    ({ by, to, from, place, thing, ...rest }) => ({
      ...rest,
      by: by && labelOf(by),
      to: to && labelOf(to),
      from: from && labelOf(from),
      place: place && labelOf(place),
      thing: thing && things.labelOf(thing),
    }),
  );
}
