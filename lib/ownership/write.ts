import { mongo } from 'mongoose';
import { actorsFor } from '../core/actor';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { limitingRounds } from '../core/db/retries';
import { followUp } from '../core/db/steps';
import type { RowUpdate } from '../core/db/table';
import { TiesError } from '../core/errors';
import { announce } from '../core/events';
import type { OwnershipRecord } from '../core/record-types';
import { readSubject, readUser } from '../core/subjects/read-subjects';
import type { Identity, MaybeUser, Ref } from '../core/subjects/refs';
import { subjectKeyInRow } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { aBoolean, anything, type Expectations } from '../core/validation/expectations';
import { type Meta, readMeta } from '../core/validation/read-meta';
import { isList } from '../core/values';
import { warnOnce } from '../core/warnings';
import { beginTenureUpdate, type Cause, endTenureUpdate, eraseTenureUpdate } from './atomic-updates';
import { archiveIfPossible, archiveOutboxes } from './history';
import { judgeChangeOfOwner, wasJudgedAsOwner } from './judged-changes';
import { mirroredModelOf } from './mirror/schema-paths';
import { showOnDocument, updateMirrors } from './mirror/update';
import { OWNABLE, OWNER } from './plugin-settings';
import { recordingChange } from './recorded-changes';
import { toOwnershipRecord } from './records';
import { heldBy, LATEST, latestOf, type OwnershipRow, ownerships, type Tenure } from './rows';

/** Who changed an ownership, and why. Both are kept on the record that begins and on the one that ends. */
export interface ChangeOptions extends SessionOptions {
  /** Who made the change. */
  by?: MaybeUser;
  /** The application's own data, such as the reason. */
  meta?: Meta;
}

/** Whether giving a thing may take it from its present owner, and who gives it and why. */
export interface GiveOptions extends ChangeOptions {
  /** Refuses with `ALREADY_OWNED` where it would replace another owner. */
  ifUnowned?: boolean;
}

export const CHANGE_OPTIONS: Expectations<ChangeOptions> = { ...SESSION_OPTIONS, by: anything, meta: anything };

export interface ChangeCall {
  context: Context;
  cause: Cause;
}

/** The record after a call, and whether that call began it. */
interface Outcome {
  record: OwnershipRecord;
  changed: boolean;
}

const hasChanged = (outcome?: Outcome): boolean => outcome?.changed ?? false;

export function readChangeCall(subjects: readonly (Ref | undefined)[], options: ChangeOptions): ChangeCall {
  const named = readUser(options.by, 'option "by"');
  const actor = actorsFor('A change of ownership').at(-1);
  const by = actor ? actor.user : named;
  return { context: contextOf([...subjects, named], options), cause: { by, meta: readMeta(options.meta) } };
}

function pluginsFit(owner: Ref, thing: Ref): boolean {
  return OWNER.ofModel(owner.model) !== undefined && OWNABLE.ofModel(thing.model) !== undefined;
}

/**
 * Refuses to give a thing to itself. Any document may own any other, so a pair that looks swapped is only warned of.
 */
export function checkPair(owner: Ref, thing: Ref): void {
  if (owner.key === thing.key) throw new TiesError('INVALID_INPUT', `A ${thing.type} cannot be given to itself.`);
  if (pluginsFit(owner, thing) || !pluginsFit(thing, owner)) return;
  warnOnce(
    thing.model.schema,
    `A ${thing.type} is being given to a ${owner.type}, but their plugins fit only the other way round. Are the ` +
      `arguments swapped? If not, give ${owner.type} hasOwnables and ${thing.type} isOwnable.`,
  );
}

export function announceBeginning(context: Context, tenure: Tenure, replaced: Tenure | undefined): void {
  if (tenure.action === 'assigned') announce(context, 'ownershipAssigned', toOwnershipRecord(tenure));
  else announce(context, 'ownershipTransferred', toOwnershipRecord(tenure), replaced && toOwnershipRecord(replaced));
}

export function isMirrored(context: Context, { type }: Identity): boolean {
  return mirroredModelOf(context, type) !== undefined;
}

/**
 * The steps after a change of owner. If one fails the change still holds, and reads make up for what is left undone.
 */
async function followChange(context: Context, thing: Ref, row: OwnershipRow): Promise<void> {
  showOnDocument(context, thing, row);
  if (isList(row.mirror)) await followUp(context, () => updateMirrors(context, [row]));
  await archiveIfPossible(context, row);
}

async function beginTenure(
  context: Context,
  thing: Ref,
  { id, ...change }: ReturnType<typeof changeOfOwner>,
): Promise<Outcome | undefined> {
  const row = await ownerships.change(context, change, 'after');
  if (!row) return undefined;
  await followChange(context, thing, row);
  const changed = row.id.equals(id);
  if (changed) announceBeginning(context, row, row.outbox?.at(-1));
  return { record: toOwnershipRecord(row), changed };
}

/**
 * The write that makes `owner` the owner of a thing.
 * @param from The owner that it has to have at that moment, `null` for none, or `undefined` for any.
 */
export function changeOfOwner(
  { context, cause }: ChangeCall,
  owner: Ref,
  thing: Identity,
  from?: Identity | null,
): RowUpdate & { id: mongo.ObjectId } {
  const id = new mongo.ObjectId();
  const settings = { isMirrored: isMirrored(context, thing), ifUnowned: from === null };
  const update = beginTenureUpdate(id, owner, thing, cause, settings);
  return from ? { id, update, filter: heldBy(from, thing) } : { id, update, filter: latestOf(thing), upsert: true };
}

/** Gives a thing away, and judges nothing. */
export async function giveUnjudged(call: ChangeCall, owner: Ref, thing: Ref, from?: Identity | null): Promise<Outcome> {
  checkPair(owner, thing);
  const outcome = await beginTenure(call.context, thing, changeOfOwner(call, owner, thing, from));
  if (outcome && subjectKeyInRow('owner', outcome.record) === owner.key) return outcome;
  throw from
    ? new TiesError('NOT_OWNER', `This ${thing.type} has just changed its owner. Nothing was changed.`)
    : new TiesError('ALREADY_OWNED', `This ${thing.type} has an owner already.`);
}

export async function give(who: unknown, what: unknown, options?: GiveOptions, caller = 'give()'): Promise<Outcome> {
  const [owner, thing] = [readSubject(who, 'owner'), readSubject(what, 'ownable')];
  const checked = checkOptions(caller, options, { ...CHANGE_OPTIONS, ifUnowned: aBoolean });
  const call = readChangeCall([owner, thing], checked);
  const judgedOwnerOf = await judgeChangeOfOwner(call.context, [thing], owner);
  const from = checked.ifUnowned ? null : judgedOwnerOf(thing);
  return recordingChange(call, { thing, from, to: owner }, () => giveUnjudged(call, owner, thing, from), hasChanged);
}

/** The record, or `undefined` unless `from` owns the thing at the moment of the write. */
export async function tryTransfer(
  from: unknown,
  to: unknown,
  what: unknown,
  options?: ChangeOptions,
  caller = 'transfer()',
): Promise<OwnershipRecord | undefined> {
  const [giver, owner, thing] = [
    readSubject(from, 'current owner'),
    readSubject(to, 'new owner'),
    readSubject(what, 'ownable'),
  ];
  const call = readChangeCall([giver, owner, thing], checkOptions(caller, options, CHANGE_OPTIONS));
  checkPair(owner, thing);
  const judgedOwnerOf = await judgeChangeOfOwner(call.context, [thing], owner);
  if (!wasJudgedAsOwner(giver, judgedOwnerOf(thing))) return undefined;
  const begin = (): Promise<Outcome | undefined> =>
    beginTenure(call.context, thing, changeOfOwner(call, owner, thing, giver));
  return (await recordingChange(call, { thing, from: giver, to: owner }, begin, hasChanged))?.record;
}

export async function transfer(
  from: unknown,
  to: unknown,
  what: unknown,
  options?: ChangeOptions,
): Promise<OwnershipRecord> {
  const record = await tryTransfer(from, to, what, options);
  if (!record) throw new TiesError('NOT_OWNER', 'Only the current owner can transfer it. Nothing was changed.');
  return record;
}

async function endTenure(owner: Ref | undefined, thing: Ref, options: ChangeOptions): Promise<boolean> {
  const { context, cause } = readChangeCall([owner, thing], options);
  const judged = (await judgeChangeOfOwner(context, [thing]))(thing);
  if (judged === null || (owner && !wasJudgedAsOwner(owner, judged))) return false;
  const update = endTenureUpdate(new mongo.ObjectId(), cause);
  const from = owner ?? judged;
  const end = (): Promise<OwnershipRow | undefined> =>
    ownerships.change(context, { filter: heldBy(from, thing), update }, 'after');
  const row = await recordingChange({ context, cause }, { thing, from }, end, Boolean);
  if (!row) return false;
  await followChange(context, thing, row);
  announce(context, 'ownershipRevoked', toOwnershipRecord(row));
  return true;
}

export async function removeOwnership(what: unknown, options?: ChangeOptions, caller = 'remove()'): Promise<boolean> {
  return endTenure(undefined, readSubject(what, 'ownable'), checkOptions(caller, options, CHANGE_OPTIONS));
}

export async function revokeOwnership(
  who: unknown,
  what: unknown,
  options?: ChangeOptions,
  caller = 'revoke()',
): Promise<boolean> {
  return endTenure(
    readSubject(who, 'owner'),
    readSubject(what, 'ownable'),
    checkOptions(caller, options, CHANGE_OPTIONS),
  );
}

/** Takes a tenure out of the database, and gives the row that had it. */
async function eraseTenure(context: Context, owner: Ref, thing: Ref): Promise<OwnershipRow | undefined> {
  const filter = heldBy(owner, thing);
  const beforeNextRound = limitingRounds('erase the ownership');
  for (;;) {
    // Delete the row only if its outbox is empty, or earlier tenures would be lost with it.
    const deleted = await ownerships.remove(context, {
      ...filter,
      'outbox.0': { $exists: false },
      mirror: { $exists: false },
    });
    if (deleted) return deleted;
    // Read the row with a write that changes nothing. It waits for a majority, which makes the row safe to archive.
    const row = await ownerships.change(context, { filter, update: { $set: LATEST } }, 'after');
    if (!row) return undefined;
    if (!row.mirror) {
      await archiveOutboxes(context, [row]);
    } else {
      const erasure = { filter: { ...filter, id: row.id }, update: eraseTenureUpdate() };
      const rest = await ownerships.change(context, erasure, 'after');
      if (rest) {
        await followChange(context, thing, rest);
        return row;
      }
    }
    await beforeNextRound(row.id);
  }
}

/** Ends an ownership and leaves no record of it. */
export async function eraseOwnership(who: unknown, what: unknown, options?: ChangeOptions): Promise<boolean> {
  const [owner, thing] = [readSubject(who, 'owner'), readSubject(what, 'ownable')];
  const { context, cause } = readChangeCall(
    [owner, thing],
    checkOptions('takeOwnershipFrom()', options, CHANGE_OPTIONS),
  );
  if (!wasJudgedAsOwner(owner, (await judgeChangeOfOwner(context, [thing]))(thing))) return false;
  const erased = await recordingChange(
    { context, cause },
    { thing, from: owner },
    () => eraseTenure(context, owner, thing),
    Boolean,
  );
  if (!erased) return false;
  const now = new Date(Math.max(Date.now(), erased.updated_at.getTime() + 1));
  const by = { ended_by_type: cause.by?.type ?? null, ended_by_id: cause.by?.id ?? null };
  const ended = { is_current: false, updated_at: now, ended_at: now, ...by, ended_meta: cause.meta };
  announce(context, 'ownershipRevoked', toOwnershipRecord({ ...erased, ...ended }));
  return true;
}
