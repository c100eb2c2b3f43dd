import type { mongo } from 'mongoose';
import { config } from '../config';
import type { Collections } from '../config-types';
import { TiesError } from '../errors';
import { type Context, inTransaction } from './context';
import { ensureIndexes } from './indexes';
import { isMissingIndex } from './server-errors';

function lacksUniqueIndex(key: keyof Collections, cause: unknown): TiesError {
  return new TiesError(
    'INVALID_SETUP',
    `${config().collections[key]} lacks its unique index, so nothing was written. Run migrate(), or \`mongoose-ties ` +
      'migrate`, as a database user who may create indexes.',
    { cause },
  );
}

/**
 * Sends an upsert that names its collection's unique index as a `hint`. If that index has gone, as after
 * `dropDatabase()`, the server refuses the write and does not store a second like or owner. It is then built again.
 */
export async function withUniqueIndex<Result>(
  context: Context,
  key: keyof Collections,
  upsert: (hint: mongo.Hint | undefined) => Promise<Result>,
): Promise<Result> {
  let prepared = await ensureIndexes(context.connection);
  for (let isRebuilt = false; ; isRebuilt = true) {
    try {
      return await upsert(prepared.uniqueIndexes.get(key));
    } catch (error) {
      if (!isMissingIndex(error)) throw error;
      if (isRebuilt) throw lacksUniqueIndex(key, prepared.refusal ?? error);
      prepared = await ensureIndexes(context.connection, prepared);
      if (!inTransaction(context)) continue;
      if (prepared.refusal) throw lacksUniqueIndex(key, prepared.refusal);
      // The error has aborted the transaction. With this label, `withTransaction()` starts it again.
      (error as mongo.MongoError).addErrorLabel('TransientTransactionError');
      throw error;
    }
  }
}
