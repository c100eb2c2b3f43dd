import { printable } from './values';

export function warn(message: string): void {
  // A stack trace has lines, and may quote what a user has written.
  process.emitWarning(message.split('\n').map(printable).join('\n'), 'TiesWarning');
}

export function warnOfError(error: unknown): void {
  warn(error instanceof Error ? (error.stack ?? error.message) : String(error));
}
