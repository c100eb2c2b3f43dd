import { parseArgs } from 'node:util';
import { messageWithHint } from '../lib/core/errors';
import type { Output } from './output';

export const HELP = `Usage: mongoose-ties <command> --uri <uri> --require <module>

Commands:
  migrate                      Build the collections and indexes
  seed                         Add the permissions that the routers and the admin pages use
  grant <role> <Model> <id>    Give a role, such as the first "administrator"
  revoke <role> <Model> <id>   Take a role away
  roles                        List the roles
  holders <role>               List who was granted a role, where and until when
  why <action> <UserModel> <id> <Model> <id>
                               Say whether a user may do an action on a record, and why
  doctor                       Report damage, such as missing indexes, orphan rows and wrong counters

Options:
  --uri <uri>          The database. MONGODB_URI by default
  --require <module>   A module that defines the models. May be repeated
  --by <path>          grant, revoke, why: find the user by this path, such as email, and not by its id
  --in <Model>:<id>    grant, revoke: in this place, such as a team, and not everywhere
                       roles: that place's own roles
  --fix                doctor: mend what it finds
  --json               roles, holders, why, doctor: print JSON
  --version            Show the version
  --help, -h           Show this text

Exit codes:
  0  done
  1  it failed, or doctor found damage and was not told to mend it
  2  the command line is wrong
  3  the database cannot be reached
`;

export const EXIT = { done: 0, failed: 1, usage: 2, unreachable: 3 } as const;

/** A failure that needs no stack trace. */
export class CommandError extends Error {
  /**
   * The message, line by line. A line break within one of them came from the user's text, and is not printed as one.
   */
  readonly lines: string[];

  constructor(
    message: string | string[],
    readonly exitCode: number = EXIT.failed,
  ) {
    super([message].flat().join('\n'));
    this.lines = [message].flat();
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? messageWithHint(error) : String(error);
}

const HOLDER = { operands: ['<role>', '<Model>', '<id>'], options: ['by', 'in'] };

const COMMANDS = {
  migrate: { operands: [], options: [] },
  seed: { operands: [], options: [] },
  grant: HOLDER,
  revoke: HOLDER,
  roles: { operands: [], options: ['json', 'in'] },
  holders: { operands: ['<role>'], options: ['json'] },
  why: { operands: ['<action>', '<UserModel>', '<id>', '<Model>', '<id>'], options: ['by', 'json'] },
  doctor: { operands: [], options: ['fix', 'json'] },
};

const OPTIONS = {
  uri: { type: 'string' },
  require: { type: 'string', multiple: true },
  by: { type: 'string' },
  in: { type: 'string' },
  version: { type: 'boolean' },
  fix: { type: 'boolean' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

export interface Invocation {
  command: keyof typeof COMMANDS;
  operands: string[];
  uri: string;
  modules: string[];
  by?: string;
  in?: string;
  fix?: boolean;
  json?: boolean;
}

/** Runs one command, and gives the exit code. */
export type Command = (invocation: Invocation, output: Output) => Promise<number>;

function usage(problem: string): CommandError {
  return new CommandError([problem, 'Run "mongoose-ties --help" for the commands and options.'], EXIT.usage);
}

function parse(args: string[]): ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw usage((error as Error).message);
  }
}

/** What to run, or what to print instead. */
export function readArguments(args: string[]): Invocation | 'help' | 'version' {
  const { values, positionals } = parse(args);
  const { help, version, uri = process.env.MONGODB_URI, require: modules = [], ...rest } = values;
  const [name, ...operands] = positionals;
  if (help) return 'help';
  if (version) return 'version';
  if (name === undefined) throw usage('Name a command.');
  if (!Object.hasOwn(COMMANDS, name)) throw usage(`There is no command "${name}".`);
  const command = name as Invocation['command'];
  const expected: { operands: string[]; options: string[] } = COMMANDS[command];
  if (operands.length !== expected.operands.length)
    throw usage(`Expected: mongoose-ties ${[command, ...expected.operands].join(' ')}`);
  // Refuse an empty operand, as from an unset shell variable. On a number path Mongoose would cast it to null or 0, and
  // find someone.
  const blank = expected.operands.find((_, index) => operands[index]?.trim() === '');
  if (blank !== undefined) throw usage(`${blank} is empty.`);
  const stray = Object.keys(rest).find((option) => !expected.options.includes(option));
  if (stray !== undefined) throw usage(`${command} does not take --${stray}.`);
  // An unset shell variable must not make a grant global.
  if (rest.in !== undefined && !/^[^:]+:\s*\S/.test(rest.in))
    throw usage('--in takes <Model>:<id>, as in --in Team:42.');
  if (!uri) throw usage('Name the database with --uri or MONGODB_URI.');
  return { command, operands, uri, modules, ...rest };
}
