import express, { type Request, type RequestHandler, type Response, type Router } from 'express';
import { refusal } from '../../lib/core/errors';
import type { Ref } from '../../lib/core/subjects/refs';
import { aFunction, type Expectations } from '../../lib/core/validation/expectations';
import { type Registry, registryCache } from '../../lib/ownership/registry/registry';
import { handler } from '../handlers';
import { aConnectionSource, type Caller, callerOf, type ConnectionSource, userIn } from '../request';
import { answerMistakeAsJson } from './answers';

/** What a request asks for, as `authorize` is told. */
export type RouterAction =
  'give' | 'transfer' | 'remove' | 'check' | 'current' | 'list' | 'manageModels' | 'flag' | 'unflag' | 'viewFlags';

/** The validated subjects of a request. Their documents need not exist. */
export interface RouterDetails {
  /** What the router would have answered. */
  allowedByDefault: boolean;
  owner?: Ref;
  ownable?: Ref;
  /** The two owners of a transfer. */
  from?: Ref;
  to?: Ref;
  /** The target of a flag, and the flag's type. */
  target?: Ref;
  type?: string;
}

/** What both REST routers take. */
export interface RouterOptions {
  /** The current user's database by default. */
  connection?: ConnectionSource;
  /** Replaces the default rule for a signed-in user. Only `true` allows. */
  authorize?: (req: Request, action: RouterAction, details: RouterDetails) => boolean | PromiseLike<boolean>;
}

export const ROUTER_OPTIONS: Expectations<RouterOptions> = { connection: aConnectionSource, authorize: aFunction };

/** One request of a signed-in user. */
export interface ApiCall extends Caller {
  req: Request;
  res: Response;
  user: Ref;
  registry: Registry;
  may: (action: RouterAction, details: RouterDetails) => Promise<boolean>;
}

/** Turns a function that gives the answer's body into a handler. */
export type Route = (answer: (call: ApiCall) => Promise<object>, status?: number) => RequestHandler;

export async function assertMay(call: ApiCall, action: RouterAction, details: RouterDetails): Promise<void> {
  if (!(await call.may(action, details))) throw refusal(call.user, { action });
}

export async function hasAnyPermission(
  { context, user, loadGrants }: ApiCall,
  ...permissions: string[]
): Promise<boolean> {
  const held = await loadGrants(context, user);
  return permissions.some((permission) => held.hasPermission(permission));
}

/** A router that is closed to guests, and whose errors are JSON. */
export function apiRouter(
  { connection, authorize }: RouterOptions,
  addRoutes: (router: Router, route: Route) => void,
): Router {
  const route: Route = (answer, status = 200) =>
    handler(async (req, res) => {
      // A guest is refused first, since the application may find the connection through the user.
      const user = await userIn(req);
      if (!user) throw refusal(user);
      const { context, loadGrants } = await callerOf(req, connection, user);
      const may: ApiCall['may'] = async (action, details) => {
        const verdict: unknown = authorize ? await authorize(req, action, details) : details.allowedByDefault;
        return verdict === true;
      };
      const registry = await registryCache.get(context.connection);
      const body = await answer({ req, res, user, context, loadGrants, registry, may });
      res.status(status).json(body);
    });
  const router = express.Router();
  addRoutes(router, route);
  return router.use(answerMistakeAsJson);
}
