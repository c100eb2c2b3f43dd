// A judged save is Mongoose's own `save()`, judged at its very end: after validation and every hook, when what it is
// about to write is final. What is sure to be refused is refused at the start too, so that no hook runs for it.

import { assertNoActor } from '../../core/actor';
import { reportFailure } from '../../core/config';
import { inTransaction } from '../../core/db/context';
import { isWrittenUnconfirmed } from '../../core/db/server-errors';
import { errorsAt, NOT_YOURS_TO_CHANGE, refusal, TiesError } from '../../core/errors';
import type { AnyDocument, AnyModel } from '../../core/mongoose/any-types';
import { isSubdocument } from '../../core/mongoose/contents';
import { unskippable } from '../../core/mongoose/internals/hooks';
import { assertSaveCanBeWrapped, wrapSave } from '../../core/mongoose/internals/interception';
import { lockSave } from '../../core/mongoose/internals/write-locks';
import { storedTypeOf } from '../../core/mongoose/models';
import { shared } from '../../core/shared-state';
import { hasChangedId } from '../../core/subjects/drafts';
import { Ref } from '../../core/subjects/refs';
import { storedFields } from '../../core/subjects/stored-documents';
import { decidedByGrants } from '../evaluate';
import { type Asker, Judge } from '../judge';
import { ruleFor } from '../policy';
import { refusalOf } from '../refusals';
import { ruleForDrafts } from '../tree';
import { hideFromActors, prepareOwnership } from './actors-saves';
import { assertDraftsAllowed, draftIn } from './drafts';
import { type Edit, type Saver, sendEdit } from './edits';
import { type AfterHooks, watchHooks } from './hooks';

/** One call of `saveAs`, or of `save` by an actor. */
export interface Save extends Omit<Edit, keyof AfterHooks> {
  /** Calls Mongoose's `save()`. */
  send: () => Promise<unknown>;
}

/** For each document that is being saved, what its last hook has to do. */
const waiting = shared('saves waiting to be judged', () => new WeakMap<AnyDocument, () => Promise<void>>());

const inBatches = shared('documents of a judged bulkSave', () => new WeakSet<AnyDocument>());

/** Runs a `bulkSave`, which calls the hooks of `save` and is judged as a whole after them. */
export async function judgedAsBatch<Result>(
  documents: readonly AnyDocument[],
  bulkSave: () => Promise<Result>,
): Promise<Result> {
  for (const document of documents) inBatches.add(document);
  try {
    return await bulkSave();
  } finally {
    for (const document of documents) inBatches.delete(document);
  }
}

export function isBeingJudged(document: AnyDocument): boolean {
  return waiting.has(document);
}

/** The last pre hook of `save`. It also stops an actor's save that has come here by a way that we do not know. */
export const judgeInSave = unskippable(function (this: AnyDocument): Promise<void> | undefined {
  const lastHook = waiting.get(this);
  if (!lastHook && !inBatches.has(this) && !isSubdocument(this)) assertNoActor('This way of saving a document');
  return lastHook?.();
});

/** Has `lastHook` run after a document's other hooks, until the result is called. */
function waitForHooks(document: AnyDocument, lastHook: () => Promise<void>): () => void {
  if (waiting.has(document)) {
    const type = storedTypeOf(document.constructor as AnyModel);
    throw new TiesError('INVALID_SETUP', `This ${type} is being saved already. Await that saveAs() first.`);
  }
  waiting.set(document, lastHook);
  return () => {
    if (waiting.get(document) === lastHook) waiting.delete(document);
  };
}

/** Saves a document, with `check` called after all its hooks. An edit's update is sent by `sendEdit`. */
export async function saveAfterCheck(call: Save, check: (afterHooks: AfterHooks) => Promise<void>): Promise<void> {
  const { document, record, context } = call;
  assertSaveCanBeWrapped(document);
  const readAfterHooks = watchHooks(document);
  let afterHooks: AfterHooks | undefined;
  let unlock: ReturnType<typeof lockSave> | undefined;
  const stopWaiting = waitForHooks(document, async () => {
    await check((afterHooks = readAfterHooks()));
    // A draft is judged by now. An edit is judged only as its update is sent, and must not be sent any other way.
    if (!document.isNew && document.isModified()) unlock ??= lockSave(document);
  });
  const judgedEdit = (): Edit => {
    stopWaiting();
    if (afterHooks) return { ...call, ...afterHooks };
    throw new TiesError('INVALID_SETUP', `saveAs() could not judge this ${record.type}: its save() ran no hooks.`);
  };

  const callOff = document.isNew
    ? wrapSave(document, 'insertOne', (send) => async (row, options) => {
        judgedEdit();
        const giveToActor = prepareOwnership(context, record.model, [{ row, document }], options);
        const result = await send(row, options).catch(async (error: unknown) => {
          if (isWrittenUnconfirmed(error)) await giveToActor(() => true).catch(reportFailure);
          throw error;
        });
        await giveToActor(() => true);
        return result;
      })
    : wrapSave(document, 'updateOne', (send) => async (filter, update, options) => {
        unlock?.(filter);
        return sendEdit(judgedEdit(), filter, update, (narrowed, allowed) => send(narrowed, allowed, options));
      });
  try {
    await call.send();
  } finally {
    // If another hook has failed, Mongoose's timestamps have to be known as such when the save is tried again.
    if (!afterHooks) readAfterHooks();
    stopWaiting();
    unlock?.();
    callOff();
  }
}

/** Hooks may yet change a draft, so only a refusal by the user's grants is certain before they have run. */
export async function assertCouldCreate(judge: Judge, action: string, model: AnyModel): Promise<void> {
  const rule = ruleForDrafts(ruleFor(model, action));
  const question = await judge.questionAbout(model, rule);
  if (decidedByGrants(question, rule, 'fails')) throw refusalOf(judge.user, action, model);
}

async function saveDraft(call: Save): Promise<void> {
  const { document, record } = call;
  const savers = call.savers.map((saver) => ({ ...saver, judge: new Judge(saver.asker) }));
  for (const { judge, action } of savers) await assertCouldCreate(judge, action, record.model);
  await saveAfterCheck(call, async ({ movedByHooks }) => {
    for (const { judge, action, after } of savers)
      await assertDraftsAllowed(judge, [action, after ?? action], [draftIn(document, movedByHooks)]);
  });
}

/**
 * A user who saves her own document is judged as she is stored, or her edits could grant her the right to make them.
 */
export async function withStoredUser(asker: Asker, documents: readonly object[]): Promise<Asker> {
  const { context, user } = asker;
  if (!user?.source || !documents.includes(user.source)) return asker;
  const row = await storedFields(context, user.model, user.id);
  return { ...asker, user: new Ref(user.model, user.id, row ? (user.model.hydrate(row) as AnyDocument) : undefined) };
}

/** A stored document whose `_id` was changed would be judged as one record and hold the values of another. */
export function assertSameId(user: Ref | null, document: AnyDocument): void {
  if (hasChangedId(document)) throw refusal(user, undefined, errorsAt(['_id'], NOT_YOURS_TO_CHANGE));
}

async function saveEdit(call: Save): Promise<void> {
  const { document, record } = call;
  const savers: Saver[] = [];
  for (const saver of call.savers) {
    assertSameId(saver.asker.user, document);
    const asker = await withStoredUser(saver.asker, [document]);
    await new Judge(asker).assertAllows(saver.action, record);
    savers.push({ ...saver, asker });
  }
  await saveAfterCheck({ ...call, savers }, async () => {
    for (const { asker, action, after } of savers) {
      assertSameId(asker.user, document);
      // With no change there is no update to judge.
      if (!document.isModified() && after !== null && after !== action)
        await new Judge(asker).assertAllows(after, record);
    }
  });
}

export async function saveJudged(call: Save): Promise<void> {
  const { context, document } = call;
  try {
    await (document.isNew ? saveDraft : saveEdit)(call);
  } catch (error) {
    // A post hook may have failed, with the document stored. One that is not keeps its values, for another try.
    if (!document.isNew && !document.isModified() && !inTransaction(context)) await hideFromActors(context, [document]);
    throw error;
  }
  await hideFromActors(context, [document]);
}
