// Judges the rows of an `insertMany` and the operations of a `bulkWrite` as they go to the driver. All are judged
// before the first is sent.

import { mongo } from 'mongoose';
import { actorsFor, cannotJudge } from '../core/actor';
import { batches } from '../core/batches';
import { reportFailure } from '../core/config';
import type { Context } from '../core/db/context';
import { isWrittenUnconfirmed } from '../core/db/server-errors';
import { runEach } from '../core/db/steps';
import { fieldError } from '../core/errors';
import { replacementBehind } from '../core/kept-paths/replacements';
import { type AnyDocument, type AnyModel, isDocument } from '../core/mongoose/any-types';
import { plainCopyOf } from '../core/mongoose/contents';
import { contentOf, rowToInsert } from '../core/mongoose/internals/documents';
import { baseModelOf, discriminatorKeyOf, modelOfRow, storedTypeOf } from '../core/mongoose/models';
import { type Command, contextOfCommand } from '../core/narrowing/commands';
import { opaque, withClause } from '../core/narrowing/filters';
import { toFilter } from '../core/narrowing/verdicts';
import { storedId } from '../core/subjects/ids';
import { distinctSubjects, Ref, refOfRow } from '../core/subjects/refs';
import {
  describeValue,
  type Dictionary,
  type Filter,
  groupBy,
  isList,
  isObject,
  isPlainObject,
  toList,
  valueAt,
} from '../core/values';
import { readRecord } from '../policies/checks';
import { fingerprintOf } from '../policies/fields/comparing';
import { filledSpotsAt } from '../policies/fields/ruled-paths';
import { Judge } from '../policies/judge';
import { judgingModelOf } from '../policies/policy';
import { refusalOf } from '../policies/refusals';
import { askerFor, type Inserted, prepareOwnership } from '../policies/saving/actors-saves';
import { assertDraftsAllowed, type Draft, draftIn } from '../policies/saving/drafts';
import { type BatchEdit, judgeEditBatch } from '../policies/saving/edit-batches';
import { assertSameId, withStoredUser } from '../policies/saving/judged-saves';
import { changesIn, updateOf } from '../policies/saving/update-expression';
import { type Batch, BULK_SAVE, currentBatch } from './batches';
import { assertIndependent, couldChain, type Step } from './bulk-order';
import { hasOwnPolicy } from './saves';
import { judgeWrite } from './writes';

type Options = mongo.BulkWriteOptions;

/** One operation of a `bulkWrite`, such as `updateOne`, and what it holds. */
interface Operation {
  name: string;
  body: Dictionary;
  /** The object that Mongoose had for it. */
  source: unknown;
}

/** How many operations are judged at once, which leaves room in the connection pool for the application. */
const CONCURRENT_OPERATIONS = 20;

const OPERATIONS = ['insertOne', 'updateOne', 'updateMany', 'replaceOne', 'deleteOne', 'deleteMany'];

/** Finds the documents of a batch by their ids. */
function documentsIn({ documents }: Batch, model: AnyModel): (id: unknown) => AnyDocument[] {
  const own = [...documents.keys()].filter(
    (each) => storedTypeOf(each.constructor as AnyModel) === storedTypeOf(model),
  );
  const keyOf = (id: unknown): string => fingerprintOf(storedId(model, id) ?? plainCopyOf(id));
  const byId = groupBy(own, (document) => keyOf(contentOf(document)._id));
  return (id) => byId.get(keyOf(id)) ?? [];
}

/** The draft for one row, unless it is of a discriminator with no policy. Of a row with no document, all is given. */
function draftOfRow(model: AnyModel, { row, document }: Inserted, batch: Batch, takenByHooks: string[]): Draft[] {
  const own = modelOfRow(baseModelOf(model), row);
  if (!hasOwnPolicy(own)) return [];
  if (document)
    return [draftIn(document, [...takenByHooks, ...(batch.documents.get(document)?.().movedByHooks ?? [])])];
  const values = plainCopyOf(row);
  const wasGiven = (path: string): boolean =>
    takenByHooks.includes(path) || filledSpotsAt(values, path.split('.')).length > 0;
  return [{ record: new Ref(own, storedId(own, row._id) ?? new mongo.ObjectId(), row), wasGiven }];
}

async function judgeInserts(
  context: Context,
  model: AnyModel,
  inserts: readonly Inserted[],
  batch: Batch,
): Promise<void> {
  // A hook of the whole call may have put such a value somewhere else, as field encryption does.
  const isKept = (path: string): boolean =>
    inserts.some(({ row }) => filledSpotsAt(plainCopyOf(row), path.split('.')).length > 0);
  const takenByHooks = [...batch.givenPaths].filter((path) => !isKept(path));
  const drafts = inserts.flatMap((insert) => draftOfRow(model, insert, batch, takenByHooks));
  for (const actor of actorsFor(`Writing to ${model.modelName}`))
    await assertDraftsAllowed(new Judge(askerFor(context, actor)), ['create'], drafts);
}

/**
 * Nothing casts a row under `lean`. The text of a stored id would be no duplicate, and yet share that document's owner.
 * A list as the discriminator key would be found as a discriminator whose policy was not asked.
 */
function assertIsCast(model: AnyModel, row: Dictionary): void {
  const id = storedId(model, row._id);
  const asStored = (value: unknown): Buffer => Buffer.from(mongo.BSON.serialize({ value }));
  if (id !== undefined && !asStored(id).equals(asStored(row._id)))
    throw fieldError(
      '_id',
      `"_id" cannot be ${describeValue(row._id)}, which is not of its schema's type. Leave out "lean".`,
    );
  const base = baseModelOf(model);
  const key = discriminatorKeyOf(base);
  if (base.discriminators && isList(row[key])) throw fieldError(key, `"${key}" cannot be a list.`);
}

/** A row, with its document if that is of the model that the row will be read as. */
function insertOf(model: AnyModel, row: Dictionary, [document, another]: readonly AnyDocument[]): Inserted {
  // The driver would add one only as it sends the row.
  row._id ??= new mongo.ObjectId();
  const fits = document?.constructor === modelOfRow(baseModelOf(model), row) && !another;
  if (fits) return { row, document };
  assertIsCast(model, row);
  return { row };
}

/** Sends a command, and gives the actor those of its rows that were stored, also if others failed. */
async function sendOwned<Result>(
  give: ReturnType<typeof prepareOwnership>,
  positions: readonly number[],
  send: () => Promise<Result>,
  { ordered }: Options,
): Promise<Result> {
  let result: Result;
  try {
    result = await send();
  } catch (error) {
    const writeErrors = error instanceof mongo.MongoBulkWriteError ? toList(error.writeErrors) : [];
    // Each holds what was sent, with its hidden defaults and the values that it was judged by. Mongoose needs the id.
    for (const { err } of writeErrors)
      Object.assign(err, { op: { _id: valueAt(err, 'op._id'), q: { _id: valueAt(err, 'op.q._id') } } });
    const failed = writeErrors.map(({ index }) => index);
    const [all, first = Infinity] = [new Set(failed), failed[0]];
    // After any other error it is not known which rows were stored, and an id may be that of someone else's.
    const wasStored = (position = Infinity): boolean => (ordered === false ? !all.has(position) : position < first);
    if (failed.length > 0 || isWrittenUnconfirmed(error))
      await give((index) => wasStored(positions[index])).catch(reportFailure);
    throw error;
  }
  await give(() => true);
  return result;
}

export async function judgedInsertMany(
  model: AnyModel,
  rows: Dictionary[],
  options: Options,
  send: () => Promise<unknown>,
): Promise<unknown> {
  const context = contextOfCommand({ model, options });
  const batch = currentBatch();
  const documentsOf = documentsIn(batch, model);
  const inserts = rows.map((row) =>
    isDocument(row) ? insertOf(model, rowToInsert(row), [row]) : insertOf(model, row, documentsOf(row._id)),
  );
  await judgeInserts(context, model, inserts, batch);
  return sendOwned(prepareOwnership(context, model, inserts, options), [...rows.keys()], send, options);
}

function readOperation(source: unknown): Operation {
  const [first, ...others] = isObject(source) ? Object.entries(source) : [];
  const [name, body] = first ?? [''];
  const isKnown = OPERATIONS.includes(name) && others.length === 0 && isObject(body);
  if (isKnown && isObject(name === 'insertOne' ? body.document : body.filter)) return { name, body, source };
  throw cannotJudge(`The operation ${describeValue(name)} of this bulkWrite()`);
}

function commandIn(model: AnyModel, { name, body }: Operation, { session, let: variables }: Options): Command {
  const { filter, update, replacement = replacementBehind(update), ...options } = body;
  const operation = replacement ? 'replaceOne' : name;
  return {
    model,
    operation,
    filter: filter as Filter,
    update: replacement ?? update,
    options: { ...options, session, let: variables },
  };
}

/** Judges the updates of a `bulkSave` together, and puts the outcome into each operation. */
async function judgeSaves(
  context: Context,
  model: AnyModel,
  edits: readonly (BatchEdit & { operation: Operation })[],
): Promise<void> {
  if (distinctSubjects(edits.map(({ record }) => record)).length < edits.length)
    throw cannotJudge(`A bulkSave() with the same ${model.modelName} twice`);
  const documents = edits.map(({ document }) => document);
  for (const actor of actorsFor(`Writing to ${model.modelName}`)) {
    for (const document of documents) assertSameId(actor.user, document);
    const judge = new Judge(await withStoredUser(askerFor(context, actor), documents));
    for (const [own, alike] of groupBy(edits, ({ record }) => judgingModelOf(record.model))) {
      if (!judge.isWithinLimits('update', own)) throw refusalOf(judge.user, 'update', own);
      for (const [index, { changes, condition }] of (await judgeEditBatch(judge, own, alike)).entries()) {
        const { operation } = alike[index] as (typeof alike)[number];
        const filter = operation.body.filter as Filter;
        operation.body = {
          ...operation.body,
          filter: condition === true ? filter : withClause(filter, opaque(toFilter(condition))),
          update: updateOf(changes),
        };
      }
    }
  }
}

/** The document whose edit an operation of a `bulkSave` is, if it has a policy. */
function editIn(
  operation: Operation,
  batch: Batch,
  documentsOf: (id: unknown) => AnyDocument[],
): (BatchEdit & { operation: Operation })[] {
  const { name, body } = operation;
  const isPlainUpdate = name === 'updateOne' && isPlainObject(body.update) && !body.upsert && !body.arrayFilters;
  const [document] = isPlainUpdate ? documentsOf((body.filter as Filter)._id) : [];
  const afterHooks =
    document && !document.isNew && hasOwnPolicy(document.constructor as AnyModel) && batch.documents.get(document)?.();
  if (!afterHooks) return [];
  return [
    { ...afterHooks, document, operation, record: readRecord(document), changes: changesIn(body.update as Dictionary) },
  ];
}

export async function judgedBulkWrite(
  model: AnyModel,
  given: readonly unknown[],
  options: Options,
  send: (operations: Dictionary[]) => Promise<unknown>,
): Promise<unknown> {
  const actors = actorsFor(`Writing to ${model.modelName}`);
  const context = contextOfCommand({ model, options });
  const ofBulkSave = Reflect.get(options, BULK_SAVE) as Batch | undefined;
  const batch = ofBulkSave ?? currentBatch();
  const operations = given.map(readOperation);
  const steps = new Map<Operation, Step | Ref>();

  const inserting = operations.filter(({ name }) => name === 'insertOne');
  const inserts = inserting.map((operation) => {
    const document = operation.body.document as Dictionary;
    const insert = isDocument(document)
      ? insertOf(model, rowToInsert(document), [document])
      : insertOf(model, document, []);
    const record = refOfRow(model, insert.row);
    if (record) steps.set(operation, new Ref(record.model, record.id, insert.document ?? insert.row));
    return insert;
  });
  await judgeInserts(context, model, inserts, batch);

  const documentsOf = documentsIn(batch, model);
  const edits = ofBulkSave ? operations.flatMap((operation) => editIn(operation, batch, documentsOf)) : [];
  await judgeSaves(context, model, edits);

  const done = new Set([...inserting, ...edits.map(({ operation }) => operation)]);
  const others = operations.filter((operation) => !done.has(operation));
  const matchesFew = !couldChain(others.map((operation) => commandIn(model, operation, options)));
  for (const some of batches(others, CONCURRENT_OPERATIONS)) {
    await runEach(context, some, async (operation) => {
      const [command, fields] = [commandIn(model, operation, options), batch.updates.get(operation.source)];
      fields?.readAgain(command);
      const write = await judgeWrite(actors, command, { fields, matchesFew });
      steps.set(operation, { ...command, judged: write });
      operation.body = { ...operation.body, filter: write.filter };
    });
  }
  await assertIndependent(
    context,
    operations.flatMap((operation) => steps.get(operation) ?? []),
  );

  const positions = operations.flatMap(({ name }, index) => (name === 'insertOne' ? index : []));
  const give = prepareOwnership(context, model, inserts, options);
  return sendOwned(give, positions, () => send(operations.map(({ name, body }) => ({ [name]: body }))), options);
}
