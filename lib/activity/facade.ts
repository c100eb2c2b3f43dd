import type { Connection } from 'mongoose';
import { defaultConnection } from '../core/config';
import { contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { Listing } from '../core/listings/listing';
import { rowsAfter } from '../core/listings/pages';
import { boundConnection } from '../core/mongoose/models';
import { matchAll, toFilter } from '../core/narrowing/verdicts';
import type { PermissionRecord } from '../core/record-types';
import type { Id } from '../core/subjects/ids';
import { readSubjectOption } from '../core/subjects/read-subjects';
import type { Identity, Ref, Subject } from '../core/subjects/refs';
import { checkOptions, withoutUndefined } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import type { Filter } from '../core/values';
import { activity, type ActivityRow, type Change, type NamedItem, NEWEST_ENTRY_FIRST, personKeyOf } from './rows';

/** A document that an entry names. */
export interface NamedSubject {
  /** Its base model's name. */
  type: string;
  id: Id;
}

/** A role or a permission, by the name that it had at the time. */
export interface ActivityItem extends PermissionRecord {
  kind: 'role' | 'permission';
}

/** One entry of the activity. It has only the fields that its action needs. */
export interface ActivityRecord
  extends
    Omit<Change, 'item' | 'added' | 'removed' | SubjectField>,
    Partial<Record<SubjectField | 'by', NamedSubject>> {
  id: string;
  created_at: Date;
  /** The operating system's user, for a change by the command line. */
  account?: string;
  /** False if the change is under way, or was interrupted and may not have been made. */
  is_confirmed: boolean;
  /** The role or the permission that was given, taken or changed. */
  item?: ActivityItem;
  /** The permissions and the parents that a role has gained. */
  added?: ActivityItem[];
  /** Those that it has lost. */
  removed?: ActivityItem[];
}

type SubjectField = 'to' | 'from' | 'place' | 'thing';

/** Which entries to list. All of these have to hold. */
export interface ActivityOptions extends SessionOptions {
  /** Changes in this place, or in what lay within it at the time. */
  within?: Subject;
  /** Changes that gave this subject something or took something from it, were made in it, or gave it an owner. */
  about?: Subject;
  /** Changes that this user made. */
  by?: Subject;
}

/** The calls of {@link Activity}. */
export interface ActivityFacade {
  /** The entries, newest first. It is not judged, so guard its route. */
  list(options?: ActivityOptions): Listing<ActivityRecord>;
  /** The same on another connection. */
  using(connection: Connection): ActivityFacade;
}

const FILTERS = ['within', 'about', 'by'] as const;

function toRecord(row: ActivityRow): ActivityRecord {
  const toItem = ({ kind, _id, name }: NamedItem): ActivityItem => ({ kind, id: _id, name });
  const { _id, item, added, removed, ...rest } = row;
  for (const indexed of ['people', 'roles', 'within']) Reflect.deleteProperty(rest, indexed);
  const items = { item: item && toItem(item), added: added?.map(toItem), removed: removed?.map(toItem) };
  return { id: String(_id), ...rest, ...withoutUndefined(items) };
}

function filterFor([within, about, by]: readonly (Ref | undefined)[]): Filter {
  const isAt = (field: string, { type, id }: Identity): Filter => ({ [`${field}.type`]: type, [`${field}.id`]: id });
  const naming = (index: string, subject: Identity, ...fields: string[]): Filter => ({
    [index]: personKeyOf(subject),
    $or: fields.map((field) => isAt(field, subject)),
  });
  return toFilter(
    matchAll([
      !within || { within: personKeyOf(within) },
      !about || { $or: [naming('people', about, 'to', 'from'), naming('within', about, 'place', 'thing')] },
      !by || naming('people', by, 'by'),
    ]),
  );
}

function activityOn(connection: () => Connection): ActivityFacade {
  return {
    list(options) {
      const checked = checkOptions('Activity.list()', options, {
        ...SESSION_OPTIONS,
        within: anything,
        about: anything,
        by: anything,
      });
      const subjects = FILTERS.map((name) => readSubjectOption(checked, name));
      const filter = filterFor(subjects);
      return new Listing({
        context: () => contextOf(subjects, checked, subjects.some(Boolean) ? undefined : connection()),
        options: {},
        async ties(context, after, limit) {
          const rows = await activity.find(
            context,
            { $and: [filter, rowsAfter(after, '_id')] },
            { sort: NEWEST_ENTRY_FIRST, limit },
          );
          return rows.map((row) => ({
            type: '',
            id: row._id,
            position: { at: row.created_at, id: row._id },
            record: toRecord(row),
          }));
        },
      });
    },
    using: (other) => activityOn(boundConnection(other)),
  };
}

/** The log of who changed which grant, role or ownership. */
export const Activity = activityOn(defaultConnection);
