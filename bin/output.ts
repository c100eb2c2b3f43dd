const CLEAR_LINE = '\r\x1b[K';

/** The password in a connection string, however badly that is formed. */
const PASSWORD = /(?<=:\/\/[^:/\s]*:).+(?=@)/s;

/** What the command prints. An error may quote the connection string, so its password is taken out. */
export class Output {
  readonly #secrets: string[];

  /** @param inputs Any text that may be a connection string. */
  constructor(inputs: readonly (string | undefined)[]) {
    this.#secrets = inputs.flatMap((input) => PASSWORD.exec(input ?? '')?.[0] ?? []);
  }

  line(text: string): void {
    this.#clear();
    process.stdout.write(`${text}\n`);
  }

  error(text: string): void {
    this.#clear();
    // A driver may also quote just the part that it took for a host, when the password holds an unescaped "@" or "/".
    const parts = this.#secrets.flatMap((secret) => [
      secret,
      ...secret.split(/[@/:?#]/).filter((part) => part.length > 2),
    ]);
    process.stderr.write(`${parts.reduce((safe, part) => safe.replaceAll(part, '***'), text)}\n`);
  }

  /** A line that the next one replaces. Only on a terminal. */
  progress(text: string): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text);
  }

  #clear(): void {
    this.progress('');
  }
}
