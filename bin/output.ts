import { printable } from '../lib/core/values';
import { passwordHider } from './passwords';

const CLEAR_LINE = '\r\x1b[K';

/**
 * What the command prints. Each text is one line, with any control character shown as an escape, since it may quote
 * what a user has stored. An error may also quote the connection string, so its password is taken out.
 */
export class Output {
  readonly #hide: (text: string) => string;

  /** @param inputs Any text that may be a connection string. */
  constructor(inputs: readonly (string | undefined)[]) {
    this.#hide = passwordHider(inputs);
  }

  line(...texts: string[]): void {
    this.#clear();
    for (const text of texts) process.stdout.write(`${printable(text)}\n`);
  }

  json(value: unknown): void {
    this.line(...JSON.stringify(value, null, 2).split('\n'));
  }

  error(...texts: string[]): void {
    this.#clear();
    for (const text of texts) process.stderr.write(`${printable(this.#hide(text))}\n`);
  }

  /** A line that the next one replaces. Only on a terminal. */
  progress(text: string): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + printable(text));
  }

  #clear(): void {
    this.progress('');
  }
}
