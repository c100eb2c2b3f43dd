import type { mongo } from 'mongoose';
import { writeEach } from '../../core/db/bulk';
import { type Context, sessionOnlyContext, type SessionOptions } from '../../core/db/context';
import { driverCollectionOf, readOptions } from '../../core/db/driver';
import { readingInBatches } from '../../core/db/retries';
import type { AnyModel } from '../../core/mongoose/any-types';
import { assertOwnName, baseModelOf } from '../../core/mongoose/models';
import { refOfRow } from '../../core/subjects/refs';
import { type Dictionary, type Filter, valueAt } from '../../core/values';
import { weightsOf } from '../flag-types/lookup';
import { type FlagCounts, loadCounts } from '../read';
import { type Counters, countersInCollection, countPath, SCORE } from './schema-paths';

/**
 * An update that sets one document's counters. It matches only while they are as they were read, so that it cannot undo
 * a flag which was set since.
 */
type Correction = mongo.AnyBulkWriteOperation;

/** Sums of fractional weights differ in their last digits with the order of the flags. */
const ROUNDING = 1e-9;

function correctionOf(
  row: Dictionary,
  { types, paths }: Counters,
  counts: FlagCounts,
  weights: Map<string, number>,
): Correction[] {
  const right = new Map(types.map((type) => [countPath(type), counts[type] ?? 0]));
  right.set(
    SCORE,
    types.reduce((sum, type) => sum + (counts[type] ?? 0) * (weights.get(type) ?? 0), 0),
  );
  const isRight = (path: string): boolean => {
    const stored = valueAt(row, path);
    return typeof stored === 'number' && Math.abs(stored - (right.get(path) ?? 0)) < ROUNDING;
  };
  if (paths.every(isRight)) return [];
  const unchanged = Object.fromEntries(paths.map((path) => [path, { $eq: valueAt(row, path) ?? null }]));
  const filter: Filter = { _id: row._id, ...unchanged };
  const $set = Object.fromEntries(paths.map((path) => [path, right.get(path)]));
  return [{ updateOne: { filter, update: [{ $set }] } }];
}

/**
 * Compares the counters in a model's collection with its flags, a batch at a time.
 * @param only Limits it to some documents.
 */
export async function* checkCounters(
  context: Context,
  model: AnyModel,
  only: Filter = {},
): AsyncGenerator<{ checked: number; corrections: Correction[] }> {
  const collection = await driverCollectionOf(model);
  for (const counters of countersInCollection(baseModelOf(model))) {
    const weights = await weightsOf(context, counters.types);
    const projection = Object.fromEntries(counters.paths.map((path) => [path, 1]));
    const [filter, options] = [
      { ...counters.filter, ...only },
      { ...readOptions(context), projection },
    ];
    for await (const rows of readingInBatches(context, (more) => collection.find(filter, { ...options, ...more }))) {
      const subjects = rows.map((row) => refOfRow(model, row));
      const counts = await loadCounts(
        context,
        subjects.filter((subject) => subject !== undefined),
        counters.types,
      );
      const corrections = rows.flatMap((row, index) => {
        const subject = subjects[index];
        return subject ? correctionOf(row, counters, counts.get(subject.key) ?? {}, weights) : [];
      });
      yield { checked: rows.length, corrections };
    }
  }
}

export async function correctCounters(context: Context, model: AnyModel, corrections: Correction[]): Promise<number> {
  return writeEach(context, await driverCollectionOf(model), corrections);
}

export async function recount(context: Context, model: AnyModel, only?: Filter): Promise<number> {
  let corrected = 0;
  for await (const { corrections } of checkCounters(context, model, only)) {
    corrected += await correctCounters(context, model, corrections);
  }
  return corrected;
}

export async function recountFlags(model: AnyModel, options?: SessionOptions): Promise<number> {
  assertOwnName(model);
  return recount(sessionOnlyContext('recountFlags()', [], options, model.db), model);
}
