import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, statSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { homedir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';

const STEP_TIMEOUT_MS = 540_000;

/** Where fetched servers are kept: outside the checkout, so that clones share them and `npm ci` leaves them alone. */
export function cachePath(name: string): string {
  const { XDG_CACHE_HOME = '' } = process.env;
  const cache = path.isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : path.join(homedir(), '.cache');
  return path.join(cache, 'mongoose-ties', name);
}

export function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

export function findOnPath(program: string): string | undefined {
  const name = process.platform === 'win32' ? `${program}.exe` : program;
  const folders = (process.env.PATH ?? '').split(path.delimiter).filter(Boolean);
  return folders.map((folder) => path.resolve(folder, name)).find(isExecutable);
}

/** Runs a program to its end and gives what it printed. */
export async function run(command: string, args: string[]): Promise<string> {
  return (await promisify(execFile)(command, args, { timeout: STEP_TIMEOUT_MS, maxBuffer: 2 ** 26 })).stdout;
}

/** The version of a mongod or a mongos, such as `8.0.23`. */
export async function versionOf(server: string): Promise<string> {
  return /version v(\S+)/.exec(await run(server, ['--version']))?.[1] ?? 'of an unknown version';
}

const said = new Set<string>();

/** Prints a line, unless this process has printed it already. */
export function say(line: string): void {
  if (!said.has(line)) print(`${line}\n`);
  said.add(line);
}

/** Says that a download has begun, and adds a dot every two seconds until it ends. */
export async function showingDownload<Result>(what: string, download: () => Promise<Result>): Promise<Result> {
  print(`Downloading ${what}, which is needed only once .`);
  const timer = setInterval(() => {
    print('.');
  }, 2000);
  let outcome = 'failed';
  try {
    const result = await download();
    outcome = 'done';
    return result;
  } finally {
    clearInterval(timer);
    print(` ${outcome}\n`);
  }
}

/** A port on loopback that this process has just had, and on which nothing listens. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** The jobs of a parallel test run stay silent, since their servers were found and named before they began. */
function print(text: string): void {
  if (process.env.MOCHA_WORKER_ID === undefined) process.stdout.write(text);
}
