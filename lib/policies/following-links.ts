// "She is an editor of the record's team" and "she follows the record's author" are the same question: does the
// record's link lead to one of some subjects? These functions turn that into a filter.

import type { Context } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { isModel } from '../core/mongoose/models';
import { matchRecords } from '../core/narrowing/named-records';
import { matchAll, matchAny, type Verdict } from '../core/narrowing/verdicts';
import { distinctSubjects, type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import type { Places } from '../roles/resolution/effective-grants';
import type { Link } from './links';
import type { Question } from './question';
import { type Side, truthFrom } from './truth';

/** Where the link leads from the records that a question is about. */
interface KnownEnds {
  among: readonly Identity[];
  /** Matches the records that `among` was read for. A record that has been moved since is not one of them. */
  covered: () => Promise<Verdict>;
}

/** If the records are known, or a list's filter names what the link's path holds, returns what that path points to. */
export async function knownEndsOf(
  { context, records, namedAt }: Pick<Question, 'context' | 'records' | 'namedAt'>,
  link: Link,
): Promise<KnownEnds | undefined> {
  const [path] = link.writablePaths;
  const named = records || path === undefined ? undefined : namedAt?.(path);
  if (named) return { among: named, covered: async () => link.matching(context, named) };
  if (!records) return undefined;
  const byRecord = await link.subjectsOf(context, records);
  const among = distinctSubjects([...byRecord.values()].flat());
  const leadingNowhere = records.filter((record) => byRecord.get(subjectKey(record))?.length === 0);
  return {
    among,
    covered: async () =>
      matchAny([await link.matching(context, among), leadingNowhere.length > 0 && matchRecords(leadingNowhere)]),
  };
}

/** What a link leads to from one record. From a whole model, or with no link, that is nothing. */
export async function linkedFrom(
  context: Context,
  link: Link | undefined,
  target: Ref | AnyModel,
): Promise<Identity[]> {
  if (!link || isModel(target)) return [];
  return distinctSubjects([...(await link.subjectsOf(context, [target])).values()].flat());
}

/**
 * The records whose link leads to one of some subjects, or for the side `fails`, those whose link leads only elsewhere.
 * @param find Gives those subjects, such as the teams in which she is an editor. It need look only where it is told to.
 * @param needsQuery Whether `find` has to query. It is then worth reading first where the records lead.
 */
export async function recordsLinkedTo(
  question: Question,
  link: Link,
  side: Side,
  find: (places: Places) => Promise<Identity[]>,
  { needsQuery }: { needsQuery: boolean },
): Promise<Verdict> {
  const { context } = question;
  const known = needsQuery ? await knownEndsOf(question, link) : undefined;
  const holds = await link.matching(context, await find({ among: known?.among, type: link.type }));
  if (side === 'holds') return holds;
  return truthFrom(holds, matchAll([await link.isSet(context), (await known?.covered()) ?? true])).fails;
}
