import { mongo } from 'mongoose';
import { TiesError } from '../errors';
import { isObject } from '../values';
import { type Context, inTransaction } from './context';

const DUPLICATE_KEY = 11000;

const ATTEMPTS = 10;

/** The server's codes for "this member is stopping, or is no longer the primary". */
const FAILOVER_CODES = new Set<unknown>([91, 189, 10107, 11600, 11602, 13435, 13436]);

export function isDuplicateKey(error: unknown): boolean {
  return isObject(error) && error.code === DUPLICATE_KEY;
}

/** A unique index with a collation refuses `'ADA'` beside `'ada'`, which no retry will change. */
function assertNotCollated(error: unknown): void {
  if (!isDuplicateKey(error) || !/ index: \S+ collation: /.test((error as Error).message)) return;
  throw new TiesError(
    'INVALID_SETUP',
    "One of the library's collections has a collation, under which this id equals another. Run `mongoose-ties doctor`.",
    { cause: error },
  );
}

export function isFailover(error: unknown): boolean {
  return error instanceof mongo.MongoNetworkError || (isObject(error) && FAILOVER_CODES.has(error.code));
}

/**
 * Repeats a write after a temporary error. Not in a transaction: the error has aborted it, and its caller must retry.
 */
export async function retrying<Result>(
  context: Context,
  isRetryable: (error: unknown) => boolean,
  write: () => Promise<Result>,
): Promise<Result> {
  const attempts = inTransaction(context) ? 1 : ATTEMPTS;
  for (let attempt = 1; ; attempt++) {
    try {
      return await write();
    } catch (error) {
      assertNotCollated(error);
      if (attempt === attempts || !isRetryable(error)) throw error;
    }
  }
}
