// Removes a grant, or gives it an expiry, while someone else is sure to keep that role for good. This is what keeps the
// last administrator, and the last holder of a role with `keepOne`.
//
// If Ada and Bob remove each other at the same moment, each sees that another is left, and both could succeed. These
// steps prevent that with no transaction, lock or rollback:
//
// 1. Stamp the grant with a random token. The grant stays in effect.
// 2. Find another holder with no expiry, the successor, and wipe any stamp from her grant. That cancels any removal of
//    her that is under way.
// 3. End the grant, but only if it still has the token.
//
// Why one always survives: of all removals that succeed, take the one whose step 2 came last. To remove its successor
// would need a new stamp, and so a later step 2, but there is none. A crash leaves at most a stamp, which blocks
// nothing.
import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { mongo } from 'mongoose';
import { type Context, inTransaction } from '../core/db/context';
import { TiesError } from '../core/errors';
import { announce } from '../core/events';
import type { Identity } from '../core/subjects/refs';
import { subjectInRow } from '../core/subjects/row-fields';
import { withoutUndefined } from '../core/validation/check-options';
import type { Filter } from '../core/values';
import { fieldsOfCause, type GrantCause } from './causes';
import { removeGrant } from './removal';
import { filterOfGrant, type GrantRow, grants, toGrantRecord } from './rows';

const ATTEMPTS = 20;
const LONGEST_PAUSE_MS = 50;
const WIPE = { $unset: { ending: true } };

/** Who could take over. */
export interface Successors {
  /** Their grants. */
  filter: Filter;
  /** Whether the holder of such a grant is still there to use it. */
  canAct: (holder: Identity) => Promise<boolean>;
}

/** The grants of those who could take over from one that is to end. */
export async function* successorsOf(
  context: Context,
  { filter, canAct }: Successors,
  leaving: GrantRow,
): AsyncGenerator<Filter> {
  const staying = { expires_at: null, deleting_until: { $not: { $gt: new Date() } } };
  const $match = { ...filter, ...staying, _id: { $ne: leaving._id } };
  for await (const rows of grants.stream(context, [{ $match }], { batchSize: 10 })) {
    for (const row of rows) if (await canAct(subjectInRow('holder', row))) yield { ...filterOfGrant(row), ...staying };
  }
}

/** Step 2. Resolves to whether there is a successor. */
export async function secureSuccessor(context: Context, successors: Successors, leaving: GrantRow): Promise<boolean> {
  // Two transactions conflict only if both change a row, and wiping no stamp changes nothing.
  const update = inTransaction(context) ? { $set: { ending: randomUUID() } } : WIPE;
  for await (const filter of successorsOf(context, successors, leaving))
    if (await grants.change(context, { filter, update }, 'after')) return true;
  return false;
}

/** One grant that is to end. */
export interface Ending {
  context: Context;
  /** Names its holder, its role and its place. If it names an expiry too, no new grant is made. */
  filter: Filter;
  end: Date | 'now';
  cause: GrantCause;
  /** Does step 2 for a grant with no expiry. It gives an error if that grant has to stay. */
  secure: (leaving: GrantRow) => Promise<Error | undefined>;
}

/** How one attempt ended. It is interrupted if another change came in between. */
type Attempt = 'changed' | 'unchanged' | 'interrupted';

async function grantUntil({ context, filter, cause }: Ending, expires_at: Date): Promise<Attempt> {
  const now = new Date();
  const fresh = { _id: new mongo.ObjectId(), expires_at, created_at: now, updated_at: now };
  const $setOnInsert = withoutUndefined({ ...fresh, ...fieldsOfCause(cause) });
  if (await grants.change(context, { filter, update: { $setOnInsert }, upsert: true }, 'before')) return 'interrupted';
  announce(context, 'roleAdded', toGrantRecord({ ...filter, ...$setOnInsert } as GrantRow), null, cause);
  return 'changed';
}

async function endStampedGrant({ context, end, cause }: Ending, filter: Filter, before: GrantRow): Promise<Attempt> {
  if (end === 'now') return (await removeGrant(context, filter, cause)) ? 'changed' : 'interrupted';
  const changes = before.expires_at?.getTime() !== end.getTime();
  const caused = Object.entries<unknown>({ ...fieldsOfCause(cause), ending: undefined }).map(
    ([field, value]) => [field, value === undefined ? '$$REMOVE' : { $literal: value }] as const,
  );
  const update = changes
    ? [{ $set: { expires_at: end, updated_at: new Date(), ...Object.fromEntries(caused) } }]
    : WIPE;
  const after = await grants.change(context, { filter, update }, 'after');
  if (!after) return 'interrupted';
  if (changes)
    announce(
      context,
      after.role === null ? 'permissionAdded' : 'roleAdded',
      toGrantRecord(after),
      toGrantRecord(before),
      cause,
    );
  return changes ? 'changed' : 'unchanged';
}

/** Steps 1 to 3. */
async function tryToEnd(ending: Ending): Promise<Attempt> {
  const { context, filter, end, secure } = ending;
  const stamp = { ending: randomUUID() };
  const row = await grants.change(context, { filter, update: { $set: stamp } }, 'after');
  if (!row) return end === 'now' || 'expires_at' in filter ? 'unchanged' : grantUntil(ending, end);

  // Match the expiry too. If the grant is made permanent meanwhile, another removal may count on it as the successor.
  const stamped = { ...filter, ...stamp, expires_at: row.expires_at };
  const refusal = row.expires_at === null ? await secure(row) : undefined;
  if (!refusal) return endStampedGrant(ending, stamped, row);
  await grants.change(context, { filter: stamped, update: WIPE }, 'after');
  throw refusal;
}

/** Takes a grant away now, or makes it last until a given time. Resolves to whether anything changed. */
export async function endGrant(ending: Ending): Promise<boolean> {
  for (let tries = 0; tries < ATTEMPTS; tries++) {
    const attempt = await tryToEnd(ending);
    if (attempt !== 'interrupted') return attempt === 'changed';
    // Two removals can cancel each other. A random pause keeps them from doing so again.
    await pause(randomInt(LONGEST_PAUSE_MS));
  }
  throw new TiesError('IN_USE', 'Someone else is changing the holders of this role right now. Try again.');
}
