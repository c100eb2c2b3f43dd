import type { Request, RequestHandler, Response } from 'express';
import { asLibrary } from '../lib/core/actor';

/** Wraps a thrown value that is no object. `next(undefined)` and `next('route')` would let the request go on. */
export function asError(failure: unknown): object {
  return typeof failure === 'object' && failure !== null ? failure : new Error(`A callback threw ${String(failure)}.`);
}

/** Makes a handler of an async function, and passes its rejection to `next`, which Express 4 does not do itself. */
export function handler(answer: (req: Request, res: Response) => Promise<unknown>): RequestHandler {
  return (req, res, next) => {
    answer(req, res).catch((failure: unknown) => {
      next(asError(failure));
    });
  };
}

/** As {@link handler}, for a route with rules of its own. An actor's policies do not judge its queries. */
export function libraryHandler(answer: (req: Request, res: Response) => Promise<unknown>): RequestHandler {
  return handler((req, res) => asLibrary(() => answer(req, res)));
}

/** A handler that lets the request go on unless the check throws. */
export function guard(check: (req: Request, res: Response) => Promise<void>): RequestHandler {
  return (req, res, next) => {
    check(req, res).then(
      () => {
        next();
      },
      (failure: unknown) => {
        next(asError(failure));
      },
    );
  };
}
