// Packs a copy of the checkout and installs it into new projects, all in the system's temporary folder.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

export const ROOT = resolve(__dirname, '../..');

/** Long enough for npm to fetch every development dependency on a slow machine. */
export const TIMEOUT_MS = 900_000;

const scratch = mkdtempSync(join(tmpdir(), 'mongoose-ties-package-'));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** Runs a program and gives its output. A failure carries all that the program printed. */
export function run(cwd: string, [program, ...args]: string[], env: Record<string, string> = {}): Promise<string> {
  // Git sets these for its hooks, and they would aim the commands below at the checkout.
  const inherited = Object.entries(process.env).filter(([name]) => !/^GIT_(DIR|INDEX_FILE|WORK_TREE)$/.test(name));
  const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, timeout: TIMEOUT_MS, maxBuffer: 2 ** 26 };
  return new Promise((done, fail) => {
    execFile(program, args, options, (error, stdout) =>
      error ? fail(new Error(error.message + stdout)) : done(stdout),
    );
  });
}

export function once<Value>(make: () => Promise<Value>): () => Promise<Value> {
  let made: Promise<Value> | undefined;
  return () => (made ??= make());
}

/**
 * The working tree as a repository of its own, so that uncommitted work is tested and the checkout is not written to.
 */
const repository = once(async () => {
  const copy = join(scratch, 'repository');
  const files = await run(ROOT, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  }
  const git = ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const command of [['init'], ['add', '.'], ['commit', '--message=Copy']]) await run(copy, [...git, ...command]);
  return copy;
});

export const gitUrl = async (): Promise<string> => `git+${pathToFileURL(await repository()).href}`;

/** The path of the packed tarball. */
export const tarball = once(async () => {
  const copy = await repository();
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
  const output = await run(copy, ['npm', 'pack', '--silent', '--pack-destination', scratch]);
  return join(scratch, output.trim().split('\n').pop() ?? '');
});

/** `name@version`, at the version that the checkout has installed under that name or an alias. */
export function locked(alias: string): string {
  const { name, version } = JSON.parse(readFileSync(join(ROOT, 'node_modules', alias, 'package.json'), 'utf8'));
  return `${name}@${version}`;
}

const CURRENT = ['mongoose', 'express', '@types/express'].map(locked);
const LEGACY = [locked('mongoose8'), locked('express4'), '@types/express@4'];

export async function install(name: string, source: string, stack: string[]): Promise<string> {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), JSON.stringify({ name, private: true }));
  await run(project, [
    'npm',
    'install',
    '--prefer-offline',
    '--loglevel=error',
    source,
    ...stack,
    locked('@types/node'),
  ]);
  cpSync(join(__dirname, 'consumer'), project, { recursive: true });
  return project;
}

/** Each gives the folder of a project that has the package and the files of `consumer/`. */
export const PACKED = {
  'Mongoose 9 and Express 5': once(async () => install('current', await tarball(), CURRENT)),
  'Mongoose 8 and Express 4': once(async () => install('legacy', await tarball(), LEGACY)),
};
export const packed = PACKED['Mongoose 9 and Express 5'];
export const cloned = once(async () => install('cloned', await gitUrl(), CURRENT));

/** A program among the checkout's development dependencies. */
export const tool = (name: string): string => join(ROOT, 'node_modules/.bin', name);

/** Compiles files of a project strictly, with declarations, into its `out` folder. */
export async function compile(project: string, files: string[], options: object = {}): Promise<void> {
  const compilerOptions = {
    target: 'es2023',
    module: 'node16',
    types: ['node'],
    strict: true,
    declaration: true,
    skipLibCheck: true,
    rootDir: '.',
    outDir: 'out',
    ...options,
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: files }));
  await run(project, [tool('tsc')]);
}
