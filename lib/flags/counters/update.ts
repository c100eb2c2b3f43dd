// Keeps `flag_counts` and `flag_score` in step as flags are set and removed.
import { writeEach } from '../../core/db/bulk';
import type { Context } from '../../core/db/context';
import { driverCollectionOf } from '../../core/db/driver';
import { followUp } from '../../core/db/steps';
import type { AnyModel } from '../../core/mongoose/any-types';
import { findModelOrWarn } from '../../core/mongoose/models';
import { comparableId } from '../../core/subjects/ids';
import { subjectInRow } from '../../core/subjects/row-fields';
import { type Filter, groupBy } from '../../core/values';
import { weightsOf } from '../flag-types/lookup';
import type { FlagChange, FlagRow } from '../rows';
import { type Counters, countersInCollection, countPath, SCORE } from './schema-paths';
import { recountingIfUnsure } from './unsure-writes';

interface Step {
  row: FlagRow;
  by: 1 | -1;
}

function incrementsOf(counters: Counters, steps: Step[], weights: Map<string, number>): Record<string, number> {
  const increments: Record<string, number> = {};
  const add = (path: string, amount: number): void => {
    if (amount !== 0 && counters.paths.includes(path)) increments[path] = (increments[path] ?? 0) + amount;
  };
  for (const { row, by } of steps.filter((step) => counters.types.includes(step.row.type))) {
    add(countPath(row.type), by);
    add(SCORE, by * (weights.get(row.type) ?? 0));
  }
  return increments;
}

/**
 * Applies the steps to one model's counters. It uses the driver, so that `updatedAt` and `__v` stay as they are, and
 * one `updateOne` for each document, which can be sent again without counting twice.
 */
async function incrementCounters(context: Context, model: AnyModel, steps: Step[]): Promise<void> {
  const kept = countersInCollection(model);
  if (kept.length === 0) return;
  const types = steps.map(({ row }) => row.type);
  const weights = await weightsOf(context, types);
  const writes = [...groupBy(steps, ({ row }) => comparableId(row.target_id)).values()].flatMap((ofTarget) =>
    kept.flatMap((counters) => {
      const $inc = incrementsOf(counters, ofTarget, weights);
      const filter: Filter = { ...counters.filter, _id: ofTarget[0].row.target_id };
      return Object.keys($inc).length > 0 ? [{ updateOne: { filter, update: { $inc } } }] : [];
    }),
  );
  if (writes.length === 0) return;
  const collection = await driverCollectionOf(model);
  const targets = steps.map(({ row }) => subjectInRow('target', row));
  await recountingIfUnsure(context, targets, () => writeEach(context, collection, writes));
}

/** Adds each new flag to its target's counters and subtracts each removed one, with one command for each model. */
export async function updateCounters(context: Context, changes: readonly FlagChange[]): Promise<void> {
  const steps: Step[] = [];
  for (const { added, removed } of changes) {
    if (removed) steps.push({ row: removed, by: -1 });
    if (added) steps.push({ row: added, by: 1 });
  }
  for (const [type, ofModel] of groupBy(steps, ({ row }) => row.target_type)) {
    const model = findModelOrWarn(context.connection, type);
    if (model) await followUp(context, () => incrementCounters(context, model, ofModel));
  }
}
