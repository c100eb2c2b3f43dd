// The little that needs Express itself, or has to know that it runs in Express.

import type express from 'express';
import type { Request, Response } from 'express';
import { TiesError } from '../lib/core/errors';

/** Express is an optional peer, so it is loaded only when a router needs it. */
export function loadExpress(): typeof express {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import would fail as the library loads
    return require('express') as typeof express;
  } catch (cause) {
    throw new TiesError('INVALID_SETUP', 'The routers need Express, which could not be loaded. Install express.', {
      cause,
    });
  }
}

/** @param instead What to use in another framework. */
export function assertInExpress(caller: string, res: Partial<Response>, instead: string): void {
  if (res.app) return;
  throw new TiesError('INVALID_SETUP', `${caller} works only in an Express application. Elsewhere, use ${instead}.`);
}

/** The error for a guard that has to see the request's body, if no parser has read that yet. */
export function unparsedBodyError(caller: string, req: Request): TiesError | undefined {
  const hasBody = req.headers['transfer-encoding'] !== undefined || Number(req.headers['content-length']) > 0;
  if (!hasBody || req.readableEnded || Object.keys((req.body ?? {}) as object).length > 0) return undefined;
  const hint = `${caller} ran before the request's body was parsed. Mount the body parser, such as express.json(), first.`;
  // Any application can parse JSON. Another type may well be one that it does not take.
  return req.is('json')
    ? new TiesError('INVALID_SETUP', hint)
    : new TiesError('UNSUPPORTED_MEDIA_TYPE', 'A body of this type is not taken here.', { hint });
}
