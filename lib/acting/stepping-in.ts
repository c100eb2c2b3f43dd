// Every place at which an actor steps into Mongoose. Hooks would not do: `middleware: false` skips them, and a model
// with no plugin can `populate` or `$lookup` one that has a policy. So Mongoose's own classes are wrapped, the first
// time that an application uses an actor.
//
// test/acting/every-method.test.ts calls each of their methods, and fails for one that reaches the database unjudged.

import mongoose, { type Connection } from 'mongoose';
import { assertNoActor, assertNotActing, cannotJudge, currentScope, isWatched } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import { type Around, onNewQuery, wrapForAll } from '../core/mongoose/internals/stepping-in';
import { findModel, isModel } from '../core/mongoose/models';
import { shared } from '../core/shared-state';
import { toList, valueAt } from '../core/values';
import { aggregateAsActor, aggregateCursorAsActor, buildAsActor } from './aggregates';
import { bulkSaveAsActor, bulkWriteAsActor, insertManyAsActor, validateInBatch } from './batches';
import { noteDocument } from './before-hooks';
import { needsJudging } from './coverage';
import { guardCollection } from './guarded-collection';
import { cloneMasked, initMasked, populateMasked } from './masking';
import { cloneAsActor, cursorAsActor, execAsActor, noteBuilder } from './queries';
import { createAsActor, saveAsActor } from './saves';

const state = shared('stepping into Mongoose', (): { keepOutermost?: (() => void)[] } => ({}));

function stepIntoQueries(): (() => void)[] {
  const [query, aggregate] = [mongoose.Query.prototype, mongoose.Aggregate.prototype];
  onNewQuery(noteBuilder);
  wrapForAll(query, 'clone', cloneAsActor);
  wrapForAll(query, 'cursor', cursorAsActor);
  for (const name of ['model', 'append']) wrapForAll(aggregate, name, buildAsActor);
  wrapForAll(aggregate, 'explain', aggregateAsActor);
  wrapForAll(aggregate, 'cursor', aggregateCursorAsActor);
  return [wrapForAll(query, 'exec', execAsActor), wrapForAll(aggregate, 'exec', aggregateAsActor)];
}

/** Has `judged` run in place of a static, under an actor and on a model whose collection has a policy. */
function ifJudged(judged: Around<AnyModel>): Around<AnyModel> {
  const run: Around<AnyModel> = async (model, args, call) => {
    if (!needsJudging(model)) return await call();
    // For a discriminator with no policy, which was compiled after the sibling that has one.
    guardCollection(model);
    return await judged(model, args, call);
  };
  return (model, args, call) => (isWatched(currentScope()) ? run(model, args, call) : call());
}

function stepIntoModels(): void {
  const { Model } = mongoose;
  const document = Model.prototype as object;
  for (const name of ['save', '$save']) wrapForAll(document, name, saveAsActor);
  for (const name of ['deleteOne', 'updateOne']) wrapForAll(document, name, noteDocument);
  wrapForAll(document, 'init', initMasked);
  wrapForAll(document, '$clone', cloneMasked);
  wrapForAll(document, '$validate', validateInBatch);
  wrapForAll(Model, 'populate', populateMasked);
  wrapForAll(Model, 'create', createAsActor);
  wrapForAll(Model, 'insertMany', ifJudged(insertManyAsActor));
  wrapForAll(Model, 'bulkWrite', ifJudged(bulkWriteAsActor));
  wrapForAll(Model, 'bulkSave', ifJudged(bulkSaveAsActor));
  wrapForAll<AnyModel>(Model, 'watch', (model, _args, watch) => {
    if (needsJudging(model)) throw cannotJudge(`${model.modelName}.watch()`);
    return watch();
  });
}

function stepIntoConnections(): void {
  const connection = mongoose.Connection.prototype;
  wrapForAll<Connection>(connection, 'watch', (_connection, _args, watch) => {
    assertNoActor('connection.watch()');
    return watch();
  });
  wrapForAll<Connection>(connection, 'bulkWrite', async (self, [operations], bulkWrite) => {
    const named = toList(operations).map((operation) => valueAt(operation, 'model'));
    const models = named.map((each) => (typeof each === 'string' ? findModel(self, each) : each)).filter(isModel);
    if (models.some(needsJudging)) throw cannotJudge('connection.bulkWrite()', "Use each model's own bulkWrite().");
    return await bulkWrite();
  });
  for (const name of ['dropCollection', 'dropDatabase']) {
    wrapForAll<Connection>(connection, name, async (_connection, _args, drop) => {
      assertNotActing(`connection.${name}()`);
      return await drop();
    });
  }
}

/** Cheap after the first call. A cache plugin that has wrapped `exec` since then is wrapped in turn. */
export function stepIntoMongoose(): void {
  if (!state.keepOutermost) {
    state.keepOutermost = stepIntoQueries();
    stepIntoModels();
    stepIntoConnections();
  }
  for (const wrapAgain of state.keepOutermost) wrapAgain();
}
