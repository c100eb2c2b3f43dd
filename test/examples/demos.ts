import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { defer } from '../support';

export interface Demo {
  child: ChildProcess;
  /** Resolves with all that it has printed, once that matches. */
  printed(pattern: RegExp): Promise<string>;
  ended: Promise<{ code: number | null; stdout: string; stderr: string }>;
}

/** Starts an example's demo. The examples are written for Express 5, so they run on it under either test stack. */
export function startDemo(example: string, ...args: string[]): Demo {
  const child = spawn(process.execPath, ['--import=tsx', `examples/${example}/demo.ts`, ...args], {
    cwd: resolve(__dirname, '../..'),
    env: { ...process.env, PORT: '0' },
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
  defer(() => (child.kill(), ended));

  const printed = (pattern: RegExp) =>
    new Promise<string>((done, fail) => {
      const check = () => pattern.test(output.stdout) && done(output.stdout);
      child.stdout.on('data', check);
      check();
      void ended.then(({ stderr }) => fail(new Error(`The demo ended before it printed ${pattern}.\n${stderr}`)));
    });
  return { child, printed, ended };
}
