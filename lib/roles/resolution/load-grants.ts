import type { Connection } from 'mongoose';
import { config } from '../../core/config';
import { type Context, inTransaction } from '../../core/db/context';
import { rowsNamingFew } from '../../core/narrowing/distinct-ids';
import { sizes } from '../../core/sizes';
import { distinctSubjects, type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { branchesFor, matchSubjects, typeAndId } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import type { Dictionary, Filter } from '../../core/values';
import { baseRoleOf } from '../guests';
import {
  ADMINISTRATOR,
  AUTHENTICATED,
  granting,
  grants,
  isOwnRole,
  OWN_ROLE_IDS,
  type PermissionRow,
  permissions,
  placedIn,
  roleCache,
  type RoleRow,
  roles,
  SHARED_ROLES,
  toGraph,
  unexpired,
  waysToHold,
} from '../rows';
import { EffectiveGrants, type Loaded } from './effective-grants';
import { GrantsAhead } from './grants-ahead';
import { asHeldBy, GROUP_FIELDS, groupOf, holderKeyOf, holdersFor, type LoadedGrant, OWN_FIELDS } from './groups';
import { loadGraph, membershipRoles, type RoleContents, type RoleGraph } from './inheritance';
import { grantsThatCount, withOwnRoles } from './own-roles';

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

interface FirstGrants {
  /** All of them, or else more than `sizes.fewGrants`. */
  grants: LoadedGrant[];
  /** At least the roles that those reach. */
  graph: RoleGraph<RoleContents>;
  permissionRows?: PermissionRow[];
}

/** A session may see roles that the cache does not, or has to see them as they were. */
function cachedGraph(context: Context): Promise<RoleGraph> | undefined {
  const { roleCacheMs } = config();
  return roleCacheMs > 0 && !context.session ? roleCache.get(context.connection, roleCacheMs) : undefined;
}

/** What a search for the holders of something needs to know of the roles. */
export interface SearchedRoles {
  graph: RoleGraph;
  /** If not, the search need not ask for those of each place. */
  mayHaveOwnRoles: boolean;
}

/** Loads the shared roles, and in the same query any one own role, to tell whether there are such. */
export async function rolesForSearch(context: Context): Promise<SearchedRoles> {
  const cached = cachedGraph(context);
  // A transaction takes no `$unionWith`.
  if (cached || inTransaction(context)) return { graph: await (cached ?? loadGraph(context)), mayHaveOwnRoles: true };
  const $unionWith = { coll: roles.name, pipeline: [{ $match: { _id: OWN_ROLE_IDS } }, { $limit: 1 }] };
  const rows = await roles.aggregate<RoleRow>(context, [{ $match: SHARED_ROLES }, { $unionWith }]);
  const shared = rows.filter(({ _id }) => !isOwnRole(_id));
  return { graph: toGraph(shared), mayHaveOwnRoles: shared.length < rows.length };
}

/** Every shared role, as a check may see them. */
function graphForChecks(context: Context): Promise<RoleGraph> {
  return cachedGraph(context) ?? loadGraph(context);
}

/**
 * Loads the first grants that match, and their roles, in one query. `$facet` yields a row even if there is no grant.
 */
async function loadFirstGrants(
  context: Context,
  filter: Filter,
  baseRole: string,
  fields: Dictionary,
  withNames = false,
): Promise<FirstGrants> {
  const cached = withNames ? undefined : cachedGraph(context);
  // With no projection, which costs the server more than it saves for a few rows.
  if (cached)
    return { graph: await cached, grants: await grants.find(context, filter, { limit: sizes.fewGrants + 1 }) };

  const startWith = { $concatArrays: [[baseRole], '$grants.role'] };
  type Row = { grants: LoadedGrant[]; roles: RoleContents[] } & Partial<
    Record<'named' | 'everyPermission', PermissionRow[]>
  >;
  const [row] = await grants.aggregate<Row>(context, [
    { $match: filter },
    { $limit: sizes.fewGrants + 1 },
    { $facet: { grants: [{ $project: fields }] } },
    { $graphLookup: { from: roles.name, startWith, connectFromField: 'inherits', connectToField: '_id', as: 'roles' } },
    ...(withNames ? namingStages() : []),
  ]);
  const permissionRows = [...(row?.named ?? []), ...(row?.everyPermission ?? [])];
  return { grants: row?.grants ?? [], graph: toGraph(row?.roles ?? []), permissionRows };
}

/** The grants that every check needs of crowded holders: the global ones, the memberships and those of own roles. */
async function loadEssentials(
  context: Context,
  holders: readonly Identity[],
  graph: RoleGraph,
): Promise<LoadedGrant[]> {
  const ways = [placedIn(null), granting('role', OWN_ROLE_IDS), ...waysToHold('role', [], membershipRoles(graph))];
  const $or = ways.flatMap((way) => branchesFor('holder', holders, way));
  const what = "The list of a user's groups";
  return rowsNamingFew(context, grants, { $or, ...unexpired() }, { part: 'scope', projection: GROUP_FIELDS, what });
}

/**
 * Follows the user's memberships, with one query for each level of groups that was not read ahead, and one more for a
 * level that is crowded.
 */
async function loadWithGroups(
  context: Context,
  user: Ref,
  own: FirstGrants,
  ahead: GrantsAhead,
  withNames: boolean,
): Promise<Loaded> {
  const seen = new Map<string, LoadedGrant[]>([[user.key, []]]);
  const loadLevel = async (level: readonly Identity[]): Promise<FirstGrants> =>
    (await ahead.load(level)) ?? loadFirstGrants(context, matchSubjects('holder', level), AUTHENTICATED, GROUP_FIELDS);
  let [loaded, crowded, graph]: [LoadedGrant[], Identity[], RoleGraph<RoleContents>] = [[], [], own.graph];
  let wholeGraph: RoleGraph | undefined;

  for (let level: Identity[] = [user], depth = 0; level.length > 0; depth++) {
    assertWithin('chainDepth', depth, 'This chain of groups');
    const first = depth === 0 ? own : await loadLevel(level);
    let rows = first.grants;
    if (rows.length > sizes.fewGrants) {
      wholeGraph ??= await graphForChecks(context);
      rows = await loadEssentials(context, level, wholeGraph);
      crowded = crowded.concat(level);
    }
    graph = wholeGraph ?? (first.graph === graph ? graph : new Map([...graph, ...first.graph]));
    loaded = loaded.concat(rows);
    for (const grant of rows) seen.get(holderKeyOf(user, grant))?.push(grant);
    const groups = rows.flatMap((grant) => groupOf(graph, grant) ?? []);
    level = distinctSubjects(groups).filter((group) => !seen.has(subjectKey(group)));
    for (const group of level) seen.set(subjectKey(group), []);
    assertWithin('ids', seen.size - 1, "The list of a user's groups");
  }

  ahead.remember(seen, graph, crowded);

  const holders = holdersFor(user, graph, loaded);
  const permissionRows = withNames ? await permissions.find(context, {}) : [];
  return { user, grants: asHeldBy(user, holders, loaded), graph, permissionRows, holders, crowded };
}

/** Loads what a user holds. With a few grants and no group, that is one query. With hinted groups, it is two at once. */
export async function loadEffectiveGrants(
  context: Context,
  user: Ref | null,
  withNames = false,
): Promise<EffectiveGrants> {
  const baseRole = baseRoleOf(user?.model);
  const ahead = new GrantsAhead(context, baseRole, () => cachedGraph(context));
  const hinted = user && !withNames ? await ahead.load([user]) : undefined;
  const own: FirstGrants =
    hinted ?? (await loadFirstGrants(context, typeAndId('holder', user ?? NOBODY), baseRole, OWN_FIELDS, withNames));
  const needsMore = own.grants.length > sizes.fewGrants || own.grants.some((grant) => groupOf(own.graph, grant));
  if (user && !needsMore) ahead.forget(user);
  const loaded =
    user && needsMore
      ? await loadWithGroups(context, user, own, ahead, withNames)
      : { user, permissionRows: [], ...own };
  if (!loaded.grants.some(({ role }) => isOwnRole(role))) return new EffectiveGrants(loaded);
  const graph = await withOwnRoles(
    context,
    loaded.graph,
    loaded.grants.map(({ role }) => role),
  );
  return new EffectiveGrants({ ...loaded, graph, grants: await grantsThatCount(context, graph, loaded.grants) });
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
