import { defaultConnection } from '../lib/core/config';
import { withoutSession } from '../lib/core/db/context';
import { driverCollectionOf, readOptions } from '../lib/core/db/driver';
import { migrate } from '../lib/core/db/indexes';
import { type AnyModel, queryOn } from '../lib/core/mongoose/any-types';
import { discriminatorFilterOf, findModel } from '../lib/core/mongoose/models';
import { parseId } from '../lib/core/subjects/ids';
import { findDocuments } from '../lib/core/subjects/load-documents';
import { readSubject } from '../lib/core/subjects/read-subjects';
import { type Ref, refOfRow } from '../lib/core/subjects/refs';
import type { Filter } from '../lib/core/values';
import { doctor, type Finding, isMendable } from '../lib/maintenance/doctor';
import { seed } from '../lib/roles/catalogue/define';
import { findRole } from '../lib/roles/catalogue/roles';
import { grant, withdraw } from '../lib/roles/grants';
import { CommandError, EXIT, type Invocation } from './arguments';
import type { Output } from './output';

type Command = (invocation: Invocation, output: Output) => Promise<number>;

/** Up to two documents that match. `revoke` reads past the application's hooks, which may hide a deactivated user. */
async function findHolders(model: AnyModel, filter: Filter, pastHooks: boolean): Promise<Ref[]> {
  const context = withoutSession(model.db);
  if (!pastHooks) {
    const documents = (await findDocuments(context, model, filter, {})) as unknown[];
    return documents.slice(0, 2).map((document) => readSubject(document, 'holder'));
  }
  const cast = queryOn(model, { ...discriminatorFilterOf(model), ...filter }).cast(model) as Filter;
  const rows = await (await driverCollectionOf(model)).find(cast, { ...readOptions(context), limit: 2 }).toArray();
  return rows.flatMap((row) => refOfRow(model, row) ?? []);
}

async function holderOf({ command, operands: [, name = '', value = ''], by }: Invocation): Promise<Ref> {
  const connection = defaultConnection();
  const model = findModel(connection, name);
  if (!model) {
    const known = connection.modelNames().join(', ') || 'none';
    throw new CommandError(
      `There is no model "${name}" (loaded: ${known}). Name the module that defines it with --require.`,
      EXIT.usage,
    );
  }
  if (by !== undefined && !Object.hasOwn(model.schema.paths, by))
    throw new CommandError(`${name} has no path "${by}".`, EXIT.usage);
  const wanted = by === undefined ? parseId(model, value) : value;
  const [holder, another] =
    wanted === undefined ? [] : await findHolders(model, { [by ?? '_id']: wanted }, command === 'revoke');
  const hint = by === undefined ? ' To search another path, add --by, as in --by email.' : '';
  if (!holder) throw new CommandError(`No ${name} has the ${by ?? 'id'} "${value}".${hint}`);
  if (another) throw new CommandError(`More than one ${name} has the ${by ?? 'id'} "${value}". Name one by its id.`);
  return holder;
}

function describeFinding({ kind, where, count }: Finding): string {
  const isCounted = kind !== 'missing_index' && kind !== 'wrong_collation';
  return `${kind.replace('_', ' ')}: ${where}${isCounted ? ` (${String(count)})` : ''}`;
}

function conclusionOf(findings: readonly Finding[], fix: boolean): string[] {
  if (findings.length === 0) return ['No damage found.'];
  const mendable = fix ? 'Mended.' : 'Run it again with --fix to mend these.';
  const collation = '--fix cannot change a collation. Copy the rows to a collection that has none: see docs/cli.md.';
  return [...(findings.some(isMendable) ? [mendable] : []), ...(findings.every(isMendable) ? [] : [collation])];
}

export const COMMANDS: Record<Invocation['command'], Command> = {
  async migrate(_, output) {
    output.progress('Building indexes…');
    await migrate();
    output.line('The collections and indexes are in place.');
    return EXIT.done;
  },

  async seed(_, output) {
    await seed();
    output.line('The permissions of the routers and the admin pages are in place.');
    return EXIT.done;
  },

  async grant(invocation, output) {
    const [role = '', model = '', holder = ''] = invocation.operands;
    const changed = await grant(await holderOf(invocation), 'role', role);
    output.line(changed ? `Granted ${role} to ${model} ${holder}.` : `${model} ${holder} has ${role} already.`);
    return EXIT.done;
  },

  async revoke(invocation, output) {
    const [role = '', model = '', holder = ''] = invocation.operands;
    const changed = await withdraw(await holderOf(invocation), 'role', role);
    // A misspelt role must not pass for a revoke.
    if (!changed && !(await findRole(withoutSession(defaultConnection()), role)))
      throw new CommandError(`There is no role "${role}".`);
    output.line(
      changed ? `Revoked ${role} from ${model} ${holder}.` : `${model} ${holder} had no global grant of ${role}.`,
    );
    return EXIT.done;
  },

  async doctor({ fix = false, json }, output) {
    const onProgress = (step: string, checked: number): void => {
      output.progress(`Checking ${step}: ${checked.toLocaleString('en')}`);
    };
    const { findings, unchecked } = await doctor(defaultConnection(), { fix, onProgress });
    const fixed = fix && findings.length > 0 && findings.every(isMendable);
    if (json) {
      output.line(...JSON.stringify({ findings, fixed, unchecked }, null, 2).split('\n'));
    } else {
      for (const finding of findings) output.line(describeFinding(finding));
      if (unchecked.length > 0)
        output.line(`Left alone, since --require gave no model for them: ${unchecked.join(', ')}.`);
      output.line(...conclusionOf(findings, fix));
    }
    return findings.length > 0 && !fixed ? EXIT.failed : EXIT.done;
  },
};
