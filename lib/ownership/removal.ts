import type { Context } from '../core/db/context';
import { followUp } from '../core/db/steps';
import type { Cleaner } from '../core/deletes/deletion';
import { TiesError } from '../core/errors';
import { hasListener } from '../core/events';
import type { AnyModel } from '../core/mongoose/any-types';
import { childrenOf, findModel } from '../core/mongoose/models';
import { type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { matchSubjects } from '../core/subjects/row-fields';
import { storedAmong } from '../core/subjects/stored-documents';
import { groupBy } from '../core/values';
import { endAll, thingsIn } from './bulk';
import { updateMirrorsNaming } from './mirror/update';
import { OWNER } from './plugin-settings';
import { CURRENT, LATEST, OWNED_NOW, ownerships } from './rows';

function restricts(model: AnyModel): boolean {
  return OWNER.ofModel(model)?.onDelete === 'restrict';
}

/** Keeps the things that still exist. If their model is not loaded here, all are assumed to. */
async function stillStored(context: Context, type: string, things: Identity[]): Promise<Identity[]> {
  const model = findModel(context.connection, type);
  return model ? storedAmong(context, model, things) : things;
}

async function assertDeletable(
  context: Context,
  subjects: Ref[],
  alsoDeleted: (others: Identity[]) => Promise<Set<string>>,
): Promise<void> {
  const owners = subjects.filter(({ model }) => restricts(model));
  const [owner] = owners;
  if (!owner) return;
  for await (const batch of thingsIn(context, matchSubjects('owner', owners, OWNED_NOW))) {
    for (const [type, things] of groupBy(batch, (thing) => thing.type)) {
      const stored = await stillStored(context, type, things);
      const going = type === owner.type ? await alsoDeleted(stored) : undefined;
      if (stored.every((thing) => going?.has(subjectKey(thing)))) continue;
      throw new TiesError(
        'STILL_OWNS',
        `A ${owner.type} that still owns a ${type} cannot be deleted. Transfer or revoke what it owns first.`,
      );
    }
  }
}

export async function removeOwnershipRecords(context: Context, things: readonly Identity[]): Promise<void> {
  if (hasListener('ownershipRevoked')) await endAll(context, matchSubjects('ownable', things, LATEST));
  await ownerships.removeAll(context, matchSubjects('ownable', things));
}

export async function releaseHoldingsOf(context: Context, owners: readonly Identity[]): Promise<void> {
  await endAll(context, matchSubjects('owner', owners, CURRENT));
  await followUp(context, () => updateMirrorsNaming(context, owners));
}

export const ownershipCleaner: Cleaner = {
  mayVeto: (model) => [model, ...childrenOf(model)].some(restricts),
  assertDeletable,
  async cleanUp(context, gone) {
    await releaseHoldingsOf(context, gone);
    await removeOwnershipRecords(context, gone);
  },
};
