// Compares every document of a mirrored model with its row, for `syncOwners()` and for `doctor`.

import { isDeepStrictEqual } from 'node:util';
import { writeEach } from '../../core/db/bulk';
import { type Context, sessionOnlyContext, type SessionOptions } from '../../core/db/context';
import { driverCollectionOf, readOptions } from '../../core/db/driver';
import { ensureIndexes } from '../../core/db/indexes';
import { readingInBatches } from '../../core/db/retries';
import { TiesError } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { assertOwnName, baseModelOf } from '../../core/mongoose/models';
import { type Identity, refOfRow } from '../../core/subjects/refs';
import { subjectKeyInRow } from '../../core/subjects/row-fields';
import { isDateObject } from '../../core/validation/read-input';
import type { Dictionary, Filter } from '../../core/values';
import { pendingMirror } from '../atomic-updates';
import { MIRRORED } from '../plugin-settings';
import { latestOf, latestRows, type OwnershipRow, ownerships } from '../rows';
import { MIRROR_PATHS, STAMP } from './schema-paths';
import { mirrorOf, updateMirrorsOfThings } from './update';

/** A document whose mirror is wrong, or not yet marked as right. */
export interface MirrorFault {
  thing: Identity;
  document: Dictionary;
  row: OwnershipRow | undefined;
  /** Whether the document itself is wrong. */
  isWrong: boolean;
}

/**
 * Whether a document shows a change that its row has never had, as after the rows were restored from a backup. A row
 * that was read after the document cannot be older than its stamp otherwise.
 */
function isAhead(document: Dictionary, row: OwnershipRow | undefined): boolean {
  const stamp = document[STAMP];
  return stamp !== undefined && !(row && isDateObject(stamp) && stamp <= row.updated_at);
}

function isWrong(document: Dictionary, row: OwnershipRow | undefined): boolean {
  if (isAhead(document, row)) return true;
  if (!row?.is_current) return document.owner_type != null || document.owner_id != null;
  const shown = [document.owner_type, document.owner_id];
  return document[STAMP] === undefined || !isDeepStrictEqual(shown, [row.owner_type, row.owner_id]);
}

/** Finds the faults among a model's documents, a batch at a time. */
export async function* checkMirrors(
  context: Context,
  model: AnyModel,
): AsyncGenerator<{ checked: number; faults: MirrorFault[] }> {
  const collection = await driverCollectionOf(model);
  const options = { ...readOptions(context), projection: Object.fromEntries(MIRROR_PATHS.map((path) => [path, 1])) };
  for await (const documents of readingInBatches(context, (more) => collection.find({}, { ...options, ...more }))) {
    const found = documents.flatMap((document) => {
      const thing = refOfRow(model, document);
      return thing ? [{ thing, document }] : [];
    });
    const rows = await latestRows(
      context,
      found.map(({ thing }) => thing),
    );
    const byThing = new Map(rows.map((row) => [subjectKeyInRow('ownable', row), row]));
    const faults = found.flatMap(({ thing, document }) => {
      const row = byThing.get(thing.key);
      const fault = { thing, document, row, isWrong: isWrong(document, row) };
      return fault.isWrong || (row && row.mirror !== true) ? [fault] : [];
    });
    yield { checked: documents.length, faults };
  }
}

/** Takes the same steps as a change of owner, so lists stay exact meanwhile, and a racing change wins. */
export async function mendMirrors(context: Context, model: AnyModel, faults: readonly MirrorFault[]): Promise<void> {
  const owned = faults.filter(({ row }) => row);
  const marks = owned.map(({ thing, document }) => ({
    filter: latestOf(thing),
    update: [{ $set: { mirror: pendingMirror(document.owner_id) } }],
  }));
  await ownerships.changeEach(context, marks);

  // No row would overwrite these documents.
  const resets = faults
    .filter(({ document, row }) => !row || isAhead(document, row))
    .map(({ thing, document }) => {
      const filter: Filter = { _id: thing.id, [STAMP]: { $eq: document[STAMP] ?? null } };
      return { updateOne: { filter, update: { $set: mirrorOf(undefined), $unset: { [STAMP]: 1 } } } };
    });
  await writeEach(context, await driverCollectionOf(model), resets);
  await updateMirrorsOfThings(
    context,
    owned.map(({ thing }) => thing),
  );
}

export async function syncOwners(given: AnyModel, options?: SessionOptions): Promise<number> {
  assertOwnName(given);
  const model = baseModelOf(given);
  const context = sessionOnlyContext('syncOwners()', [], options, model.db);
  if (!MIRRORED.ofModel(model)) {
    throw new TiesError(
      'INVALID_SETUP',
      `${model.modelName} has no mirror to fill in. Give isOwnable the option { mirror: true }.`,
    );
  }
  await ensureIndexes(model.db);
  let corrected = 0;
  for await (const { faults } of checkMirrors(context, model)) {
    await mendMirrors(context, model, faults);
    corrected += faults.filter((fault) => fault.isWrong).length;
  }
  return corrected;
}
