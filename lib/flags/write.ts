import { mongo } from 'mongoose';
import { actorsFor, assertWithinLimits, isActor } from '../core/actor';
import { batches } from '../core/batches';
import { type Context, contextOf, SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import type { RowUpdate } from '../core/db/table';
import { fieldError, refusal } from '../core/errors';
import { baseModelOf } from '../core/mongoose/models';
import type { FlagRecord } from '../core/record-types';
import { readSubject, readSubjectList } from '../core/subjects/read-subjects';
import { distinctSubjects, type Ref } from '../core/subjects/refs';
import { matchSubjects, subjectInRow, subjectKeyInRow, typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { anything, type Expectations } from '../core/validation/expectations';
import { type Meta, readMeta } from '../core/validation/read-meta';
import { describeValue, unique } from '../core/values';
import { updateCountersAndAnnounce } from './after-change';
import { writingFlags } from './counters/unsure-writes';
import { type FlagType, slotOf } from './flag-types/definition';
import { FLAGABLE } from './flag-types/in-code';
import { requireFlagType } from './flag-types/lookup';
import { mustReadRemovedFlags, removeAndReadFlags } from './removal';
import { type FlagRow, flags, toFlagRecord } from './rows';

/** The data to keep with a flag, and the session to set it in. */
export interface FlagOptions extends SessionOptions {
  /** The application's own data, kept on a new flag. */
  meta?: Meta;
}

const FLAG_OPTIONS: Expectations<FlagOptions> = { ...SESSION_OPTIONS, meta: anything };

function assertTargetTakes(flagger: Ref, target: Ref, { name }: FlagType): void {
  const { types, allowSelf = true } = FLAGABLE.ofModel(target.model) ?? {};
  if (types && !types.has(name)) {
    const message = `${target.model.modelName} does not take the flag ${describeValue(name)}.`;
    throw fieldError('type', message, 'FLAG_NOT_ALLOWED', `It is not among the model's "types".`);
  }
  if (!allowSelf && flagger.key === target.key) {
    throw fieldError('type', `A ${target.model.modelName} cannot flag itself.`, 'FLAG_NOT_ALLOWED');
  }
}

/**
 * An actor changes only her own flags. She may clear one even from a target that she can no longer reach.
 * @param type The type that is being set, if any.
 */
async function judgeChange(context: Context, flagger: Ref, targets: readonly Ref[], type?: FlagType): Promise<void> {
  for (const model of unique(targets.map((target) => target.model))) assertWithinLimits('flag', model);
  for (const actor of actorsFor('Setting or clearing a flag')) {
    if (!isActor(actor, flagger)) throw refusal(actor.user, { action: 'flag' });
    if (type) await actor.assertMayFlag(context, targets, type.name);
  }
}

function newRow(flagger: Ref, target: Ref, type: FlagType, meta: unknown): FlagRow {
  const now = new Date();
  return {
    _id: new mongo.ObjectId(),
    target_type: target.type,
    target_id: target.id,
    flagger_type: flagger.type,
    flagger_id: flagger.id,
    slot: slotOf(type),
    type: type.name,
    meta,
    created_at: now,
    updated_at: now,
  };
}

/** An upsert that stores the flag unless the flagger has one in that slot already. */
function insertion(row: FlagRow): RowUpdate {
  const { target_type, target_id, flagger_type, flagger_id, slot, ...rest } = row;
  const filter = { target_type, target_id, flagger_type, flagger_id, slot };
  return { filter, update: { $setOnInsert: rest }, upsert: true };
}

/** An upsert that stores the flag in place of another type of its group, and leaves a flag of the same type alone. */
function replacement(row: FlagRow): RowUpdate {
  const replaced = { $mergeObjects: [{ $literal: row }, { _id: { $ifNull: ['$_id', row._id] } }] };
  const isSame = { $eq: ['$type', { $literal: row.type }] };
  return { ...insertion(row), update: [{ $replaceWith: { $cond: [isSame, '$$ROOT', replaced] } }] };
}

async function setFlag(context: Context, type: FlagType, row: FlagRow): Promise<{ row: FlagRow; changed: boolean }> {
  const change = type.group === null ? insertion(row) : replacement(row);
  const before = await writingFlags(context, [subjectInRow('target', row)], () =>
    flags.change(context, change, 'before'),
  );
  if (before?.type === type.name) return { row: before, changed: false };
  const added = before ? { ...row, _id: before._id } : row;
  await updateCountersAndAnnounce(context, [{ added, removed: before }]);
  return { row: added, changed: true };
}

async function clearFlag(context: Context, flagger: Ref, target: Ref, { name }: FlagType): Promise<boolean> {
  const filter = { ...typeAndId('target', target), ...typeAndId('flagger', flagger), type: name };
  const removed = await writingFlags(context, [target], () => flags.remove(context, filter));
  if (removed) await updateCountersAndAnnounce(context, [{ removed }]);
  return removed !== undefined;
}

/** Sets a flag, or returns the one that is set already. */
export async function flag(who: unknown, what: unknown, name: unknown, options?: FlagOptions): Promise<FlagRecord> {
  const [flagger, target] = [readSubject(who, 'flagger'), readSubject(what, 'target')];
  const checked = checkOptions('flag()', options, FLAG_OPTIONS);
  // The target comes first, here and below, because its connection has the model with the counters.
  const context = contextOf([target, flagger], checked);
  const meta = readMeta(checked.meta);
  const type = await requireFlagType(context, name);
  await judgeChange(context, flagger, [target], type);
  assertTargetTakes(flagger, target, type);
  const { row } = await setFlag(context, type, newRow(flagger, target, type, meta));
  return toFlagRecord(row);
}

/** A type that the model no longer allows can still be removed. */
export async function unflag(who: unknown, what: unknown, name: unknown, options?: SessionOptions): Promise<boolean> {
  const [flagger, target] = [readSubject(who, 'flagger'), readSubject(what, 'target')];
  const context = sessionOnlyContext('unflag()', [target, flagger], options);
  await judgeChange(context, flagger, [target]);
  return clearFlag(context, flagger, target, await requireFlagType(context, name));
}

export async function toggleFlag(who: unknown, what: unknown, name: unknown, options?: FlagOptions): Promise<boolean> {
  const checked = checkOptions('toggleFlag()', options, FLAG_OPTIONS);
  readMeta(checked.meta);
  if (await unflag(who, what, name, { session: checked.session })) return false;
  await flag(who, what, name, checked);
  return true;
}

/**
 * Flags a batch of targets with one bulk write. A target that has another type of the same group is then switched on
 * its own, since a bulk write does not say which rows it changed.
 */
async function setBatch(
  context: Context,
  flagger: Ref,
  targets: Ref[],
  type: FlagType,
  meta: unknown,
): Promise<number> {
  const rows = targets.map((target) => newRow(flagger, target, type, meta));
  const insertions = rows.map((added) => ({ ...insertion(added), added }));
  const { inserted } = await writingFlags(context, targets, () => flags.changeEach(context, insertions));
  await updateCountersAndAnnounce(context, inserted);
  let changed = inserted.length;
  if (type.group === null || changed === rows.length) return changed;

  // Look for the targets that have the wanted type, and set all the others. Looking for those with another type would
  // miss one whose flag was removed just after it had blocked the insertion.
  const theirs = { ...typeAndId('flagger', flagger), slot: slotOf(type) };
  const held = await flags.find(context, matchSubjects('target', targets, theirs), { projection: { meta: 0 } });
  const done = [...inserted.map(({ added }) => added), ...held.filter((row) => row.type === type.name)];
  const keys = new Set(done.map((row) => subjectKeyInRow('target', row)));
  for (const row of rows) {
    if (!keys.has(subjectKeyInRow('target', row)) && (await setFlag(context, type, row)).changed) changed++;
  }
  return changed;
}

export async function flagMany(who: unknown, what: unknown, name: unknown, options?: FlagOptions): Promise<number> {
  const [flagger, targets] = [readSubject(who, 'flagger'), readSubjectList(what, 'target')];
  const checked = checkOptions('flagMany()', options, FLAG_OPTIONS);
  const context = contextOf([...targets, flagger], checked);
  const meta = readMeta(checked.meta);
  const type = await requireFlagType(context, name);
  await judgeChange(context, flagger, targets, type);
  for (const target of targets) assertTargetTakes(flagger, target, type);
  let changed = 0;
  for (const batch of batches(distinctSubjects(targets)))
    changed += await setBatch(context, flagger, batch, type, meta);
  return changed;
}

export async function unflagMany(
  who: unknown,
  what: unknown,
  name: unknown,
  options?: SessionOptions,
): Promise<number> {
  const [flagger, targets] = [readSubject(who, 'flagger'), readSubjectList(what, 'target')];
  const context = sessionOnlyContext('unflagMany()', [...targets, flagger], options);
  await judgeChange(context, flagger, targets);
  const theirs = { ...typeAndId('flagger', flagger), type: (await requireFlagType(context, name)).name };
  const models = unique(targets.map(({ model }) => baseModelOf(model)));
  if (!mustReadRemovedFlags(models)) {
    return flags.removeEach(
      context,
      distinctSubjects(targets).map((target) => ({ ...typeAndId('target', target), ...theirs })),
    );
  }
  let changed = 0;
  for (const batch of batches(targets))
    changed += await removeAndReadFlags(context, matchSubjects('target', batch, theirs));
  return changed;
}
