import { mongo } from 'mongoose';
import { actorsFor } from '../core/actor';
import { batches } from '../core/batches';
import { reportFailure } from '../core/config';
import { type Context, inTransaction } from '../core/db/context';
import { driverCollectionOf } from '../core/db/driver';
import { repeating, writingOnce } from '../core/db/retries';
import { isDuplicateKey, isUnauthorized } from '../core/db/server-errors';
import { fieldError, invalidInput } from '../core/errors';
import type { AnyDocument, AnyModel } from '../core/mongoose/any-types';
import { contentOf } from '../core/mongoose/internals/documents';
import { wrapSave } from '../core/mongoose/internals/interception';
import { assertOwnName, assertSameDatabase } from '../core/mongoose/models';
import { shared } from '../core/shared-state';
import { readSubject } from '../core/subjects/read-subjects';
import { recognise, type Ref, ref } from '../core/subjects/refs';
import { subjectKeyInRow, typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { describeValue, type Filter, isPlainObject } from '../core/values';
import { giveBatch } from './bulk';
import { showOnDocument } from './mirror/update';
import { MIRRORED } from './plugin-settings';
import { latestRows, ownerships } from './rows';
import { CHANGE_OPTIONS, type ChangeCall, type ChangeOptions, giveUnjudged, readChangeCall } from './write';

/** The id of a new document if Mongoose has just made it. Any other may be that of a stored document. */
function freshIdOf(document: AnyDocument): unknown {
  return document.schema.paths._id?.options.auto && document.$isDefault('_id') ? document._id : undefined;
}

/**
 * The document to delete after a failure, if any. A failed insert may still have been carried out, but it is only
 * deleted if its id was freshly made: any other id may belong to an older document.
 */
function leftBehind(model: AnyModel, document: AnyDocument, freshId: unknown, error: unknown): Ref | undefined {
  if (!document.isNew) return recognise(document);
  const wasRefused = !(error instanceof mongo.MongoError) || isDuplicateKey(error) || isUnauthorized(error);
  return freshId && !wasRefused ? ref(model, freshId) : undefined;
}

/** Deletes the document, and its ownership row in case the write that failed was carried out after all. */
async function undo(context: Context, thing: Ref | undefined): Promise<void> {
  if (!thing) return;
  const filter: Filter = { _id: thing.id };
  const collection = await driverCollectionOf(thing.model);
  await repeating(context, () => collection.deleteOne(filter, { session: context.session }));
  await ownerships.removeAll(context, typeAndId('ownable', thing));
}

/**
 * Lets the document's insert get through a failover. Saving it again instead would run the application's hooks twice.
 */
function insertOnce(context: Context, document: AnyDocument): () => void {
  return wrapSave(document, 'insertOne', (insert) => (row, options) => {
    const { w } = mongo.WriteConcern.fromOptions(options, context.connection.getClient().writeConcern) ?? {};
    // The driver refuses a session for a write that the server does not answer.
    return w === 0 ? insert(row, options) : writingOnce(context, (session) => insert(row, { ...options, session }));
  });
}

/** The owner that a new document is to get, and the call that gives it. */
export interface FirstOwner extends ChangeCall {
  owner: Ref;
}

const firstOwners = shared('owners of documents being saved', () => new WeakMap<object, FirstOwner>());

/** The owner that `createOwnedBy` has named for a document, if any. The caller now has to give it. */
export function takeNamedOwner(document: object): FirstOwner | undefined {
  const named = firstOwners.get(document);
  firstOwners.delete(document);
  return named;
}

async function undoIfPossible(context: Context, things: readonly (Ref | undefined)[]): Promise<void> {
  try {
    for (const thing of things) await undo(context, thing);
  } catch (failure) {
    // In a transaction that the first failure aborted, there is nothing to undo.
    if (!inTransaction(context)) reportFailure(failure);
  }
}

/** Gives documents that were just inserted their first owner. On failure they are deleted again. */
export async function giveInserted(first: FirstOwner, things: readonly Ref[]): Promise<void> {
  const { context, owner } = first;
  try {
    for (const batch of batches(things)) {
      const [only, ...others] = batch;
      if (only && others.length === 0) {
        await giveUnjudged(first, owner, only);
        continue;
      }
      await giveBatch(first, owner, batch, () => undefined);
      const shown = new Map(batch.filter(({ model }) => MIRRORED.ofModel(model)).map((thing) => [thing.key, thing]));
      for (const row of await latestRows(context, [...shown.values()])) {
        const thing = shown.get(subjectKeyInRow('ownable', row));
        if (thing) showOnDocument(context, thing, row);
      }
    }
  } catch (error) {
    await undoIfPossible(context, things);
    throw error;
  }
}

/** Has `save` store a new document, and gives it to its owner. On failure neither it nor a record is left. */
export async function saveOwnedBy(
  context: Context,
  document: AnyDocument,
  owner: Ref,
  options: ChangeOptions,
  save: () => Promise<unknown>,
): Promise<void> {
  // The driver would make up an id and not tell the document, which could then be neither given nor removed.
  if (contentOf(document)._id === null && !document.$isDefault('_id'))
    throw fieldError('_id', '"_id" cannot be null. Leave it out.');
  const call = readChangeCall([owner], { ...options, session: context.session ?? null });
  for (const actor of actorsFor('createOwnedBy()')) await actor.assertMayCreateFor(context, owner);
  const freshId = freshIdOf(document);
  const callOff = insertOnce(context, document);
  firstOwners.set(document, { ...call, owner });
  try {
    await save();
    // An actor's save has given it already, so that the hooks after it could see the document.
    if (takeNamedOwner(document)) await giveUnjudged(call, owner, readSubject(document, 'ownable'));
  } catch (error) {
    callOff();
    firstOwners.delete(document);
    await undoIfPossible(context, [leftBehind(document.constructor as AnyModel, document, freshId, error)]);
    throw error;
  }
}

export async function createOwnedBy(
  model: AnyModel,
  who: unknown,
  fields: unknown,
  options?: ChangeOptions,
): Promise<AnyDocument> {
  assertOwnName(model);
  const owner = readSubject(who, 'owner');
  const checked = checkOptions('createOwnedBy()', options, CHANGE_OPTIONS);
  const { context } = readChangeCall([owner], checked);
  assertSameDatabase(context.connection, model.db);
  if (fields !== undefined && !isPlainObject(fields)) {
    throw invalidInput(
      `Expected the fields of one document, but got ${describeValue(fields)}.`,
      'Call createOwnedBy() once for each document, with an object.',
    );
  }
  const document = new model(fields) as AnyDocument;
  await saveOwnedBy(context, document, owner, checked, () => document.save({ session: context.session ?? null }));
  return document;
}
