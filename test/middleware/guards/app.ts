import express, { type ErrorRequestHandler, type Express, type RequestHandler } from 'express';
import request from 'supertest';

/** Sends a request as a user, or as a guest. */
export type Send = (user: unknown, method: 'get' | 'post' | 'put', path: string) => request.Test;

export const ok: RequestHandler = (_, res) => void res.json({ ok: true });

// eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express knows an error handler by its four parameters
const answerError: ErrorRequestHandler = ({ status = 500, code, message, errors, required }, _req, res, _next) => {
  res.status(status).json({ code, message, errors, required });
};

/** An application with these routes, whose errors are answered as JSON. */
export function serve(route: (app: Express) => unknown): Send {
  const users: unknown[] = [];
  const app = express();
  app.use(express.json(), express.urlencoded({ extended: true }), (req, _, next) => {
    Object.assign(req, { user: users[Number(req.get('x-user'))] });
    next();
  });
  route(app);
  app.use(answerError);
  return (user, method, path) => {
    const index = users.push(user) - 1;
    return request(app)[method](path).set('x-user', String(index));
  };
}

/** The status that each of the users gets. */
export function statuses(send: Send, users: unknown[], path: string): Promise<number[]> {
  return Promise.all(users.map(async (user) => (await send(user, 'get', path)).status));
}
