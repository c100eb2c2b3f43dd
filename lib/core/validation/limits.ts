import { config } from '../config';
import type { Limits } from '../config-types';
import { fieldError, TiesError } from '../errors';

const ADVICE_BY_LIMIT: Record<Exclude<keyof Limits, 'bodyBytes'>, string> = {
  ids: 'Work in smaller parts or page through a Listing',
  pageSize: 'Ask for smaller pages',
  chainDepth: 'Shorten the chain',
  metaBytes: 'Store less, such as the id of a document that holds the rest',
  nameLength: 'Shorten it',
};

/** @param field The input field that is too large, if there is one. */
export function assertWithin(limit: keyof typeof ADVICE_BY_LIMIT, size: number, what: string, field?: string): void {
  const most = config().limits[limit];
  if (size <= most) return;
  const message = `${what} is past the limit "${limit}" of ${String(most)}.`;
  const hint = `${ADVICE_BY_LIMIT[limit]}, or raise it with configure({ limits: { ${limit} } }).`;
  throw field ? fieldError(field, message, 'LIMIT_EXCEEDED', hint) : new TiesError('LIMIT_EXCEEDED', message, { hint });
}
