import type { ErrorRequestHandler } from 'express';
import mongoose from 'mongoose';
import { TiesError } from 'mongoose-ties';

function explained(error: unknown): unknown {
  if (error instanceof mongoose.Error.ValidationError) return new TiesError('INVALID_INPUT', error.message);
  const isBadId = error instanceof mongoose.Error.CastError && error.path === '_id';
  if (isBadId || error instanceof mongoose.Error.DocumentNotFoundError)
    return new TiesError('NOT_FOUND', 'There is no such record.');
  if (error instanceof SyntaxError && 'body' in error) return new TiesError('INVALID_JSON', error.message);
  return error;
}

/** Turns the client's mistakes that Mongoose and Express report into errors that `errorHandler()` answers. */
export const explainMistakes: ErrorRequestHandler = (error, _req, _res, next) => {
  next(explained(error));
};
