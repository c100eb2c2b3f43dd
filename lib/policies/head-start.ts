// A rule is judged once the user's grants are known. But most of what it then reads does not depend on them: the
// record, its folder, the folders above. So those reads get a head start, and run while her grants load. The judging
// itself is the same with or without: it finds rows in `context.ahead`, and queries for any that are not there.

import type { Context } from '../core/db/context';
import { hasCode } from '../core/errors';
import { Hints } from '../core/reading-ahead/hints';
import { withReadAhead } from '../core/reading-ahead/read-ahead';
import { sizes } from '../core/sizes';
import { decidedByGrants } from './evaluate';
import { kindOf } from './kinds/table';
import { hintKeyOf, type Inquiry, isWholeList, noteLong, readListAhead, rememberList } from './list-hints';
import { Ancestry } from './parents/ancestry';
import { goalsOfParents, viasOf } from './parents/goals';
import type { Question } from './question';
import { leavesOf } from './tree';

/** Marks a user whose grants alone decided a rule, as an administrator's do. Reading ahead for her would be a waste. */
const DECIDED_BY_GRANTS = new Hints<true>('decided');

/** The reads of a list that its leaves can start early. */
function earlyReadsOf({ user, model, rule, records }: Inquiry): ((context: Context) => Promise<unknown>)[] {
  if (!user || records) return [];
  return leavesOf(rule).flatMap((leaf) =>
    leaf.kind === 'via' ? [] : (kindOf(leaf).earlyRead?.(leaf, model, user) ?? []),
  );
}

/** The start of the way up: the records, or else the parents that a list's filter names. */
function ancestryOf({ model, rule, records, namedAt }: Inquiry): Ancestry {
  const ancestry = new Ancestry();
  const goal = { model, rule, side: 'holds' } as const;
  for (const { leaf, side } of records ? [] : viasOf(goal)) {
    for (const parent of namedAt?.(leaf.path) ?? []) ancestry.stepFor(parent, goalsOfParents(model, leaf, side));
  }
  if (records && records.length <= sizes.mostAhead) for (const record of records) ancestry.stepFor(record, [goal]);
  return ancestry;
}

/**
 * Runs `answer`, and meanwhile reads what it will probably need. It ends only when every read has.
 * @param ask Makes the question, which takes loading her grants.
 */
export async function withHeadStart<Answer>(
  inquiry: Inquiry,
  ask: () => Promise<Question>,
  answer: (question: Question) => Promise<Answer>,
): Promise<Answer> {
  const { rule, records } = inquiry;
  const hasParents = leavesOf(rule).some(({ kind }) => kind === 'via');
  const earlyReads = earlyReadsOf(inquiry);
  // A session takes one command at a time. An unsaved record is not there to be read.
  const canStartEarly = !inquiry.context.session && !inquiry.context.unsaved;
  if (!canStartEarly || (!hasParents && earlyReads.length === 0)) return answer(await ask());

  const context = withReadAhead(inquiry.context);
  const key = hintKeyOf(inquiry);
  const isList = hasParents && isWholeList(inquiry);
  const ancestry = hasParents ? ancestryOf(inquiry) : new Ancestry();
  const asking = ask();
  const reads = DECIDED_BY_GRANTS.get(context.connection, key)
    ? []
    : [
        ancestry.load(context, records ? 0 : 1),
        isList && readListAhead(context, inquiry),
        ...earlyReads.map((read) => read(context)),
      ];
  // An error of these counts only if the answer needs the same read, and then meets it there.
  const settled = Promise.allSettled(reads);
  try {
    const question = await asking;
    const isDecided = decidedByGrants(question, rule, 'holds') || decidedByGrants(question, rule, 'fails');
    DECIDED_BY_GRANTS.set(context.connection, key, isDecided || undefined);
    const result = await answer({ ...question, context });
    if (isList) await rememberList(context, inquiry);
    return result;
  } catch (error) {
    if (isList && hasCode(error, 'LIMIT_EXCEEDED')) noteLong(inquiry, true);
    throw error;
  } finally {
    ancestry.stop();
    await settled;
  }
}
