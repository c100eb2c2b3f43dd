import { passwordHider } from './passwords';

const CLEAR_LINE = '\r\x1b[K';

/** What the command prints. An error may quote the connection string, so its password is taken out. */
export class Output {
  readonly #hide: (text: string) => string;

  /** @param inputs Any text that may be a connection string. */
  constructor(inputs: readonly (string | undefined)[]) {
    this.#hide = passwordHider(inputs);
  }

  line(text: string): void {
    this.#clear();
    process.stdout.write(`${text}\n`);
  }

  error(text: string): void {
    this.#clear();
    process.stderr.write(`${this.#hide(text)}\n`);
  }

  /** A line that the next one replaces. Only on a terminal. */
  progress(text: string): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text);
  }

  #clear(): void {
    this.progress('');
  }
}
