// An actor's `save` and `create`. Each is a `saveAs` with her as its user.

import type { SaveOptions } from 'mongoose';
import { actorsFor, cannotJudge, currentScope, isWatched } from '../core/actor';
import { type Context, contextOf } from '../core/db/context';
import { TiesError } from '../core/errors';
import type { AnyDocument, AnyModel } from '../core/mongoose/any-types';
import { assertSaveCanBeWrapped, wrapSave } from '../core/mongoose/internals/interception';
import type { Around } from '../core/mongoose/internals/stepping-in';
import { discriminatorKeyOf } from '../core/mongoose/models';
import { opaque, withClause } from '../core/narrowing/filters';
import { refOfDraft, rowOfDraft } from '../core/subjects/drafts';
import type { Ref } from '../core/subjects/refs';
import { withoutUndefined } from '../core/validation/check-options';
import { type Dictionary, type Filter, isList, isObject, promiseWithResolvers, unique, valueAt } from '../core/values';
import { readRecord } from '../policies/checks';
import { fingerprintOf } from '../policies/fields/comparing';
import { Judge } from '../policies/judge';
import { judgingModelOf, POLICY } from '../policies/policy';
import { askerFor, hideFromActors, saversOf } from '../policies/saving/actors-saves';
import { assertDraftsAllowed, type Draft, draftIn } from '../policies/saving/drafts';
import { assertCouldCreate, isBeingJudged, saveAfterCheck, saveJudged } from '../policies/saving/judged-saves';
import { coverageOf, needsJudging } from './coverage';

/** The session that Mongoose will save in. */
export function contextOfSave(model: AnyModel, options: unknown, record?: Ref): Context {
  const isNamed = isObject(options) && Object.hasOwn(options, 'session');
  return contextOf([record], isNamed ? { session: (options as SaveOptions).session ?? null } : {}, model.db);
}

export function hasOwnPolicy(model: AnyModel): boolean {
  return POLICY.ofModel(judgingModelOf(model)) !== undefined;
}

/** For a document that has no policy, in a collection where other discriminators do. It must not write one of theirs. */
async function saveBesidePolicies(document: AnyDocument, save: () => unknown): Promise<unknown> {
  const model = document.constructor as AnyModel;
  const key = discriminatorKeyOf(model);
  const theirs = coverageOf(model).map(({ rows }) => rows as Filter);
  const assertNotTheirs = (row: unknown): void => {
    if (theirs.some((rows) => rows[key] === valueAt(row, key)))
      throw cannotJudge(`A save that makes a ${model.modelName} one of its discriminators`);
  };
  assertSaveCanBeWrapped(document);
  const callOff = document.isNew
    ? wrapSave(document, 'insertOne', (send) => async (row, options) => {
        assertNotTheirs(row);
        return send(row, options);
      })
    : wrapSave(document, 'updateOne', (send) => async (filter, update, options) => {
        assertNotTheirs(update.$set);
        return send(withClause(filter, opaque({ $nor: theirs })), update, options);
      });
  try {
    return await save();
  } finally {
    callOff();
  }
}

async function saveForActors(document: AnyDocument, options: unknown, save: () => unknown): Promise<unknown> {
  const model = document.constructor as AnyModel;
  if (coverageOf(model).length === 0) return await save();
  if (!hasOwnPolicy(model)) return saveBesidePolicies(document, save);
  actorsFor(`Saving a ${model.modelName}`);
  const record = readRecord(document);
  const context = contextOfSave(model, options, record);
  await saveJudged({ document, record, context, savers: saversOf(context, record), send: async () => await save() });
  return document;
}

/** Wraps `save`. `saveAs` calls it too, and has then done the judging. */
export const saveAsActor: Around<AnyDocument> = (document, [options], save) =>
  !isWatched(currentScope()) || isBeingJudged(document) ? save() : saveForActors(document, options, save);

/** A draft whose save has run its hooks, and waits. */
interface Held {
  /** `undefined` if it has failed before that, as in validation. */
  draft: Promise<Draft | undefined>;
  /** Ends the save, if Mongoose has not asked for it. */
  cancel: (reason: unknown) => Promise<unknown>;
}

/**
 * Starts a draft's save, and holds it after its hooks. It goes on when Mongoose's `create` calls its `$save`.
 * @param judgeAgain For a draft that changes meanwhile, as by the post hook of an earlier one.
 */
function hold(
  context: Context,
  document: AnyDocument,
  options: SaveOptions,
  judgeAgain: (drafts: Draft[]) => Promise<void>,
): Held {
  const [arrival, release] = [promiseWithResolvers<Draft>(), promiseWithResolvers<undefined>()];
  const call = { document, record: refOfDraft(document), context, savers: [], send: () => document.save(options) };
  const saving = saveAfterCheck(call, async ({ movedByHooks }) => {
    const draft = draftIn(document, movedByHooks);
    const asJudged = fingerprintOf(rowOfDraft(draft.record));
    arrival.resolve(draft);
    await release.promise;
    if (fingerprintOf(rowOfDraft(draft.record)) !== asJudged) await judgeAgain([draftIn(document, movedByHooks)]);
  });
  const ended = Promise.allSettled([saving]).then(() => undefined);
  release.promise.catch(() => undefined);
  const value = async (): Promise<AnyDocument> => {
    Reflect.deleteProperty(document, '$save');
    release.resolve(undefined);
    await saving;
    return document;
  };
  Object.defineProperty(document, '$save', { value, configurable: true });
  const cancel: Held['cancel'] = (reason) => {
    Reflect.deleteProperty(document, '$save');
    release.reject(reason);
    return ended;
  };
  return { draft: Promise.race([arrival.promise, ended]), cancel };
}

/** Runs the hooks of all the drafts, judges them together, and only then lets Mongoose write the first. */
async function createAll(
  model: AnyModel,
  list: readonly unknown[],
  options: Dictionary,
  create: (documents: AnyDocument[]) => unknown,
): Promise<unknown> {
  const actors = actorsFor(`Creating a ${model.modelName}`);
  const documents = list.map((each) => (each instanceof model ? each : new model(each)) as AnyDocument);
  if (documents.some((each) => !each.isNew))
    throw cannotJudge(`create() with a ${model.modelName} that is stored already`, 'Use bulkSave().');
  const drafts = unique(documents).filter((each) => hasOwnPolicy(each.constructor as AnyModel));
  const context = contextOfSave(model, options, drafts[0] && refOfDraft(drafts[0]));
  const judges = actors.map((actor) => new Judge(askerFor(context, actor)));
  const judge = async (ready: Draft[]): Promise<void> => {
    for (const each of judges) await assertDraftsAllowed(each, ['create'], ready);
  };
  for (const own of unique(drafts.map((each) => each.constructor as AnyModel)))
    for (const each of judges) await assertCouldCreate(each, 'create', own);

  const held: Held[] = [];
  let failure: unknown = new TiesError('INVALID_SETUP', 'create() has ended without saving this document.');
  try {
    for (const document of drafts) {
      held.push(
        hold(context, document, withoutUndefined({ ...options, aggregateErrors: undefined }) as SaveOptions, judge),
      );
      if (options.ordered || context.session) await held.at(-1)?.draft;
    }
    await judge((await Promise.all(held.map(({ draft }) => draft))).filter((draft) => draft !== undefined));
    const created = await create(documents);
    await hideFromActors(context, drafts);
    return created;
  } catch (error) {
    failure = error;
    throw error;
  } finally {
    await Promise.all(held.map(({ cancel }) => cancel(failure)));
  }
}

/** Wraps `create`, so that several documents are refused together. */
export const createAsActor: Around<AnyModel> = (model, args, create) => {
  const [first, second] = args;
  // Mongoose takes a list and options, or several documents and none.
  const [list, options] = isList(first) ? [first, isObject(second) ? second : {}] : [args.filter(Boolean), {}];
  if (list.length < 2 || !isWatched(currentScope())) return create();
  return (async () =>
    needsJudging(model)
      ? createAll(model, list, options, (documents) => create(model, [documents, options]))
      : await create())();
};
