// A rule is judged once the user's grants are known. But most of what it then reads does not depend on them: the
// record, its folder, the folders above. So those reads get a head start, and run while her grants load. The judging
// itself is the same with or without: it finds rows in `context.ahead`, and queries for any that are not there.

import { hasCode } from '../core/errors';
import { Hints } from '../core/reading-ahead/hints';
import { type ContextWithAhead, withReadAhead } from '../core/reading-ahead/read-ahead';
import { decidedByGrants } from './evaluate';
import { kindOf } from './kinds/table';
import { hintKeyOf, isWholeList, noteLong, readListAhead, rememberList } from './list-hints';
import { type Goal, viasOf } from './parents/goals';
import { readWithAncestors } from './parents/parents-ahead';
import { readAbove } from './parents/via';
import type { Inquiry, Question } from './question';
import { leavesOf } from './tree';

/** Marks a user whose grants alone decided a rule, as an administrator's do. Reading ahead for her would be a waste. */
const DECIDED_BY_GRANTS = new Hints<true>('decided');

type EarlyRead = (context: ContextWithAhead) => Promise<unknown>;

/** The way up from the records, or from the parents that a list's filter names. */
function readsUpwards(inquiry: Inquiry, goal: Goal): EarlyRead[] {
  const reads: EarlyRead[] = [(context) => readWithAncestors(context, inquiry.records ?? [], [goal])];
  for (const { leaf, side } of viasOf(goal)) reads.push((context) => readAbove({ ...inquiry, context }, leaf, side));
  return reads;
}

/** What the other leaves can read early for a list. */
function readsOfLeaves({ user, model, rule, records }: Inquiry): EarlyRead[] {
  if (!user || records) return [];
  return leavesOf(rule).flatMap((leaf) =>
    leaf.kind === 'via' ? [] : (kindOf(leaf).earlyRead?.(leaf, model, user) ?? []),
  );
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
  // A session takes one command at a time, and an unsaved record is not there to be read.
  if (inquiry.context.session || inquiry.context.unsaved) return answer(await ask());
  const { model, rule } = inquiry;
  const goal: Goal = { model, rule, side: 'holds' };
  const hasParents = viasOf(goal).length > 0;
  const isList = hasParents && isWholeList(inquiry);
  const reads = readsOfLeaves(inquiry);
  if (isList) reads.push((context) => readListAhead(context, inquiry));
  else if (hasParents) reads.push(...readsUpwards(inquiry, goal));
  if (reads.length === 0) return answer(await ask());

  const context = withReadAhead(inquiry.context);
  const key = hintKeyOf(inquiry);
  const wasDecided = DECIDED_BY_GRANTS.get(context.connection, key) ?? false;
  const asking = ask();
  // An error of these counts only if the answer needs the same read, and then it meets the error there.
  const settled = Promise.allSettled(wasDecided ? [] : reads.map(async (read) => read(context)));
  try {
    const question = await asking;
    const isDecided = decidedByGrants(question, rule, 'holds') || decidedByGrants(question, rule, 'fails');
    if (isDecided !== wasDecided) DECIDED_BY_GRANTS.set(context.connection, key, isDecided || undefined);
    const result = await answer({ ...question, context });
    if (isList) await rememberList(context, inquiry);
    return result;
  } catch (error) {
    if (isList && hasCode(error, 'LIMIT_EXCEEDED')) noteLong(inquiry, true);
    throw error;
  } finally {
    context.ahead.isOver = true;
    await settled;
  }
}
