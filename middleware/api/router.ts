import type { Request, RequestHandler, Response, Router } from 'express';
import { refusal } from '../../lib/core/errors';
import { aFunction, type Expectations } from '../../lib/core/validation/expectations';
import { type Registry, registryCache } from '../../lib/ownership/registry/registry';
import type { RouterAction, RouterDetails, RouterRequester } from '../../lib/routers/access';
import { errorHandler } from '../error-handler';
import { loadExpress } from '../express';
import { libraryHandler } from '../handlers';
import { aConnectionSource, type ConnectionSource, requesterOf, userIn } from '../request';
import { answerBadPath } from './answers';

/** Which database a REST router works on, and who may use it. */
export interface RouterOptions {
  /** The current user's database by default. */
  connection?: ConnectionSource;
  /** Replaces the default rule for a signed-in user. Only `true` allows. */
  authorize?: (req: Request, action: RouterAction, details: RouterDetails) => boolean | PromiseLike<boolean>;
}

export const ROUTER_OPTIONS: Expectations<RouterOptions> = { connection: aConnectionSource, authorize: aFunction };

/** One request of a signed-in user. */
export interface ApiCall extends RouterRequester {
  req: Request;
  res: Response;
  registry: Registry;
}

/** Turns a function that gives the answer's body into a handler. */
export type Route = (answer: (call: ApiCall) => Promise<object>, status?: number) => RequestHandler;

/** A router that is closed to guests, and whose errors are JSON. */
export function apiRouter(
  { connection, authorize }: RouterOptions,
  addRoutes: (router: Router, route: Route) => void,
): Router {
  const route: Route = (answer, status = 200) =>
    libraryHandler(async (req, res) => {
      // A guest is refused first, since the application may find the connection through the user.
      const user = await userIn(req);
      if (!user) throw refusal(user);
      const { context, loadGrants } = await requesterOf(req, connection, user);
      const registry = await registryCache.get(context.connection);
      const call = { req, res, user, context, loadGrants, registry };
      const body = await answer({ ...call, authorize: authorize?.bind(undefined, req) });
      res.status(status).json(body);
    });
  const router = loadExpress().Router();
  addRoutes(router, route);
  return router.use(answerBadPath, errorHandler());
}
