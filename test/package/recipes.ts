// Takes the code out of the docs, and runs it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { freePort } from '../../support/programs';
import type { Block } from '../docs/pages';
import { defer } from '../support';

export function writeFiles(blocks: Block[], project: string, only?: string[]): void {
  for (const { file, code } of blocks) {
    if (!file || (only && !only.includes(file))) continue;
    mkdirSync(dirname(join(project, file)), { recursive: true });
    writeFileSync(join(project, file), code);
  }
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** Runs a program that listens on `PORT` until the calling test ends, and gives its address. */
export async function startServer(
  cwd: string,
  [program, ...args]: string[],
  env: Record<string, string>,
): Promise<string> {
  const port = await freePort();
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env, PORT: String(port) } });
  defer(() => child.kill());
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  while (!(await isListening(port))) {
    if (child.exitCode !== null) throw new Error(`The server ended before it listened:\n${output}`);
    await pause(100);
  }
  return `http://127.0.0.1:${port}`;
}
