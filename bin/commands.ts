import mongoose from 'mongoose';
import { withoutSession } from '../lib/core/db/context';
import { migrate } from '../lib/core/db/indexes';
import { findModel } from '../lib/core/mongoose/models';
import { findDocuments, loadById } from '../lib/core/subjects/load-documents';
import { readSubject } from '../lib/core/subjects/read-subjects';
import type { Ref } from '../lib/core/subjects/refs';
import { doctor, type Finding } from '../lib/maintenance/doctor';
import { seed } from '../lib/roles/catalogue/define';
import { findRole } from '../lib/roles/catalogue/roles';
import { grant, withdraw } from '../lib/roles/grants';
import { CommandError, EXIT, type Invocation } from './arguments';
import type { Output } from './output';

type Command = (invocation: Invocation, output: Output) => Promise<number>;

async function holderOf({ operands: [, name = '', value = ''], by }: Invocation): Promise<Ref> {
  const { connection } = mongoose;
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
  const context = withoutSession(connection);
  const options = { select: '_id', lean: false };
  const [holder, another] =
    by === undefined
      ? [await loadById(context, model, value, options)]
      : ((await findDocuments(context, model, { [by]: value }, options).limit(2)) as unknown[]);
  const hint = by === undefined ? ' To search another path, add --by, as in --by email.' : '';
  if (!holder) throw new CommandError(`No ${name} has the ${by ?? 'id'} "${value}".${hint}`);
  if (another) throw new CommandError(`More than one ${name} has the ${by ?? 'id'} "${value}". Name one by its id.`);
  return readSubject(holder, 'holder');
}

function describeFinding({ kind, where, count }: Finding): string {
  return `${kind.replace('_', ' ')}: ${where}${kind === 'missing_index' ? '' : ` (${String(count)})`}`;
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
    if (!changed && !(await findRole(withoutSession(mongoose.connection), role)))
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
    const { findings, unchecked } = await doctor(mongoose.connection, { fix, onProgress });
    if (json) {
      output.line(JSON.stringify({ findings, fixed: fix && findings.length > 0, unchecked }, null, 2));
    } else {
      for (const finding of findings) output.line(describeFinding(finding));
      if (unchecked.length > 0)
        output.line(`Left alone, since --require gave no model for them: ${unchecked.join(', ')}.`);
      output.line(
        findings.length === 0 ? 'No damage found.' : fix ? 'Mended.' : 'Run it again with --fix to mend these.',
      );
    }
    return findings.length > 0 && !fix ? EXIT.failed : EXIT.done;
  },
};
