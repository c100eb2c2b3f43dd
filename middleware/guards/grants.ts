import type { Request, RequestHandler } from 'express';
import mongoose, { type Connection } from 'mongoose';
import { defaultConnection } from '../../lib/core/config';
import { hasCode, notFound, refusal, TiesError } from '../../lib/core/errors';
import type { PermissionName, RoleName } from '../../lib/core/names';
import { readUser } from '../../lib/core/subjects/read-subjects';
import type { MaybeUser, Ref } from '../../lib/core/subjects/refs';
import { checkOptions, rethrowAsSetupError } from '../../lib/core/validation/check-options';
import { aFunction } from '../../lib/core/validation/expectations';
import { type Ids, readIds } from '../../lib/roles/names';
import { Access } from '../../lib/roles/resolution/access';
import type { GrantKind } from '../../lib/roles/rows';
import { guard } from '../handlers';
import { aConnectionSource, type ConnectionSource, requesterOf, userIn } from '../request';

/** Where {@link requireRole} and {@link requirePermission} look for the user's grants. */
export interface RequireOptions {
  /** Finds the subject, such as a team, whose grants count besides the global ones. */
  in?: (req: Request) => MaybeUser | PromiseLike<MaybeUser>;
  /** Where the roles are. By default the database of `in` or of the user, and Mongoose's default one for a guest. */
  connection?: ConnectionSource;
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
  const ids = rethrowAsSetupError(caller, () => readIds(kind, wanted));
  if (ids.length === 0) throw new TiesError('INVALID_SETUP', `${caller} needs at least one ${kind}.`);
  const { in: findScope, connection } = checkOptions(caller, options, { in: aFunction, connection: aConnectionSource });
  const required = { [`${kind}s`]: ids };
  return guard(async (req) => {
    const user = await userIn(req);
    const scope = await scopeOf(req, user, findScope);
    const source = connection ?? scope?.model.db;
    if (!user && !source && isUnused(defaultConnection())) throw refusal(user, required);
    const { context, loadGrants } = await requesterOf(req, source, user ?? undefined);
    const held = await loadGrants(context, user);
    const access = new Access(context.connection, await held.including(context, scope ? [scope] : []));
    if (!access[kind === 'role' ? 'hasRole' : 'hasPermission'](ids, { in: scope })) throw refusal(user, required);
  });
}

/** Lets a request through if its user has any of the roles. Otherwise passes 401 or 403 to `next`. */
export function requireRole<Text extends string>(roles: Ids<RoleName, Text>, options?: RequireOptions): RequestHandler {
  return requireGrant('requireRole()', 'role', roles, options);
}

/** Lets a request through if its user has any of the permissions. Otherwise passes 401 or 403 to `next`. */
export function requirePermission<Text extends string>(
  permissions: Ids<PermissionName, Text>,
  options?: RequireOptions,
): RequestHandler {
  return requireGrant('requirePermission()', 'permission', permissions, options);
}
