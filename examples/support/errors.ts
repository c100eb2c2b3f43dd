import type { ErrorRequestHandler } from 'express';
import mongoose from 'mongoose';
import { TiesError } from 'mongoose-ties';

function explained(error: unknown): unknown {
  if (error instanceof mongoose.Error.ValidationError) return new TiesError('INVALID_INPUT', error.message);
  if (error instanceof mongoose.Error.DocumentNotFoundError) return new TiesError('NOT_FOUND', 'It was just deleted.');
  if (error instanceof SyntaxError && 'body' in error) return new TiesError('INVALID_JSON', error.message);
  return error;
}

/** Answers a client's mistake in JSON. Any other failure goes on to Express, which logs it. */
export const answerMistakes: ErrorRequestHandler = (failure, _req, res, next) => {
  const error = explained(failure);
  if (error instanceof TiesError && error.status < 500) {
    res.status(error.status).json({ message: error.message, code: error.code, errors: error.errors });
  } else {
    next(error);
  }
};
