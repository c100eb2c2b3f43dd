import { hostname, userInfo } from 'node:os';
import { recorded } from '../lib/activity/record';
import { named } from '../lib/activity/rows';
import { defaultConnection } from '../lib/core/config';
import { withoutSession } from '../lib/core/db/context';
import { migrate } from '../lib/core/db/indexes';
import type { Ref } from '../lib/core/subjects/refs';
import type { SystemAccount } from '../lib/delegation/changer';
import { giveRole, takeGrant } from '../lib/delegation/grants';
import { doctor, type Finding, isMendable } from '../lib/maintenance/doctor';
import { LIBRARY_PERMISSIONS, SEEDED_ROWS } from '../lib/roles/catalogue/define';
import { ensurePermissions, missingPermissions } from '../lib/roles/catalogue/permissions';
import { findRole } from '../lib/roles/catalogue/roles';
import { unknownRole } from '../lib/roles/resolution/inheritance';
import type { PermissionRow } from '../lib/roles/rows';
import { type Command, CommandError, EXIT, type Invocation } from './arguments';
import { findPlaceOf, findUserOf } from './find-subjects';
import { printHolders, printRoles, printWhy } from './questions';

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a number that has no name.
    return `uid ${String(process.getuid?.())}`;
  }
}

/** Who the activity names for a change made here. */
function commandLine(): SystemAccount {
  return { context: withoutSession(defaultConnection()), account: `${accountName()}@${hostname()}` };
}

/** The role, the holder and the place of `grant` and `revoke`. */
async function grantIn(
  invocation: Invocation,
): Promise<{ role: string; row?: PermissionRow; holder: Ref; place: Ref | null; who: string; where: string }> {
  const [role = '', model = '', value = ''] = invocation.operands;
  const [holder, place] = [await findUserOf(invocation), await findPlaceOf(invocation)];
  const row = await findRole(commandLine().context, role);
  return {
    role,
    row,
    holder,
    place: place ?? null,
    who: `${model} ${value}`,
    where: invocation.in === undefined ? '' : ` in ${invocation.in}`,
  };
}

function describeFinding({ kind, where, count }: Finding): string {
  const isCounted = !['missing_index', 'wrong_collation', 'no_holder'].includes(kind);
  return `${kind.replace('_', ' ')}: ${where}${isCounted ? ` (${String(count)})` : ''}`;
}

function conclusionOf(findings: readonly Finding[], fix: boolean): string[] {
  if (findings.length === 0) return ['No damage found.'];
  const mendable = fix ? 'Mended.' : 'Run it again with --fix to mend these.';
  const collation = '--fix cannot change a collation. Copy the rows to a collection that has none: see docs/cli.md.';
  const holder = '--fix cannot choose a holder. Give each of these roles to someone, with grant --in.';
  const has = (wanted: Finding['kind']): boolean => findings.some(({ kind }) => kind === wanted);
  return [
    findings.some(isMendable) && mendable,
    has('wrong_collation') && collation,
    has('no_holder') && holder,
  ].filter((line) => line !== false);
}

export const COMMANDS: Record<Invocation['command'], Command> = {
  async migrate(_, output) {
    output.progress('Building indexes…');
    await migrate();
    output.line('The collections and indexes are in place.');
    return EXIT.done;
  },

  async seed(_, output) {
    const account = commandLine();
    const missing = await missingPermissions(account.context, LIBRARY_PERMISSIONS);
    for (const row of SEEDED_ROWS.filter(({ _id }) => missing.includes(_id)))
      await recorded(account, { action: 'created', item: named('permission', row) }, () =>
        ensurePermissions(account.context, [row]),
      );
    output.line('The permissions of the routers and the admin pages are in place.');
    return EXIT.done;
  },

  async grant(invocation, output) {
    const { role, row, holder, place, who, where } = await grantIn(invocation);
    if (!row) throw unknownRole(role);
    const changed = await giveRole(commandLine(), { holder, role: row, place, expiresAt: null });
    output.line(changed ? `Granted ${role} to ${who}${where}.` : `${who} has ${role}${where} already.`);
    return EXIT.done;
  },

  async revoke(invocation, output) {
    const { role, row, holder, place, who, where } = await grantIn(invocation);
    const item = row ?? { _id: role, name: role };
    const changed = await takeGrant(commandLine(), { holder, kind: 'role', item, place });
    // A misspelt role must not pass for a revoke.
    if (!changed && !row) throw new CommandError(`There is no role "${role}".`);
    output.line(
      changed
        ? `Revoked ${role} from ${who}${where}.`
        : `${who} had no ${place ? '' : 'global '}grant of ${role}${where}.`,
    );
    return EXIT.done;
  },

  roles: printRoles,
  holders: printHolders,
  why: printWhy,

  async doctor({ fix = false, json }, output) {
    const onProgress = (step: string, checked: number): void => {
      output.progress(`Checking ${step}: ${checked.toLocaleString('en')}`);
    };
    const examine = (mends: boolean): ReturnType<typeof doctor> =>
      doctor(defaultConnection(), { fix: mends, onProgress });
    let report = await examine(false);
    // It looks before it records anything, since the first write would build the indexes that it should report.
    if (fix && report.findings.some(isMendable)) {
      const missingIndexes = report.findings.filter(({ kind }) => kind === 'missing_index');
      const mended = await recorded(commandLine(), { action: 'mended' }, () => examine(true));
      report = {
        ...mended,
        findings: [...missingIndexes, ...mended.findings.filter(({ kind }) => kind !== 'missing_index')],
      };
    }
    const { findings, unchecked } = report;
    const fixed = fix && findings.length > 0 && findings.every(isMendable);
    if (json) {
      output.json({ findings, fixed, unchecked });
    } else {
      for (const finding of findings) output.line(describeFinding(finding));
      if (unchecked.length > 0)
        output.line(`Left alone, since --require gave no model for them: ${unchecked.join(', ')}.`);
      output.line(...conclusionOf(findings, fix));
    }
    return findings.length > 0 && !fixed ? EXIT.failed : EXIT.done;
  },
};
