import type { RequestHandler } from 'express';
import type { ActionName } from '../../lib/core/names';
import { checkArgument, checkOptions } from '../../lib/core/validation/check-options';
import { aFunction } from '../../lib/core/validation/expectations';
import { someActions } from '../../lib/policies/policy';
import { accessAttachment, type Viewer } from '../../lib/responses/attachments';
import { ACCESS_OPTIONS, type AccessKeyOptions } from '../../lib/responses/options';
import { factsOf, type FactsSource, requesterOf } from '../request';
import { attachTo } from './intercept-json';

/** Which actions a response answers for, and under which key. */
export interface AttachAccessOptions extends AccessKeyOptions {
  /** Each is added to the documents whose policy has it. */
  actions: readonly ActionName[];
  /** Gives the facts about a request that the policy's `rule.when()` and other functions get. */
  context?: FactsSource;
}

/**
 * Adds `can: { update: true, delete: false }` to the documents in a JSON response. It costs as many queries for 1,000
 * as for one.
 */
export function attachAccess(options: AttachAccessOptions): RequestHandler {
  const {
    actions,
    key = 'can',
    context,
  } = checkOptions('attachAccess()', options, { ...ACCESS_OPTIONS, context: aFunction });
  checkArgument('attachAccess()', 'the option "actions"', actions, someActions);
  return function attachAccess(req, res, next) {
    const findViewer = async (): Promise<Viewer> => ({
      ...(await requesterOf(req)),
      facts: await factsOf('attachAccess()', req, context),
    });
    attachTo('attachAccess()', res, key, () => accessAttachment({ key, actions }, findViewer));
    next();
  };
}
