import { type Context, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import type { AnyModel, AnyQuery } from '../core/mongoose/any-types';
import { storedTypeOf } from '../core/mongoose/models';
import { distinctIds } from '../core/narrowing/distinct-ids';
import { matchRecords, rowsOfRecords } from '../core/narrowing/named-records';
import { narrow } from '../core/narrowing/narrow';
import { matchAll, matchByIds, matchNone, matchOneOf, type Verdict } from '../core/narrowing/verdicts';
import { readUser } from '../core/subjects/read-subjects';
import { distinctSubjects, type Identity, type Ref } from '../core/subjects/refs';
import { subjectInRow } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { isKnownToExist } from './catalogue/common';
import { unknownPermission } from './catalogue/permissions';
import { baseRoleOf } from './guests';
import { readIds } from './names';
import type { RoleCheckOptions } from './resolution/access';
import { loadCircle, loadMatchingGrants, loadMembers, madeIn, type MatchingGrant } from './resolution/holders';
import { membershipRoles, rolesGiving, unknownRole } from './resolution/inheritance';
import { rolesForSearch } from './resolution/load-grants';
import { waysByOwnRoles } from './resolution/own-roles';
import { ADMINISTRATOR, type GrantKind, grants, unexpired, waysToHold } from './rows';

interface Wanted {
  kind: GrantKind;
  ids: string[];
  scope: Ref | null;
}

async function holdersOf(
  context: Context,
  model: AnyModel,
  { kind, ids, scope }: Wanted,
  records: readonly Identity[] | undefined,
): Promise<Verdict> {
  if (ids.length === 0) return false;
  const { graph, mayHaveOwnRoles } = await rolesForSearch(context);
  const sufficient = [...rolesGiving(graph, kind, ids), ...(kind === 'permission' ? [ADMINISTRATOR] : [])];
  if (sufficient.includes(baseRoleOf(model))) return true;
  const $or = madeIn(waysToHold(kind, ids, sufficient), scope ? [scope] : []);
  if (scope && mayHaveOwnRoles) $or.push(...(await waysByOwnRoles(context, kind, ids, [scope])));
  if ($or.length === 0) return false;
  const type = storedTypeOf(model);
  if (membershipRoles(graph).length === 0) {
    const filter = { $or, holder_type: type, ...rowsOfRecords('holder', records), ...unexpired() };
    return matchOneOf('_id', await distinctIds(context, grants, filter, 'holder_id'));
  }

  const circle = records && (await loadCircle(context, graph, records));
  const rows = await loadMatchingGrants(context, $or, circle?.holders);
  const holdersIn = (some: MatchingGrant[]): Identity[] => some.map((row) => subjectInRow('holder', row));
  const passingOn = holdersIn(rows.filter(({ role }) => role !== ADMINISTRATOR));
  const members = (circle?.withMembers ?? (await loadMembers(context, graph, passingOn)))(passingOn).values();
  const all = distinctSubjects([...holdersIn(rows), ...members]).filter((holder) => holder.type === type);
  return matchByIds(all);
}

/** Narrows a query to exactly those for whom `hasRole` or `hasPermission` is true, or to all the others. */
export function narrowByGrant(
  query: AnyQuery,
  held: boolean,
  kind: GrantKind,
  what: unknown,
  options?: RoleCheckOptions & SessionOptions,
): void {
  const caller = `${held ? 'with' : 'without'}${kind === 'role' ? 'Role' : 'Permission'}()`;
  const checked = checkOptions(caller, options, { ...SESSION_OPTIONS, in: anything });
  const wanted = { kind, ids: readIds(kind, what), scope: readUser(checked.in, 'option "in"') };
  narrow(query, [wanted.scope], checked, async (context, model, { records }) => {
    if (!held) await assertAllExist(context, wanted);
    const holders = await holdersOf(context, model, wanted, records);
    return held ? holders : matchAll([matchRecords(records), matchNone(holders)]);
  });
}

/** Nobody holds a mistyped id, so `withoutRole('baned')` would keep the banned. */
async function assertAllExist(context: Context, { kind, ids }: Wanted): Promise<void> {
  for (const id of ids) {
    if (await isKnownToExist(context, kind, id)) continue;
    throw kind === 'role' ? unknownRole(id) : unknownPermission(id, kind);
  }
}
