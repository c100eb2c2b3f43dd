// `Role.create()` and the other calls that change the catalogue. Under an actor, a place's own role is judged by that
// place's policy, and anything else as on the admin pages.

import { isDeepStrictEqual } from 'node:util';
import type { Connection } from 'mongoose';
import { originOfCall, recorded } from '../activity/record';
import { type Change, named } from '../activity/rows';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { TiesError } from '../core/errors';
import type { PermissionRecord } from '../core/record-types';
import { readUser } from '../core/subjects/read-subjects';
import type { MaybeUser, Ref } from '../core/subjects/refs';
import { checkOptions, withoutUndefined } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { describeValue } from '../core/values';
import { deleteWithUses } from '../roles/catalogue/common';
import { createPermission, unknownPermission, updatePermission } from '../roles/catalogue/permissions';
import { addedBy, changeRole, createRole, findRole, type RoleChange } from '../roles/catalogue/roles';
import type { GrantCause } from '../roles/causes';
import { unknownRole } from '../roles/resolution/inheritance';
import {
  BUILT_IN,
  type GrantKind,
  isOwnRole,
  type PermissionRow,
  permissions,
  placeOfRole,
  ROLE_LIST,
  type RoleRow,
  roles,
} from '../roles/rows';
import { assertNameIsFree, objectionToDeleteItem } from './catalogue';
import { asGranters, causeFor, type Granter } from './granter';
import { assertNoObjection } from './objections';
import { assertNoneRestricts } from './restrictions';
import { objectionToEditRole, type RoleEdit } from './role-edits';

/** Who makes a change to a role or a permission. */
export interface CatalogueOptions extends SessionOptions {
  /** Under `asSystem`, this gives the change an entry in the activity. An actor is always named herself. */
  by?: MaybeUser;
}

export const CATALOGUE_OPTIONS = { ...SESSION_OPTIONS, by: anything };

export interface CatalogueCall {
  /** As in `Role.create()`. */
  name: string;
  context: Context;
  by: Ref | undefined;
}

/** @param place The place of an own role, whose connection then counts. */
export function readCatalogueCall(
  name: string,
  connection: () => Connection,
  options?: CatalogueOptions,
  place?: Ref,
): CatalogueCall {
  const checked = checkOptions(name, options, CATALOGUE_OPTIONS);
  const by = readUser(checked.by, 'option "by"') ?? undefined;
  return { name, by, context: contextOf([place, by], checked, place ? undefined : connection()) };
}

/** One change, once it has been read. */
interface Wanted<Result> {
  entry: Change;
  judge: (granter: Granter) => Promise<void>;
  make: (cause: GrantCause) => Promise<Result>;
}

/**
 * @param unwatched Makes the change where nothing is judged or recorded, with no read for that.
 * @param read Is told whether there is an actor.
 */
function changing<Result>(
  { name, context, by }: CatalogueCall,
  unwatched: (cause: GrantCause) => Promise<Result>,
  read: (isJudged: boolean) => Promise<Wanted<Result>> | Wanted<Result>,
): Promise<Result> {
  return asGranters(name, context, async (granters) => {
    const cause = causeFor(granters, withoutUndefined({ by }));
    const origin = originOfCall(context, cause.by);
    const wanted = origin || granters.length > 0 ? await read(granters.length > 0) : undefined;
    if (!wanted) return unwatched(cause);
    for (const granter of granters) {
      granter.assertWithinLimits(wanted.entry.place ?? null);
      await wanted.judge(granter);
    }
    return origin && changesAnything(wanted.entry)
      ? recorded(origin, wanted.entry, () => wanted.make(cause))
      : wanted.make(cause);
  });
}

function changesAnything({ action, added = [], removed = [], settings }: Change): boolean {
  return action !== 'edited' || added.length + removed.length > 0 || settings !== undefined;
}

/** The rows of some ids. One that does not exist is known by its id, and refused as it is written. */
async function rowsOf(context: Context, kind: GrantKind, ids: readonly string[]): Promise<PermissionRow[]> {
  const rows =
    ids.length === 0 ? [] : await (kind === 'role' ? roles : permissions).find(context, { _id: { $in: ids } });
  return ids.map((_id) => rows.find((row) => row._id === _id) ?? { _id, name: _id });
}

/** What a change would add to each list of a role as it is now, and take from it. */
async function editsOf(context: Context, role: RoleRow, change: RoleChange): Promise<RoleEdit[]> {
  const edits: RoleEdit[] = [];
  for (const kind of ['permission', 'role'] as const) {
    const [present, list = {}] = [role[ROLE_LIST[kind]], change[ROLE_LIST[kind]]];
    const isGoing = (id: string): boolean =>
      list.remove?.includes(id) ?? (list.set !== undefined && !list.set.includes(id));
    const add = await rowsOf(
      context,
      kind,
      addedBy(list).filter((id) => !present.includes(id)),
    );
    const remove = await rowsOf(context, kind, present.filter(isGoing));
    if (add.length + remove.length > 0) edits.push({ role, kind, add, remove });
  }
  return edits;
}

/** The names of the settings that a change would give another value. */
function settingsChangedBy(role: RoleRow, { membership, places, keep_one }: RoleChange): string[] {
  const differs = (wanted: unknown, present: unknown): boolean =>
    wanted !== undefined && !isDeepStrictEqual(wanted === false ? null : wanted, present ?? null);
  const all = {
    membership: differs(membership, role.membership),
    places: differs(places, role.places),
    keepOne: differs(keep_one, role.keep_one),
  };
  return Object.entries(all).flatMap(([setting, isChanged]) => (isChanged ? setting : []));
}

function entryOfRole(
  action: Change['action'],
  role: RoleRow,
  edits: readonly RoleEdit[],
  settings: string[] = [],
): Change {
  const [added, removed] = (['add', 'remove'] as const).map((side) =>
    edits.flatMap((edit) => edit[side].map((row) => named(edit.kind, row))),
  );
  const lists = edits.length > 0 && { added, removed };
  return {
    action,
    item: named('role', role),
    place: placeOfRole(role) ?? undefined,
    ...lists,
    ...(settings.length > 0 && { settings }),
  };
}

/** @param name The name that it is to get, if that is new. */
async function judgeRole(
  granter: Granter,
  role: RoleRow,
  edits: readonly RoleEdit[],
  settings: readonly string[],
  name?: string,
): Promise<void> {
  if (placeOfRole(role)) {
    const added = edits.flatMap(({ add }) => add.map(({ _id }) => _id));
    assertNoObjection(await granter.objectionToManage(role, added, null, 'now'));
    if (added.length > 0) assertNoObjection(granter.objectionToAddTo(role));
    return;
  }
  const user = await granter.onPages('roles');
  const { authority } = user;
  if (authority.graph.has(role._id)) assertNoObjection(authority.objectionToEdit('role', role));
  for (const edit of edits) assertNoObjection(objectionToEditRole(authority, edit));
  if (settings.length > 0) assertNoObjection(authority.objectionToChangeSettings());
  if (name !== undefined) await assertNameIsFree(user, 'role', name, authority.graph.get(role._id));
}

export function createRoleFor(call: CatalogueCall, row: RoleRow): Promise<RoleRow> {
  const { context } = call;
  if (placeOfRole(row)) assertNoneRestricts(context, row.permissions);
  const make = (): Promise<RoleRow> => createRole(context, row);
  return changing(call, make, async () => {
    const empty = {
      ...row,
      permissions: [],
      inherits: [],
      membership: undefined,
      places: undefined,
      keep_one: undefined,
    };
    const edits = await editsOf(context, empty, {
      permissions: { add: row.permissions },
      inherits: { add: row.inherits },
    });
    const settings = settingsChangedBy(empty, { ...row, permissions: {}, inherits: {} });
    const judge = (granter: Granter): Promise<void> => judgeRole(granter, empty, edits, settings, row.name);
    return { entry: entryOfRole('created', row, edits, settings), judge, make };
  });
}

export function changeRoleFor(call: CatalogueCall, id: string, change: RoleChange): Promise<RoleRow> {
  const { context } = call;
  if (isOwnRole(id)) assertNoneRestricts(context, addedBy(change.permissions));
  const asGiven = (): Promise<RoleRow> => changeRole(context, id, change);
  return changing(call, asGiven, async (isJudged) => {
    const role = await findRole(context, id);
    if (!role) throw unknownRole(id);
    const [edits, settings] = [await editsOf(context, role, change), settingsChangedBy(role, change)];
    const name = change.name === role.name ? undefined : change.name;
    const isOnlyRenamed = name !== undefined && edits.length + settings.length === 0;
    const entry = entryOfRole(
      isOnlyRenamed ? 'renamed' : 'edited',
      { ...role, name: name ?? role.name },
      edits,
      settings,
    );
    // Only what was judged is written, or a whole list could bring back what someone has removed since.
    const idsOf = (rows: readonly PermissionRow[]): string[] => rows.map(({ _id }) => _id);
    const lists = edits.map(
      ({ kind, add, remove }) => [ROLE_LIST[kind], { add: idsOf(add), remove: idsOf(remove) }] as const,
    );
    const asJudged = {
      ...(settings.length > 0 && change),
      name,
      permissions: {},
      inherits: {},
      ...Object.fromEntries(lists),
    };
    return {
      entry: { ...entry, ...(name !== undefined && { former_name: role.name }) },
      judge: (granter) => judgeRole(granter, role, edits, settings, name),
      make: isJudged ? () => changeRole(context, id, asJudged) : asGiven,
    };
  });
}

export function createPermissionFor(call: CatalogueCall, row: PermissionRow): Promise<PermissionRecord> {
  const make = (): Promise<PermissionRecord> => createPermission(call.context, row);
  const judge = async (granter: Granter): Promise<void> =>
    assertNameIsFree(await granter.onPages('permissions'), 'permission', row.name);
  return changing(call, make, () => ({ entry: { action: 'created', item: named('permission', row) }, judge, make }));
}

export function updatePermissionFor(
  call: CatalogueCall,
  id: string,
  change: { name?: string },
): Promise<PermissionRecord> {
  const make = (): Promise<PermissionRecord> => updatePermission(call.context, id, change);
  return changing(call, make, async () => {
    const row = await permissions.findOne(call.context, { _id: id });
    if (!row) throw unknownPermission(id, 'permission');
    const { name = row.name } = change;
    const judge = async (granter: Granter): Promise<void> => {
      const user = await granter.onPages('permissions');
      assertNoObjection(user.authority.objectionToEdit('permission', row));
      await assertNameIsFree(user, 'permission', name, row);
    };
    const item = named('permission', { ...row, name });
    return {
      entry: name === row.name ? { action: 'edited', item } : { action: 'renamed', item, former_name: row.name },
      judge,
      make,
    };
  });
}

export function deleteItemFor(call: CatalogueCall, kind: GrantKind, id: string): Promise<boolean> {
  const { context } = call;
  if (kind === 'role' && BUILT_IN.has(id))
    throw new TiesError('IN_USE', `The role ${describeValue(id)} is built in, and cannot be deleted.`);
  const make = (cause: GrantCause): Promise<boolean> => deleteWithUses(context, kind, id, cause);
  return changing(call, make, async (isJudged) => {
    const row = await (kind === 'role' ? roles : permissions).findOne(context, { _id: id });
    const item = row ?? { _id: id, name: id };
    const place = placeOfRole(item) ?? undefined;
    const judge = async (granter: Granter): Promise<void> => {
      if (place) assertNoObjection(await granter.objectionToManage(item as RoleRow, [], 'now'));
      else if (row || !isOwnRole(id))
        assertNoObjection(await objectionToDeleteItem(await granter.onPages(`${kind}s`), kind, item));
    };
    // An actor does not remove what one of that id may have left, or may be about to get.
    return {
      entry: { action: 'deleted', item: named(kind, item), place },
      judge,
      make: row || !isJudged ? make : () => Promise.resolve(false),
    };
  });
}
