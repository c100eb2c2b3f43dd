import type { ErrorRequestHandler } from 'express';
import { isClientMistake, TiesError } from '../lib/core/errors';

/**
 * Answers the library's errors below 500 as `{ message, code, errors }`, and passes on every other. Mount it after your
 * routes.
 */
export function errorHandler(): ErrorRequestHandler;
// With four parameters, Express takes this function itself for error middleware if it is mounted by mistake.
export function errorHandler(cause?: unknown, _req?: unknown, _res?: unknown, next?: unknown): ErrorRequestHandler {
  if (next)
    throw new TiesError('INVALID_SETUP', 'errorHandler() was mounted without being called. Add the parentheses.', {
      cause,
    });
  if (cause !== undefined) throw new TiesError('INVALID_SETUP', 'errorHandler() takes no options.');

  return function errorHandler(error: unknown, _req, res, next) {
    if (!isClientMistake(error) || res.headersSent) {
      next(error);
      return;
    }
    const { status, message, code, errors = status === 422 ? { request: [message] } : undefined } = error;
    res.status(status).json({ message, code, errors });
  };
}
