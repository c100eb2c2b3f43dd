import type { Request, RequestHandler, Response } from 'express';
import { config } from '../../lib/core/config';
import { TiesError } from '../../lib/core/errors';
import { loadExpress } from '../express';

const JSON_TYPES = ['application/json', 'application/*+json'];

function toBodyError(error: { status?: number }, limit: number): unknown {
  if (error.status === 413) {
    const message = `The body is past the limit "bodyBytes" of ${String(limit)}. Send less.`;
    return new TiesError('BODY_TOO_LARGE', message, { cause: error });
  }
  if (error.status === 415) {
    return new TiesError(
      'UNSUPPORTED_MEDIA_TYPE',
      'The body has a charset or an encoding that is not supported. Send UTF-8.',
      { cause: error },
    );
  }
  return error.status === 400 ? new TiesError('INVALID_JSON', 'The body is not valid JSON.', { cause: error }) : error;
}

/**
 * Refuses a body that is not JSON, even a form that the application has parsed: another site can make a browser send
 * one.
 */
function assertJson(req: Request): void {
  const isEmpty = req.headers['transfer-encoding'] === undefined && Number(req.headers['content-length'] ?? 0) === 0;
  if (req.is(JSON_TYPES) || (isEmpty && (req.method !== 'POST' || req.headers['content-type'] === undefined))) return;
  if (isEmpty && /^application\/json\b/i.test(req.headers['content-type'] ?? '')) return;
  throw new TiesError('UNSUPPORTED_MEDIA_TYPE', 'The body must be JSON, with the Content-Type application/json.');
}

/** The request's JSON body, or `{}` if it has none. */
export async function readBody(req: Request, res: Response): Promise<unknown> {
  assertJson(req);
  const limit = config().limits.bodyBytes;
  const failure = await new Promise<unknown>((resolve) => {
    const parse: RequestHandler = loadExpress().json({ limit, type: JSON_TYPES, strict: false });
    void parse(req, res, resolve);
  });
  if (failure) throw toBodyError(failure, limit);
  return req.body === undefined ? {} : req.body;
}
