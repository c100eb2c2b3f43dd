import type { AnyDocument } from '../../core/mongoose/any-types';
import { refOfDraft, withDraft } from '../../core/subjects/drafts';
import { unique } from '../../core/values';
import { sharedGrantsLoader } from '../../roles/resolution/load-grants';
import { type Asker, questionOf } from '../decide';
import { assertNoneRefused, protectedFromWrite, reachedBy, refusedPaths } from '../fields/protected-paths';
import { assertAllowed } from '../refusals';
import { pathsToSave } from './written-paths';

/**
 * Throws unless the user may do the actions on a draft as it would be stored now, and may write its fields.
 * @param actions The first is the one that the draft is saved under.
 */
export async function assertDraftAllowed(
  asker: Asker,
  actions: readonly [string, ...string[]],
  draft: AnyDocument,
  written: readonly string[] = pathsToSave(draft),
): Promise<void> {
  const record = refOfDraft(draft);
  const judging = { loadGrants: sharedGrantsLoader(), ...asker, context: withDraft(asker.context, record) };
  for (const action of unique(actions)) await assertAllowed(judging, action, record);
  const reached = reachedBy(written, protectedFromWrite(record.model, actions[0], true));
  const question = await questionOf(judging, record.model);
  assertNoneRefused(question, actions[0], await refusedPaths(question, reached, record));
}
