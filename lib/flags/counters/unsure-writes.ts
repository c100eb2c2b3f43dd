// A write that fails in a failover or an outage may have been carried out all the same, and then nobody knows whether
// to count it. So the counters of its targets are set from the flags that are stored: at once or, while the database is
// away, before this process's next write to a flag.

import type { Connection } from 'mongoose';
import { batches } from '../../core/batches';
import { reportFailure } from '../../core/config';
import { type Context, inTransaction, withoutSession } from '../../core/db/context';
import { isUnreachable, leavesOutcomeUnsure } from '../../core/db/server-errors';
import { TiesError } from '../../core/errors';
import { findModel } from '../../core/mongoose/models';
import { shared } from '../../core/shared-state';
import { idsByModel } from '../../core/subjects/load-documents';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import { unique } from '../../core/values';
import { recount } from './recount';
import { countersInCollection } from './schema-paths';

interface Debt {
  /** The targets whose counters may be wrong, by subject key. */
  targets: Map<string, Identity>;
  /** The recount that is under way. Every write waits for it, since it would count a flag that is half set. */
  paying?: Promise<void>;
}

const debts = shared('counters to correct', () => new WeakMap<Connection, Debt>());

async function recountAll(connection: Connection, { targets }: Debt): Promise<void> {
  const context = withoutSession(connection);
  for (const batch of batches([...targets.values()])) {
    for (const [model, ids] of idsByModel(context, batch)) await recount(context, model, { _id: { $in: ids } });
    for (const target of batch) targets.delete(subjectKey(target));
  }
}

function payDebt(connection: Connection): Promise<void> | undefined {
  const debt = debts.get(connection);
  if (!debt?.targets.size) return undefined;
  return (debt.paying ??= recountAll(connection, debt).finally(() => (debt.paying = undefined)));
}

function reportDebt(targets: readonly Identity[], cause: unknown): void {
  const recounts = unique(targets.map(({ type }) => `${type}.recountFlags()`)).join(' and ');
  const message =
    'A flag counter may be wrong, and the database could not be reached to correct it. That is done before the next ' +
    `write to a flag. If this process ends first, run ${recounts}.`;
  reportFailure(new TiesError('NOT_CONNECTED', message, { cause }));
}

/** Runs a write to the flags or the counters of some targets. Its error is thrown, whatever becomes of the recount. */
export async function recountingIfUnsure<Result>(
  context: Context,
  targets: readonly Identity[],
  write: () => Promise<Result>,
): Promise<Result> {
  try {
    return await write();
  } catch (error) {
    if (inTransaction(context) || !leavesOutcomeUnsure(error)) throw error;
    const { connection } = context;
    const counted = targets.filter(({ type }) => {
      const model = findModel(connection, type);
      return model && countersInCollection(model).length > 0;
    });
    if (counted.length === 0) throw error;
    const debt = debts.get(connection) ?? { targets: new Map<string, Identity>() };
    debts.set(connection, debt);
    for (const { type, id } of counted) debt.targets.set(subjectKey({ type, id }), { type, id });
    if (isUnreachable(error)) reportDebt(counted, error);
    else
      await payDebt(connection)?.catch((cause: unknown) => {
        reportDebt(counted, cause);
      });
    throw error;
  }
}

/** Runs a write to the flags of some targets, after any recount that an earlier one has left to do. */
export async function writingFlags<Result>(
  context: Context,
  targets: readonly Identity[],
  write: () => Promise<Result>,
): Promise<Result> {
  // Not in a transaction, whose own uncommitted writes the recount would wait for.
  if (!inTransaction(context)) {
    await payDebt(context.connection)?.catch((error: unknown) => {
      // The write would wait as long again, and fail in the same way.
      if (isUnreachable(error)) throw error;
      reportFailure(error);
    });
  }
  return recountingIfUnsure(context, targets, write);
}
