import { createHash, randomUUID } from 'node:crypto';
import type { RequestHandler, Response } from 'express';
import { TiesError } from 'mongoose-ties';
import type { Models, Stored } from './models';

/** `res.locals` holds the user, and whatever the route's guard has judged. */
export type With<Locals = object> = Response<unknown, { user: Stored<'User'> } & Locals>;

const hashOf = (token: string): string => createHash('sha256').update(token).digest('hex');

/** Adds a user, and gives the `Authorization` header that signs her in. Only its hash is stored. */
export async function addUser({ User }: Models, name: string): Promise<{ id: string; authorization: string }> {
  const authorization = `Bearer ${randomUUID()}`;
  const { id } = await User.create({ name, tokenHash: hashOf(authorization) });
  return { id, authorization };
}

/** Puts the token's user in `res.locals.user`, and refuses a request that has none. */
export function requireToken({ User }: Models): RequestHandler {
  return async (req, res, next) => {
    res.locals.user = await User.findOne({ tokenHash: hashOf(req.get('authorization') ?? '') });
    if (!res.locals.user) throw new TiesError('UNAUTHENTICATED', 'Send a valid bearer token.');
    next();
  };
}
