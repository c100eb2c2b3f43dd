// The commands that only read.

import { personKeyOf } from '../lib/activity/rows';
import { defaultConnection } from '../lib/core/config';
import { withoutSession } from '../lib/core/db/context';
import { jsonId } from '../lib/core/subjects/owner-fields';
import { Role } from '../lib/delegation/facade';
import { explain } from '../lib/policies/explain';
import { findRole } from '../lib/roles/catalogue/roles';
import { granting, type GrantRow, grants, placeOfGrant, unexpired } from '../lib/roles/rows';
import { type Command, CommandError, EXIT } from './arguments';
import { findPlaceOf, findSubject, findUserOf } from './find-subjects';

export const printRoles: Command = async (invocation, output) => {
  const place = await findPlaceOf(invocation);
  const all = place
    ? await Role.all({ in: place })
    : (await Role.all()).sort((one, other) => one.id.localeCompare(other.id, 'en'));
  if (invocation.json) {
    output.json(
      all.map(({ id, name, permissions, inherits, membership, defined, places, keepOne }) => ({
        id,
        name,
        permissions,
        inherits,
        membership,
        defined,
        places,
        keepOne,
      })),
    );
    return EXIT.done;
  }
  for (const { id, name, permissions, inherits, membership, places, keepOne } of all) {
    output.line(
      `${id}${name === id ? '' : ` (${name})`}${membership ? ', a membership' : ''}${keepOne ? ', keeps one holder' : ''}`,
    );
    if (places) output.line(`  places: ${places.join(', ')}`);
    if (inherits.length > 0) output.line(`  inherits: ${inherits.join(', ')}`);
    if (permissions.length > 0) output.line(`  permissions: ${permissions.join(', ')}`);
  }
  return EXIT.done;
};

function holderAsJson({ holder_type, holder_id, scope_type, scope_id, expires_at }: GrantRow): object {
  return {
    holder_type,
    holder_id: jsonId(holder_id),
    scope_type,
    scope_id: scope_id === null ? null : jsonId(scope_id),
    expires_at,
  };
}

function holderAsText(row: GrantRow): string {
  const place = placeOfGrant(row);
  const where = place ? `in ${personKeyOf(place)}` : 'everywhere';
  return `${row.holder_type} ${String(row.holder_id)} ${where}${row.expires_at ? ` until ${row.expires_at.toISOString()}` : ''}`;
}

/** Prints as it reads, since everyone may hold a role. */
export const printHolders: Command = async ({ operands: [role = ''], json }, output) => {
  const context = withoutSession(defaultConnection());
  if (!(await findRole(context, role))) throw new CommandError(`There is no role "${role}".`);
  let count = 0;
  if (json) output.line('[');
  for await (const rows of grants.stream(context, [{ $match: { ...granting('role', role), ...unexpired() } }])) {
    for (const row of rows) {
      output.line(json ? `${count > 0 ? ',' : ' '} ${JSON.stringify(holderAsJson(row))}` : holderAsText(row));
      count++;
    }
  }
  if (json) output.line(']');
  else if (count === 0) output.line(`Nobody was granted ${role}.`);
  return EXIT.done;
};

export const printWhy: Command = async (invocation, output) => {
  const [action = '', , , model = '', value = ''] = invocation.operands;
  const user = await findUserOf(invocation);
  // A policy judges the stored record, also one that the application's hooks hide.
  const { allowed, reasons } = await explain(user, action, await findSubject({ model, value, pastHooks: true }));
  if (invocation.json) output.json({ allowed, reasons });
  else output.line(allowed ? 'Allowed.' : 'Refused.', ...reasons.map((reason) => `  ${reason}`));
  return EXIT.done;
};
