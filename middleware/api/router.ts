import express, {
  type ErrorRequestHandler,
  type Request,
  type RequestHandler,
  type Response,
  type Router,
} from 'express';
import { fieldError, refusal, TiesError } from '../../lib/core/errors';
import type { Page } from '../../lib/core/listings/pages';
import type { FlagRecord, OwnershipRecord } from '../../lib/core/record-types';
import type { Id } from '../../lib/core/subjects/ids';
import { jsonId } from '../../lib/core/subjects/owner-fields';
import type { Ref } from '../../lib/core/subjects/refs';
import { aFunction, type Expectations } from '../../lib/core/validation/check-options';
import { type Registry, registryCache } from '../../lib/ownership/registry/registry';
import { aConnectionSource, type Caller, callerOf, type ConnectionSource, handler, userIn } from '../request';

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

/** A record as an answer shows it: types by their names in the registry, and ids in a form that JSON holds. */
export function recordAsJson({ registry }: ApiCall, record: FlagRecord | OwnershipRecord): object {
  const show = (field: string, value: unknown): unknown => {
    if (value === null) return value;
    if (field.endsWith('_type')) return registry.publicName(value as string);
    return field.endsWith('_id') ? jsonId(value as Id) : value;
  };
  return Object.fromEntries(Object.entries(record).map(([field, value]) => [field, show(field, value)]));
}

export function pageAsJson<Item>({ items, next }: Page<Item>, show: (item: Item) => unknown = (item) => item): object {
  return { data: items.map(show), next };
}

/** Answers the client's mistakes. Any other failure is the application's to log, so it goes on to its error middleware. */
const answerMistake: ErrorRequestHandler = (failure: unknown, _req, res, next) => {
  // Express marks the one that it raises; any other came from the application's own code.
  const isBadPath = failure instanceof URIError && 'status' in failure;
  const error = isBadPath ? fieldError('path', 'The path is not valid percent-encoded text.') : failure;
  if (!(error instanceof TiesError) || error.status >= 500) {
    next(error);
    return;
  }
  const { status, message, code, errors = { request: [message] } } = error;
  res.status(status).json({ message, code, ...(status === 422 && { errors }) });
};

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
  return router.use(answerMistake);
}
