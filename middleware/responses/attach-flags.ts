import type { RequestHandler } from 'express';
import { checkOptions } from '../../lib/core/validation/check-options';
import { PUBLIC_TYPES } from '../../lib/flags/flag-types/definition';
import { declaredTypeNames, someTypeNames } from '../../lib/flags/flag-types/plugin-options';
import { flagsAttachment } from '../../lib/responses/attachments';
import { currentUser } from '../request';
import { aKey, attachTo } from './intercept-json';

/** Which flag types a response shows, and under which key. */
export interface AttachFlagsOptions {
  /** `flags` by default. */
  key?: string;
  /** The public types by default. */
  types?: readonly string[];
}

/** Adds `flags` to every `flagable` document in a JSON response, as the current user sees them. At most two queries. */
export function attachFlags(options?: AttachFlagsOptions): RequestHandler {
  const { key = 'flags', types = PUBLIC_TYPES } = checkOptions('attachFlags()', options, {
    key: aKey,
    types: someTypeNames,
  });
  const names = declaredTypeNames('attachFlags()', types);
  return function attachFlags(req, res, next) {
    attachTo(res, key, () => flagsAttachment(key, names, () => currentUser(req)));
    next();
  };
}
