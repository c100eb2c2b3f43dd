// A write is judged as it is sent, after every hook. But a hook may cascade under `asSystem`:
//
//   schema.pre('deleteOne', function () { return asSystem(() => Note.deleteMany({ post: this.getFilter()._id })); });
//
// So where the application has hooks, they do not run for a write that she may not make, and the filter that they see
// names no record that she does not reach.

import mongoose from 'mongoose';
import type { Actor } from '../core/actor';
import { config } from '../core/config';
import type { AnyDocument, AnyQuery } from '../core/mongoose/any-types';
import { hasWriteHooks } from '../core/mongoose/internals/hooks';
import { castConditions } from '../core/mongoose/internals/queries';
import type { Around } from '../core/mongoose/internals/stepping-in';
import { type Command, commandOf, contextOfCommand } from '../core/narrowing/commands';
import { withClause } from '../core/narrowing/filters';
import { firstMatch, rowsMatching } from '../core/narrowing/matches';
import { helpersOf } from '../core/narrowing/narrow';
import { isWrite, writesOneDocument } from '../core/narrowing/written-paths';
import { shared } from '../core/shared-state';
import { sizes } from '../core/sizes';
import { assertWithin } from '../core/validation/limits';
import { refusalOf } from '../policies/refusals';
import { clausesAdded, isDelete, judgeAction } from './writes';

const documents = shared('documents that queries write', () => new WeakMap<AnyQuery, AnyDocument>());

/** Wraps a document's `deleteOne` and `updateOne`. Their query gets its filter only after the document's hooks. */
export const noteDocument: Around<AnyDocument> = (document, _args, build) => {
  const query = build() as AnyQuery;
  documents.set(query, document);
  return query;
};

/** The command with its filter cast. `undefined` if that fails, as the query itself then will. */
function castCommandOf(query: AnyQuery, document: AnyDocument | undefined): Command | undefined {
  const copy = query.clone();
  if (document) copy.setQuery({ _id: document._id });
  return castConditions(copy) ? commandOf(copy) : undefined;
}

/** Whether anything that the application has written would run for this write, and could tell which records it is for. */
function isWorthJudging(query: AnyQuery): boolean {
  const { model, operation, filter } = commandOf(query);
  if (!isWrite(query) || helpersOf(query).length > 0) return false;
  if (documents.has(query))
    return hasWriteHooks(model, operation) || (isDelete({ operation }) && model.schema.childSchemas.length > 0);
  return hasWriteHooks(model, operation) && (isDelete({ operation }) || filter._id !== undefined);
}

export async function judgeBeforeHooks(query: AnyQuery, actors: readonly Actor[]): Promise<void> {
  if (!isWorthJudging(query)) return;
  const document = documents.get(query);
  const command = castCommandOf(query, document);
  if (!command) return;
  const { model } = command;
  const context = contextOfCommand(command);
  const reached = await judgeAction(actors, command);
  const added = clausesAdded(command, reached);
  if (added.length === 0) return;
  const unreached = { ...command, filter: withClause(command.filter, { $nor: [{ $and: added }] }) };
  if (!(await firstMatch(context, unreached))) return;
  if (document) throw refusalOf(actors.at(-1)?.user ?? null, isDelete(command) ? 'delete' : 'update', model);

  const rows = await rowsMatching(
    context,
    reached,
    writesOneDocument(command) ? sizes.mostNamed : config().limits.ids + 1,
    [],
  );
  assertWithin('ids', rows.length, 'The list of records that the hooks of a write are told of');
  query.setQuery({ ...query.getFilter(), _id: mongoose.trusted({ $in: rows.map(({ _id }) => _id) }) });
}
