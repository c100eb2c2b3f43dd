import { mongo } from 'mongoose';
import { currentScope } from '../core/actor';
import { batches } from '../core/batches';
import type { Context } from '../core/db/context';
import { followUp, runEach } from '../core/db/steps';
import { invalidInput } from '../core/errors';
import { announce, hasListener } from '../core/events';
import type { AnyModel } from '../core/mongoose/any-types';
import { discriminatorFilterOf, resolveModel, storedTypeOf } from '../core/mongoose/models';
import { readSubject, readSubjectList, readSubjectOption } from '../core/subjects/read-subjects';
import { distinctSubjects, type Identity, Ref, type Subject, subjectKey } from '../core/subjects/refs';
import { matchSubjects, subjectInRow, type TypeAndId, typeAndId } from '../core/subjects/row-fields';
import { storedAmong } from '../core/subjects/stored-documents';
import { thoseWithin } from '../core/subjects/within';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import type { Filter } from '../core/values';
import { endTenureUpdate, NO_CAUSE, NOT_ENDED } from './atomic-updates';
import { archiveWhere, tenuresOf } from './history';
import { judgeChangeOfOwner, type JudgedOwnerOf, wasJudgedAsOwner } from './judged-changes';
import { updateMirrorsOfThings } from './mirror/update';
import { recordingBatch } from './recorded-changes';
import { toOwnershipRecord } from './records';
import { CURRENT, heldBy, LATEST, OWNED_NOW, ownerships } from './rows';
import {
  announceBeginning,
  CHANGE_OPTIONS,
  type ChangeCall,
  changeOfOwner,
  type ChangeOptions,
  checkPair,
  readChangeCall,
} from './write';

/** Limits a transfer of everything to one model or one place, and says who made it and why. */
export interface TransferAllOptions extends ChangeOptions {
  /** Transfers only the things of this model. */
  model?: AnyModel | string;
  /** Transfers only this place and the things within it. */
  within?: Subject;
}

/** How many single writes run at once, which leaves room in the connection pool for the application. */
const CONCURRENT_WRITES = 20;

/**
 * Emits the events of a bulk change. The write does not say which rows it changed, so the tenures are read back by the
 * ids that it gave them.
 */
async function announceBatch(context: Context, things: Identity[], ids: mongo.ObjectId[]): Promise<void> {
  const tenures = await tenuresOf(context, things, { $or: [{ id: { $in: ids } }, { ended_in: { $in: ids } }] });
  const begun = new Map(tenures.map((tenure) => [String(tenure.id), tenure]));
  const replaced = new Map(tenures.map((tenure) => [String(tenure.ended_in), tenure]));
  for (const id of ids.map(String)) {
    const tenure = begun.get(id);
    if (tenure)
      announceBeginning(context, { ...tenure, ...NOT_ENDED, updated_at: tenure.created_at }, replaced.get(id));
  }
}

/**
 * Gives a batch of things with one bulk write, and tells how many changed owner.
 * @param ownerOf The owner that each has to have at that moment.
 */
export async function giveBatch(
  call: ChangeCall,
  owner: Ref,
  things: Identity[],
  ownerOf: JudgedOwnerOf,
): Promise<number> {
  const { context } = call;
  const changes = things.map((thing) => changeOfOwner(call, owner, thing, ownerOf(thing)));
  const { inserted, modified } = await ownerships.changeEach(context, changes);
  await followUp(context, () => updateMirrorsOfThings(context, things));
  await followUp(context, () =>
    hasListener('ownershipAssigned', 'ownershipTransferred')
      ? announceBatch(
          context,
          things,
          changes.map(({ id }) => id),
        )
      : archiveWhere(context, matchSubjects('ownable', things, { ...LATEST, 'outbox.0': { $exists: true } })),
  );
  return inserted.length + modified;
}

export async function giveMany(who: unknown, what: unknown, options?: ChangeOptions): Promise<number> {
  const [owner, things] = [readSubject(who, 'owner'), readSubjectList(what, 'ownable')];
  const call = readChangeCall([owner, ...things], checkOptions('giveMany()', options, CHANGE_OPTIONS));
  for (const thing of things) checkPair(owner, thing);
  const judgedOwnerOf = await judgeChangeOfOwner(call.context, things, owner);
  let changed = 0;
  for (const batch of batches(distinctSubjects(things)))
    changed += await recordingBatch(call, { to: owner }, batch, (some) => giveBatch(call, owner, some, judgedOwnerOf));
  return changed;
}

/** The things in the matching rows, in batches. */
export async function* thingsIn(context: Context, filter: Filter): AsyncGenerator<Identity[]> {
  const pipeline = [{ $match: filter }, { $project: { _id: 0, ownable_type: 1, ownable_id: 1 } }];
  for await (const rows of ownerships.stream<TypeAndId<'ownable'>>(context, pipeline)) {
    yield rows.map((row) => subjectInRow('ownable', row));
  }
}

/** Keeps the things of one model. Rows name only the base model, so for a discriminator the documents are read. */
async function ofModel(context: Context, things: Identity[], model: AnyModel | undefined): Promise<Identity[]> {
  return model?.baseModelName === undefined
    ? things
    : storedAmong(context, model, things, discriminatorFilterOf(model));
}

/** Transfers everything in batches. If `from` owns `to`, that one ownership stays, since nothing can own itself. */
export async function transferAll(from: unknown, to: unknown, options?: TransferAllOptions): Promise<number> {
  const [giver, owner] = [readSubject(from, 'current owner'), readSubject(to, 'new owner')];
  const checked = checkOptions('transferAll()', options, { ...CHANGE_OPTIONS, model: anything, within: anything });
  const within = readSubjectOption(checked, 'within');
  const call = readChangeCall([giver, owner, within], checked);
  const { context } = call;
  if ('model' in checked && checked.model == null) {
    throw invalidInput(
      'The "model" to transfer is empty.',
      'To have transferAll() transfer everything, leave that option out.',
    );
  }
  const model = checked.model === undefined ? undefined : resolveModel(context.connection, checked.model);
  if (giver.key === owner.key) return 0;
  const holdings = { ...typeAndId('owner', giver), ...OWNED_NOW, ...(model && { ownable_type: storedTypeOf(model) }) };
  const hasActor = Boolean(currentScope()?.actors.length);
  const forEachBatch = async (work?: (things: Identity[]) => Promise<void>): Promise<void> => {
    for await (const batch of thingsIn(context, holdings)) {
      let things = (await ofModel(context, batch, model)).filter((thing) => subjectKey(thing) !== owner.key);
      if (within) things = await thoseWithin(context, within, things, (thing) => thing);
      if (hasActor) {
        const refs = things.map(({ type, id }) => new Ref(resolveModel(context.connection, type), id));
        const judgedOwnerOf = await judgeChangeOfOwner(context, refs, owner);
        things = things.filter((thing) => wasJudgedAsOwner(giver, judgedOwnerOf(thing)));
      }
      if (things.length > 0) await work?.(things);
    }
  };
  // An actor is refused before the first batch is written.
  if (hasActor) await forEachBatch();
  let changed = 0;
  await forEachBatch(async (things) => {
    changed += await recordingBatch(call, { from: giver, to: owner }, things, (some) =>
      giveBatch(call, owner, some, () => giver),
    );
  });
  return changed;
}

/**
 * Ends every current ownership that matches. If someone listens, each is ended by a write of its own, which returns the
 * row for the event. Reading back a bulk write could miss a row whose thing was deleted meanwhile.
 */
export async function endAll(context: Context, filter: Filter): Promise<void> {
  const update = endTenureUpdate(new mongo.ObjectId(), NO_CAUSE);
  const current = { $and: [filter, CURRENT] };
  if (!hasListener('ownershipRevoked')) {
    await ownerships.changeAll(context, current, update);
    return;
  }
  for await (const rows of ownerships.stream(context, [{ $match: current }], { batchSize: CONCURRENT_WRITES })) {
    await runEach(context, rows, async (row) => {
      const held = heldBy(subjectInRow('owner', row), subjectInRow('ownable', row));
      const ended = await ownerships.change(context, { filter: held, update }, 'after');
      if (ended) announce(context, 'ownershipRevoked', toOwnershipRecord(ended));
    });
  }
}
