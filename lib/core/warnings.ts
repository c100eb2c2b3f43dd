export function warn(message: string): void {
  process.emitWarning(message, 'TiesWarning');
}

export function warnOfError(error: unknown): void {
  warn(error instanceof Error ? (error.stack ?? error.message) : String(error));
}
