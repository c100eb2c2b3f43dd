// What an actor adds to a save: she is judged too, a new document becomes hers, and she gets it back without the paths
// that she may not view.

import { mongo } from 'mongoose';
import { type Actor, actorsFor, assertWithinLimits, cannotJudge, currentScope, isActor } from '../../core/actor';
import { undoOnAbort } from '../../core/db/after-commit';
import type { Context } from '../../core/db/context';
import { fieldError } from '../../core/errors';
import type { AnyDocument, AnyModel } from '../../core/mongoose/any-types';
import { assertSameDatabase, modelOfRow } from '../../core/mongoose/models';
import { isDraft } from '../../core/subjects/drafts';
import { storedId } from '../../core/subjects/ids';
import { identify, Ref } from '../../core/subjects/refs';
import { readMeta } from '../../core/validation/read-meta';
import { describeValue, type Dictionary, groupBy, isObject } from '../../core/values';
import { giveInserted, takeNamedOwner } from '../../ownership/create';
import { OWNABLE } from '../../ownership/plugin-settings';
import { loadHiddenPaths } from '../fields/hidden-paths';
import { hideInPlace } from '../fields/hide-in-place';
import { type Asker, Judge } from '../judge';
import { judgingModelOf } from '../policy';
import type { Saver } from './edits';

/** Asks for an actor. Throws unless she is in the database of the call, where her grants would be. */
export function askerFor(context: Context, actor: Actor): Asker {
  if (actor.user) assertSameDatabase(context.connection, actor.user.model.db);
  return { context, user: actor.user, actor };
}

/**
 * All who are judged for one save.
 * @param named The user of `saveAs`. If she is the actor, her action takes the place of the default one.
 */
export function saversOf(context: Context, { model, source }: Ref, named?: Saver): Saver[] {
  const action = isDraft(source) ? 'create' : 'update';
  const actors = actorsFor(`Saving a ${model.modelName}`);
  if (actors.length > 0) assertWithinLimits(action, model);
  const isNamed = (actor: Actor): boolean =>
    named !== undefined && named.action !== 'view' && isActor(actor, named.asker.user);
  const others = actors
    .filter((actor) => !isNamed(actor))
    .map((actor) => ({ asker: askerFor(context, actor), action, after: action, isAfterNamed: false }));
  return named ? [named, ...others] : others;
}

/** One row of an insert, and the document that it was made from, if any. */
export interface Inserted {
  row: Dictionary;
  document?: AnyDocument;
}

/**
 * Call it before an insert, and its result after it. That gives each `isOwnable` document which was stored to the
 * actor, or to the owner that `createOwnedBy` has named.
 */
export function prepareOwnership(
  context: Context,
  model: AnyModel,
  inserts: readonly Inserted[],
  options: mongo.BulkWriteOptions,
): (wasStored: (index: number) => boolean) => Promise<void> {
  const scope = currentScope();
  const user = scope?.isJudged ? scope.actors.at(-1)?.user : undefined;
  const hers = user ? { context, cause: { by: user, meta: readMeta(undefined) }, owner: user } : undefined;
  const owned = (hers ? inserts : []).flatMap(({ row, document }, index) => {
    const own = document ? (document.constructor as AnyModel) : modelOfRow(model, row);
    const first = (document && takeNamedOwner(document)) ?? (OWNABLE.ofModel(own) && hers);
    if (!first) return [];
    const id = storedId(own, row._id);
    if (id === undefined) throw fieldError('_id', `"_id" cannot be ${describeValue(row._id)}. Leave it out.`);
    return [{ first, index, thing: new Ref(own, id, document) }];
  });
  // If the id was taken, she would become the owner of someone else's document.
  if (owned.length > 0 && mongo.WriteConcern.fromOptions(options, context.connection.getClient().writeConcern)?.w === 0)
    throw cannotJudge('An insert that the server does not acknowledge');

  return async (wasStored) => {
    const stored = owned.filter(({ index }) => wasStored(index));
    for (const [first, own] of groupBy(stored, (each) => each.first))
      await giveInserted(
        first,
        own.map(({ thing }) => thing),
      );
  };
}

/** Takes out of saved documents or rows what the actor may not view. Her own document, `req.user`, stays whole. */
export async function hideFromActors(context: Context, saved: readonly unknown[]): Promise<void> {
  const scope = currentScope();
  for (const actor of scope?.isJudged ? scope.actors : []) {
    const judge = new Judge(askerFor(context, actor));
    const records = saved.filter(isObject).flatMap((each) => (each === actor.given ? [] : (identify(each) ?? [])));
    for (const [model, own] of groupBy(records, (record) => judgingModelOf(record.model))) {
      const hiddenOf = await loadHiddenPaths(judge, model, own);
      // A transaction that is tried again saves the same documents again, and needs their values for that.
      for (const record of own) undoOnAbort(context, hideInPlace(record.source ?? {}, hiddenOf(record)));
    }
  }
}
