import type { Request, Response } from 'express';
import type { Ticks } from '../../lib/admin/catalogue/checkboxes';
import type { ListQuery } from '../../lib/admin/pagination';
import { config } from '../../lib/core/config';
import { fieldError, TiesError } from '../../lib/core/errors';
import { isObject, toList } from '../../lib/core/values';
import { loadExpress } from '../express';

const FORM = 'application/x-www-form-urlencoded';
const LONGEST_SEARCH = 256;

/** The fields of a form or of a query string. Whatever was sent, they are text. */
export class Fields {
  readonly #values: URLSearchParams;

  constructor(values: ConstructorParameters<typeof URLSearchParams>[0] = '') {
    this.#values = new URLSearchParams(values);
  }

  /** What was typed, for showing it again. */
  typed(name: string): string | undefined {
    return this.#values.get(name) ?? undefined;
  }

  /** Empty if the field is missing. */
  text(name: string): string {
    const [value = '', ...others] = this.#values.getAll(name);
    if (others.length > 0) throw fieldError(name, `“${name}” was sent more than once.`);
    return value;
  }

  all(name: string): string[] {
    return this.#values.getAll(name);
  }

  /** Every field but these, for a form that sends them again. */
  except(...names: string[]): [string, string][] {
    return [...this.#values].filter(([name]) => !names.includes(name));
  }

  /** Text to search for. */
  search(name: string): string {
    const search = this.text(name).trim();
    if (search.length > LONGEST_SEARCH)
      throw fieldError(name, `A search can have ${String(LONGEST_SEARCH)} characters at most.`);
    return search;
  }

  /** The cursor of a list that is paged by one. */
  after(): string | undefined {
    return this.text('after') || undefined;
  }

  /** A group of checkboxes. The form repeats those that it showed as ticked in hidden fields named `was`. */
  ticks(name: string): Ticks {
    return { now: this.#values.getAll(name), was: this.#values.getAll('was') };
  }

  page(name: string): number {
    const text = this.text(name) || '1';
    if (!/^[1-9]\d{0,8}$/.test(text)) throw fieldError(name, `“${name}” must be a page number, from 1.`);
    return Number(text);
  }

  list(): ListQuery {
    return { search: this.search('q'), page: this.page('page') };
  }
}

/** Read from the address itself, since `req.query` differs with the version of Express and with its settings. */
export function readQuery({ url }: Request): Fields {
  return new Fields(url.replace(/^[^?]*/, ''));
}

/**
 * Turns a body that the application has parsed back into name and value pairs. Nested objects are dropped, since no
 * form here has a name such as `a[b]`.
 */
function flattened(body: object): [string, string][] {
  return Object.entries(body).flatMap(([name, value]: [string, unknown]) => {
    // Past a certain length, qs gives a list as an object with numbers for keys.
    const items = isObject(value) && '0' in value ? Object.values(value) : toList(value);
    return items.filter((item) => typeof item === 'string').map((item): [string, string] => [name, item]);
  });
}

function unreadable(cause?: unknown): TiesError {
  return new TiesError('UNSUPPORTED_MEDIA_TYPE', `The request must be a form, sent as ${FORM} in UTF-8.`, { cause });
}

function toFormError(cause: { status?: number }, limit: number): unknown {
  if (cause.status !== 413) return cause.status === 400 || cause.status === 415 ? unreadable(cause) : cause;
  return new TiesError('BODY_TOO_LARGE', `The form is past the limit "bodyBytes" of ${String(limit)}.`, { cause });
}

/**
 * The posted form, whether or not the application has parsed it already. Any other body has no fields, and so no token.
 */
export async function readForm(req: Request, res: Response): Promise<Fields> {
  if (!req.is(FORM)) return new Fields();
  const limit = config().limits.bodyBytes;
  const failure = await new Promise<unknown>((resolve) => {
    // Skip a body that was read already. Parsers of different versions do not recognise each other's mark for that.
    if (req.readableEnded) resolve(undefined);
    else loadExpress().text({ limit, type: FORM })(req, res, resolve);
  });
  if (failure) throw toFormError(failure, limit);
  const body: unknown = Buffer.isBuffer(req.body) ? req.body.toString() : req.body;
  return new Fields(typeof body === 'string' ? body : flattened(body ?? {}));
}
