import { shareInstances } from './shared-state';

export const STATUSES = {
  INVALID_JSON: 400,
  UNAUTHENTICATED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  NOT_OWNER: 409,
  ALREADY_OWNED: 409,
  STILL_OWNS: 409,
  LAST_HOLDER: 409,
  IN_USE: 409,
  BODY_TOO_LARGE: 413,
  UNSUPPORTED_MEDIA_TYPE: 415,
  INVALID_ID: 422,
  INVALID_INPUT: 422,
  UNKNOWN_FLAG_TYPE: 422,
  FLAG_NOT_ALLOWED: 422,
  UNKNOWN_ROLE: 422,
  UNKNOWN_PERMISSION: 422,
  LIMIT_EXCEEDED: 422,
  INVALID_SUBJECT: 500,
  INVALID_SETUP: 500,
  NO_ACTOR: 500,
  NOT_CONNECTED: 503,
} as const;

/** Every code that a {@link TiesError} can carry. */
export type ErrorCode = keyof typeof STATUSES;

/** The facts that an error carries beside its message. */
export interface ErrorFacts {
  /** What is wrong with each field of the input. */
  errors?: Record<string, string[]>;
  /** What a refused user would have needed. For the developer: it is never in the message. */
  required?: { roles?: string[]; permissions?: string[]; action?: string; model?: string };
  /** Advice for the developer, which an HTTP client should not be sent. */
  hint?: string;
  cause?: unknown;
}

/** The class of every error that this library raises. */
export class TiesError extends Error {
  /** A stable name for the kind of failure. */
  readonly code: ErrorCode;
  /** The HTTP status that fits it, which Express's default error handler uses. */
  readonly status: number;
  /** The same status, by the name that NestJS and Fastify read. */
  declare readonly statusCode: number;
  /** Whether the message is fit for an HTTP client, which it is below 500. */
  declare readonly expose: boolean;
  /** Advice for the developer. It is in the `stack`, so logs show it, but not in the message or in JSON. */
  declare readonly hint?: string;
  /** What is wrong with each field of the input, when the failure lies in named fields. */
  declare readonly errors?: ErrorFacts['errors'];
  /** What a refused user would have needed. */
  declare readonly required?: ErrorFacts['required'];

  constructor(code: ErrorCode, message: string, { cause, hint, ...facts }: ErrorFacts = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = STATUSES[code];
    Object.assign(this, facts);
    // Not enumerable, so that an application which sends the error as JSON sends none of these.
    for (const [key, value] of Object.entries({ statusCode: this.status, expose: this.status < 500, hint }))
      Object.defineProperty(this, key, { value, configurable: true, writable: true });
    if (hint !== undefined) this.stack = this.stack?.replace(message, () => `${message}\nHint: ${hint}`);
  }
}
TiesError.prototype.name = 'TiesError';
shareInstances('TiesError', TiesError);

/** All that an error has to say to a developer. */
export function messageWithHint({ message, hint }: Error & Pick<TiesError, 'hint'>): string {
  return hint === undefined ? message : `${message} ${hint}`;
}

/** An error that lies in one named field, so that a form or a JSON answer can show it there. */
export function fieldError(
  field: string,
  message: string,
  code: ErrorCode = 'INVALID_INPUT',
  hint?: string,
): TiesError {
  return new TiesError(code, message, { errors: { [field]: [message] }, hint });
}

/** Input that cannot be used, and what the program has to do about it. */
export function invalidInput(message: string, hint: string): TiesError {
  return new TiesError('INVALID_INPUT', message, { hint });
}

export const NOT_YOURS_TO_CHANGE = 'You are not allowed to change this.';

/** The same message for each of some fields. */
export function errorsAt(paths: readonly string[], message: string): ErrorFacts['errors'] {
  return paths.length > 0 ? Object.fromEntries(paths.map((path) => [path, [message]])) : undefined;
}

/** The answer to someone who may not: 401 for a guest, otherwise 403. */
export function refusal(user: unknown, required?: ErrorFacts['required'], errors?: ErrorFacts['errors']): TiesError {
  const facts = { ...(required && { required }), ...(errors && { errors }) };
  return user == null
    ? new TiesError('UNAUTHENTICATED', 'You need to sign in first.', facts)
    : new TiesError('FORBIDDEN', 'You are not allowed to do this.', facts);
}

export function hasCode(error: unknown, code: ErrorCode): error is TiesError {
  return error instanceof TiesError && error.code === code;
}

/** Whether an error is the client's fault, so that its message may go into the answer. */
export function isClientMistake(error: unknown): error is TiesError {
  return error instanceof TiesError && error.expose;
}

export function notFound(what: string): TiesError {
  return new TiesError('NOT_FOUND', `There is no such ${what}.`);
}
