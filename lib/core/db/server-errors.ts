// What the errors of the server and of the driver mean for the library.

import { mongo } from 'mongoose';
import { isObject } from '../values';

const BAD_VALUE = 2;
const MAX_TIME_EXPIRED = 50;
const DUPLICATE_KEY = 11000;
const WRITE_CONCERN_FAILED = 64;

/** MongoDB's code for a user who lacks a right, and the one that Atlas answers with. */
const UNAUTHORIZED = new Set<unknown>([13, 8000]);

/** The codes that the driver calls retryable: a member is unreachable, is stopping or is no longer the primary. */
const RETRYABLE = new Set<unknown>([6, 7, 89, 91, 134, 189, 262, 9001, 10107, 11600, 11602, 13435, 13436]);

/** The server no longer has the cursor, or has killed its plan. */
const CURSOR_GONE = new Set<unknown>([43, 175]);

/** The server's codes for an object, and for the rows of a `$facet`, that are too large, and for too deep a command. */
const TOO_LARGE = new Set<unknown>([10334, 4031700, 15]);

/** The driver's own error. A bulk write wraps it in another. */
function unwrapped(error: unknown): unknown {
  const inner: unknown = error instanceof mongo.MongoBulkWriteError ? error.errorResponse : undefined;
  return inner instanceof mongo.MongoError ? inner : error;
}

/** A read that keeps the stored types of numbers gets its error's code as an `Int32` too. */
function codeOf(error: unknown): unknown {
  const code = isObject(error) ? error.code : undefined;
  return code instanceof mongo.Int32 ? code.value : code;
}

export function isDuplicateKey(error: unknown): boolean {
  return codeOf(error) === DUPLICATE_KEY;
}

export function isUnauthorized(error: unknown): boolean {
  return UNAUTHORIZED.has(codeOf(error));
}

/** Whether a command was refused because the index in its `hint` does not exist. */
export function isMissingIndex(error: unknown): boolean {
  return codeOf(error) === BAD_VALUE && /\bhint\b/i.test((error as Error).message);
}

/** Whether the same command may well succeed in a moment, as after a failover. */
export function isRetryable(wrapped: unknown): boolean {
  const error = unwrapped(wrapped);
  if (!(error instanceof mongo.MongoError)) return false;
  return (
    error instanceof mongo.MongoNetworkError ||
    error.hasErrorLabel('RetryableWriteError') ||
    RETRYABLE.has(codeOf(error))
  );
}

/** Whether the driver has given up waiting for a server. It may have sent the command once before that. */
export function isUnreachable(error: unknown): boolean {
  return unwrapped(error) instanceof mongo.MongoServerSelectionError;
}

/** Whether an open cursor failed because its server has gone or restarted. A cursor cannot move to another. */
export function isCursorLost(error: unknown): boolean {
  return isUnreachable(error) || CURSOR_GONE.has(codeOf(error));
}

/** Whether a write that failed with this error may have been carried out all the same. */
export function leavesOutcomeUnsure(error: unknown): boolean {
  const isTimeout = unwrapped(error) instanceof mongo.MongoOperationTimeoutError;
  return isTimeout || isUnreachable(error) || isRetryable(error) || codeOf(error) === WRITE_CONCERN_FAILED;
}

/**
 * Whether a command, or a row that it made, was past the 16 MB or the depth that MongoDB allows. The driver may notice
 * first.
 */
export function isTooLarge(error: unknown): boolean {
  return TOO_LARGE.has(codeOf(error)) || (error instanceof RangeError && /offset|bounds/.test(error.message));
}

/** Whether the primary has made a write, and only the wait for other members has failed. */
export function isWrittenUnconfirmed(error: unknown): boolean {
  if (error instanceof mongo.MongoBulkWriteError) return error.result.getWriteConcernError() !== undefined;
  return error instanceof mongo.MongoWriteConcernError && !error.result.writeErrors;
}

/** As when the server is to sort by two lists of one document. */
export function isBadValue(error: unknown): boolean {
  return codeOf(error) === BAD_VALUE;
}

export function isOutOfTime(error: unknown): boolean {
  return codeOf(error) === MAX_TIME_EXPIRED;
}
