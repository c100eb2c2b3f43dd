import { type Context, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import type { AnyModel, AnyQuery } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import { distinctIds } from '../core/narrowing/distinct-ids';
import { rowsOfRecords } from '../core/narrowing/named-records';
import { narrow } from '../core/narrowing/narrow';
import { matchOneOf, type Verdict } from '../core/narrowing/verdicts';
import { readUser } from '../core/subjects/read-subjects';
import type { Identity, Ref } from '../core/subjects/refs';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { readIds } from './names';
import type { RoleCheckOptions } from './resolution/access';
import { loadGraph, resolveRoles } from './resolution/inheritance';
import { ADMINISTRATOR, AUTHENTICATED, granting, type GrantKind, grants, placedIn, unexpired } from './rows';

async function holdersOf(
  context: Context,
  model: AnyModel,
  kind: GrantKind,
  ids: string[],
  scope: Ref | null,
  records: readonly Identity[] | undefined,
): Promise<Verdict> {
  if (ids.length === 0) return false;
  const graph = await loadGraph(context);
  const sufficient = [...graph.keys()].filter((role) => {
    const effect = resolveRoles(graph, [role])[`${kind}s`];
    return ids.some((id) => effect.has(id)) || (kind === 'permission' && role === ADMINISTRATOR);
  });
  if (sufficient.includes(AUTHENTICATED)) return true;
  const ways = [
    granting('role', { $in: sufficient }),
    ...(kind === 'permission' ? [granting(kind, { $in: ids })] : []),
  ];
  const places = scope ? [null, scope] : [null];
  const $or = ways.flatMap((way) => places.map((place) => ({ ...way, ...placedIn(place) })));
  return matchOneOf(
    '_id',
    await distinctIds(
      context,
      grants,
      { $or, holder_type: storedTypeOf(model), ...rowsOfRecords('holder', records), ...unexpired() },
      'holder_id',
    ),
  );
}

/** Narrows a query to exactly those for whom `hasRole` or `hasPermission` is true. */
export function narrowByGrant(
  query: AnyQuery,
  kind: GrantKind,
  what: unknown,
  options?: RoleCheckOptions & SessionOptions,
): void {
  const checked = checkOptions(kind === 'role' ? 'withRole()' : 'withPermission()', options, {
    ...SESSION_OPTIONS,
    in: anything,
  });
  const ids = readIds(kind, what);
  const scope = readUser(checked.in, 'option "in"');
  narrow(query, [scope], checked, (context, model, { records }) =>
    holdersOf(context, model, kind, ids, scope, records),
  );
}
