import type { Request, RequestHandler } from 'express';
import mongoose, { type Connection } from 'mongoose';
import type { Context } from '../../lib/core/db/context';
import { hasCode, notFound, refusal, TiesError } from '../../lib/core/errors';
import type { AnyDocument, AnyModel } from '../../lib/core/mongoose/internals';
import { assertModel } from '../../lib/core/mongoose/models';
import { loadById } from '../../lib/core/subjects/load-documents';
import { type MaybeUser, readSubject, readUser, type Ref } from '../../lib/core/subjects/refs';
import {
  aBoolean,
  aFunction,
  aName,
  blamingSetup,
  checkOptions,
  eitherOf,
  oneOf,
} from '../../lib/core/validation/check-options';
import { isOwner } from '../../lib/ownership/read';
import { assertAllowed } from '../../lib/policies/decide';
import { ruleFor } from '../../lib/policies/policy';
import { MODEL_ACTIONS } from '../../lib/policies/standard';
import { type Ids, readIds } from '../../lib/roles/names';
import { Access } from '../../lib/roles/resolution/access';
import type { GrantKind } from '../../lib/roles/rows';
import { aConnectionSource, callerOf, type ConnectionSource, guard, userIn } from '../request';

/** What {@link requireRole} and {@link requirePermission} take. */
export interface RequireOptions {
  /** Finds the subject, such as a team, whose grants count besides the global ones. */
  in?: (req: Request) => MaybeUser | PromiseLike<MaybeUser>;
  /** Where the roles are. By default the database of `in` or of the user, and Mongoose's default one for a guest. */
  connection?: ConnectionSource;
}

/** What {@link requireOwner} takes. */
export interface RequireOwnerOptions {
  /** The route parameter that holds the id. `id` by default. */
  param?: string;
  /** Also accepts the owner's owner, and so on. */
  chain?: boolean;
}

/** What {@link authorize} takes. */
export interface AuthorizeOptions {
  /** The route parameter that holds the id, `id` by default. `false` judges the model. */
  param?: string | false;
}

async function scopeOf(req: Request, user: Ref | null, findScope: RequireOptions['in']): Promise<Ref | null> {
  try {
    return readUser(await findScope?.(req), 'option "in"');
  } catch (error) {
    // The function read a field of a guest, who has no grant in any place.
    if (!user && error instanceof TypeError) return null;
    throw hasCode(error, 'INVALID_ID') || error instanceof mongoose.Error.CastError ? notFound('document') : error;
  }
}

/** True of the default connection in an application that has only connections of its own. */
function isUnused({ db, readyState }: Connection): boolean {
  return !db && readyState !== mongoose.ConnectionStates.connecting;
}

function requireGrant(caller: string, kind: GrantKind, wanted: Ids, options?: RequireOptions): RequestHandler {
  const ids = blamingSetup(caller, () => readIds(kind, wanted));
  if (ids.length === 0) throw new TiesError('INVALID_SETUP', `${caller} needs at least one ${kind}.`);
  const { in: findScope, connection } = checkOptions(caller, options, { in: aFunction, connection: aConnectionSource });
  const required = { [`${kind}s`]: ids };
  return guard(async (req) => {
    const user = await userIn(req);
    const scope = await scopeOf(req, user, findScope);
    const source = connection ?? scope?.model.db;
    if (!user && !source && isUnused(mongoose.connection)) throw refusal(user, required);
    const { context, loadGrants } = await callerOf(req, source, user ?? undefined);
    const access = new Access(context.connection, await loadGrants(context, user));
    if (!access[kind === 'role' ? 'hasRole' : 'hasPermission'](ids, { in: scope })) throw refusal(user, required);
  });
}

/** Lets a request through if its user has any of the roles. Otherwise passes 401 or 403 to `next`. */
export function requireRole(roles: Ids, options?: RequireOptions): RequestHandler {
  return requireGrant('requireRole()', 'role', roles, options);
}

/** Lets a request through if its user has any of the permissions. Otherwise passes 401 or 403 to `next`. */
export function requirePermission(permissions: Ids, options?: RequireOptions): RequestHandler {
  return requireGrant('requirePermission()', 'permission', permissions, options);
}

/** `BlogPost`, `blog_post` and `APIKey` give `blogPost`, `blogPost` and `apiKey`. */
function localNameOf({ modelName }: AnyModel): string {
  return modelName
    .replace(/^\p{Lu}+(?!\p{Ll})|^\p{Lu}/u, (start) => start.toLowerCase())
    .replace(/[\s_-]+(.)/gu, (_, letter: string) => letter.toUpperCase());
}

async function boundDocument(
  caller: string,
  context: Context,
  model: AnyModel,
  req: Request,
  param: string,
): Promise<AnyDocument> {
  const id = req.params[param];
  if (id === undefined) {
    throw new TiesError(
      'INVALID_SETUP',
      `${caller} is on a route with no ":${param}". Name the parameter with the option "param".`,
    );
  }
  const document = await loadById(context, model, id);
  if (!document) throw notFound(model.modelName);
  return document;
}

/** Lets the owner of the route's document through, and puts it in `res.locals` under the model's camelCase name. */
export function requireOwner(model: AnyModel, options?: RequireOwnerOptions): RequestHandler {
  assertModel(model, 'requireOwner()');
  const { param = 'id', chain } = checkOptions('requireOwner()', options, { param: aName, chain: aBoolean });
  return guard(async (req, res) => {
    const { user, context } = await callerOf(req, model.db);
    if (!user) throw refusal(user);
    const document = await boundDocument('requireOwner()', context, model, req, param);
    if (!(await isOwner(user, document, { chain }))) throw refusal(user);
    res.locals[localNameOf(model)] = document;
  });
}

/**
 * Lets a request through if the model's policy allows the action on the route's document, which it puts in `res.locals`
 * under the model's camelCase name. An action that concerns no one record, such as `create`, is judged on the model.
 */
export function authorize(action: string, model: AnyModel, options?: AuthorizeOptions): RequestHandler {
  assertModel(model, 'authorize()');
  const { param = 'id' } = checkOptions('authorize()', options, { param: eitherOf(aName, oneOf(false)) });
  ruleFor(model, action);
  return guard(async (req, res) => {
    const caller = await callerOf(req, model.db);
    if (param === false || MODEL_ACTIONS.includes(action)) return assertAllowed(caller, action, model);
    const document = await boundDocument('authorize()', caller.context, model, req, param);
    await assertAllowed(caller, action, readSubject(document, 'record'));
    res.locals[localNameOf(model)] = document;
  });
}
