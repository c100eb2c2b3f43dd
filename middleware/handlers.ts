import type { Request, RequestHandler, Response } from 'express';

/** `next` takes nothing, and `'route'`, as leave to go on, so a failure must always be an error. */
export function asError(failure: unknown): object {
  return typeof failure === 'object' && failure !== null ? failure : new Error(`A callback threw ${String(failure)}.`);
}

/** A handler that answers the request. Express 4 would not notice its rejection. */
export function handler(answer: (req: Request, res: Response) => Promise<unknown>): RequestHandler {
  return (req, res, next) => {
    answer(req, res).catch((failure: unknown) => {
      next(asError(failure));
    });
  };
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
