import { assertNotActing } from '../../core/actor';
import { afterCommit } from '../../core/db/after-commit';
import { type Context, contextOf, SESSION_OPTIONS, type SessionOptions } from '../../core/db/context';
import type { ConnectionOptions } from '../../core/db/indexes';
import { fieldError } from '../../core/errors';
import type { PermissionName, RoleName } from '../../core/names';
import { checkArgument, checkOptions } from '../../core/validation/check-options';
import { aBoolean, aConnection, aListOf, aName, anObject, type Expectations } from '../../core/validation/expectations';
import { readName } from '../../core/validation/read-input';
import { describeValue, unique } from '../../core/values';
import { warn } from '../../core/warnings';
import { idFromName, machineName, readNewId } from '../names';
import { assertInheritable, loadGraph } from '../resolution/inheritance';
import { BUILT_IN, type PermissionRow, type RoleRow, roles, toGraph } from '../rows';
import { announcingChanges } from './announce';
import { placingFields, readMembership, readPlacing } from './common';
import { ensurePermissions } from './permissions';
import { confirmParents } from './race-repair';

/** An id, or text with a space, from which the id is made. */
export type IdOrName<Id extends string> = Id | `${string} ${string}`;

/** One role, as the application's code has it. */
export interface RoleDefinition {
  /** What the admin pages call it. Its key by default. */
  name?: string;
  permissions?: readonly IdOrName<PermissionName>[];
  inherits?: readonly IdOrName<RoleName>[];
  /** Whoever holds this role in a subject also holds what that subject holds. */
  membership?: boolean;
  /** The models that it, and any role that inherits it, can be given `in`. It can then not be given everywhere. */
  places?: readonly string[];
  /** A place that has a holder with no expiry always keeps one. */
  keepOne?: boolean;
}

const DEFINITION: Expectations<RoleDefinition> = {
  name: aName,
  permissions: aListOf('permission ids', aName),
  inherits: aListOf('role ids', aName),
  membership: aBoolean,
  places: aListOf('model names', aName),
  keepOne: aBoolean,
};

/** The permissions that the routers and the admin pages ask for. */
const SEEDED = [
  'Administer ownerships',
  'View ownerships',
  'Administer users',
  'Administer roles',
  'Administer permissions',
];

/** Reads text without spaces, such as `posts:edit`, as an id. Other text is a name, from which the id is made. */
function readIdOrName(field: string, text: string): PermissionRow {
  const name = readName(field, text).trim();
  return { _id: /\s/.test(name) ? idFromName(field, name) : readNewId(field, name), name };
}

export const SEEDED_ROWS: PermissionRow[] = SEEDED.map((name) => ({ _id: machineName(name), name }));

export const LIBRARY_PERMISSIONS = SEEDED.map(machineName);

/** The role is marked as defined from then on, so this is said once. */
function warnOfTakeover(context: Context, id: string): void {
  afterCommit(context, () => {
    warn(
      `Role.define() has taken over the role ${describeValue(id)}, which was made while the application ran. Its ` +
        'holders keep it, with the permissions that are written in the code. Check that they should have those.',
    );
  });
}

export async function defineRoles(context: Context, definitions: Record<string, RoleDefinition>): Promise<RoleRow[]> {
  checkArgument('Role.define()', 'the roles', definitions, anObject);
  const needed = new Map<string, PermissionRow>();
  const graph = await loadGraph(context);
  const rows = Object.entries(definitions).map(([key, definition]): RoleRow => {
    const {
      name,
      permissions = [],
      inherits = [],
      membership,
      ...placing
    } = checkOptions(`The role "${key}"`, definition, DEFINITION);
    const role = readIdOrName('role', key);
    const own = permissions.map((permission) => readIdOrName('permissions', permission));
    for (const permission of own) needed.set(permission._id, permission);
    return {
      _id: role._id,
      name: name === undefined ? (graph.get(role._id)?.name ?? role.name) : readName('name', name).trim(),
      permissions: unique(own.map(({ _id }) => _id)),
      inherits: unique(inherits.map((parent) => readIdOrName('inherits', parent)._id)),
      defined: true,
      ...(readMembership(role._id, membership) && { membership: true }),
      ...placingFields(readPlacing(role._id, placing)),
    };
  });
  const twice = rows.find(({ _id }, index) => rows.findIndex((row) => row._id === _id) < index);
  if (twice) throw fieldError('role', `Two of these roles have the id ${describeValue(twice._id)}.`);
  const after = toGraph([...graph.values(), ...rows]);
  for (const { _id, inherits } of rows) assertInheritable(after, _id, inherits);

  await ensurePermissions(context, [...needed.values()]);
  const upserts = rows.map(({ _id, ...$set }) => {
    const unset = ['membership', 'places', 'keep_one'].filter((field) => !(field in $set));
    const update = { $set, ...(unset.length > 0 && { $unset: Object.fromEntries(unset.map((field) => [field, 1])) }) };
    return { filter: { _id }, update, upsert: true };
  });
  await announcingChanges(context, 'role', { _id: { $in: rows.map(({ _id }) => _id) } }, async () => {
    await roles.changeEach(context, upserts);
    for (const { _id } of rows)
      if (graph.get(_id)?.defined === false && !BUILT_IN.has(_id)) warnOfTakeover(context, _id);
    await confirmParents(context, graph, rows);
  });
  return rows;
}

/** Adds the permissions that the routers and the admin pages use. Safe to run on every start. */
export async function seed(options?: ConnectionOptions & SessionOptions): Promise<void> {
  assertNotActing('seed()');
  const checked = checkOptions('seed()', options, { ...SESSION_OPTIONS, connection: aConnection });
  await ensurePermissions(contextOf([], checked, checked.connection), SEEDED_ROWS);
}
