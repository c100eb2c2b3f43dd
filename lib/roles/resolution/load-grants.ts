import type { Connection } from 'mongoose';
import { config } from '../../core/config';
import type { Context } from '../../core/db/context';
import type { Ref } from '../../core/subjects/refs';
import { typeAndId } from '../../core/subjects/row-fields';
import type { Dictionary } from '../../core/values';
import { ADMINISTRATOR, ANONYMOUS, AUTHENTICATED, grants, permissions, roleCache, roles, toGraph } from '../rows';
import { EffectiveGrants, type Loaded } from './effective-grants';

/** Stands for a guest. No model has this name, and a filter without a holder would go to every shard. */
const NOBODY = { type: '', id: 0 };

/** Pipeline stages that load the names of the permissions held, and of all permissions for an administrator. */
function namingStages(): Dictionary[] {
  const ofRoles = {
    $reduce: { input: '$roles.permissions', initialValue: [], in: { $concatArrays: ['$$value', '$$this'] } },
  };
  // Every id sorts after '' and before any object. So `_id >= from` matches all permissions or none, by the index.
  const from = { $cond: [{ $in: [ADMINISTRATOR, '$grants.role'] }, '', { $literal: {} }] };
  const pipeline = [{ $match: { $expr: { $gte: ['$_id', '$$from'] } } }];
  return [
    { $set: { named: { $setUnion: [ofRoles, '$grants.permission'] } } },
    { $lookup: { from: permissions.name, localField: 'named', foreignField: '_id', as: 'named' } },
    { $lookup: { from: permissions.name, let: { from }, pipeline, as: 'everyPermission' } },
  ];
}

/**
 * Loads a user's grants and every role that they reach, in one query. `$facet` yields a row even if she has no grant.
 */
export async function loadEffectiveGrants(
  context: Context,
  user: Ref | null,
  withNames = false,
): Promise<EffectiveGrants> {
  const baseRole = user ? AUTHENTICATED : ANONYMOUS;
  const { roleCacheMs } = config();
  // A session may see roles that the cache does not, or has to see them as they were.
  const mayUseCache = roleCacheMs > 0 && !withNames && !context.session;
  if (mayUseCache) {
    const graph = await roleCache.get(context.connection, roleCacheMs);
    // With no projection, which costs the server more than it saves for a few rows.
    const held = user ? await grants.find(context, typeAndId('holder', user)) : [];
    return new EffectiveGrants(baseRole, { grants: held }, graph);
  }
  const fields = { _id: 0, role: 1, permission: 1, scope_type: 1, scope_id: 1, expires_at: 1 };
  const startWith = { $concatArrays: [[baseRole], '$grants.role'] };
  const [loaded] = await grants.aggregate<Loaded>(context, [
    { $match: typeAndId('holder', user ?? NOBODY) },
    { $facet: { grants: [{ $project: fields }] } },
    { $graphLookup: { from: roles.name, startWith, connectFromField: 'inherits', connectToField: '_id', as: 'roles' } },
    ...(withNames ? namingStages() : []),
  ]);
  return new EffectiveGrants(baseRole, loaded ?? { grants: [] }, toGraph(loaded?.roles ?? []));
}

/** Gives a user's effective grants: freshly loaded, or shared within one request. */
export type GrantsLoader = (context: Context, user: Ref | null) => Promise<EffectiveGrants>;

/** A loader that queries once for each user and database. */
export function sharedGrantsLoader(): GrantsLoader {
  const loads = new Map<Connection, Map<string | undefined, Promise<EffectiveGrants>>>();
  return (context, user) => {
    const users = loads.get(context.connection) ?? new Map<string | undefined, Promise<EffectiveGrants>>();
    const load = users.get(user?.key) ?? loadEffectiveGrants(context, user);
    loads.set(context.connection, users.set(user?.key, load));
    return load;
  };
}
