import type { RequestHandler } from 'express';
import { checkOptions } from '../../lib/core/validation/check-options';
import { loadViewHelpers } from '../../lib/responses/view-helpers';
import { assertInExpress } from '../express';
import { asError } from '../handlers';
import { aConnectionSource, type ConnectionSource, requesterOf } from '../request';

type Callback = (error: Error, html: string) => void;

/** Where the view helpers look for the user's grants. */
export interface ViewHelpersOptions {
  /** The user's database by default, and Mongoose's default connection for a guest. */
  connection?: ConnectionSource;
}

/**
 * Gives the templates of `res.render` the synchronous helpers `owns`, `userCan`, `userIs`, `userIsAndCan` and
 * `authorOrCan`. A request that renders nothing costs no query.
 */
export function viewHelpers(options?: ViewHelpersOptions): RequestHandler {
  const { connection } = checkOptions('viewHelpers()', options, { connection: aConnectionSource });
  return function viewHelpers(req, res, next) {
    assertInExpress('viewHelpers()', res, 'user.access()');
    const render = res.render.bind(res);
    res.render = (view: string, given?: object | Callback, last?: Callback) => {
      const callback = typeof given === 'function' ? (given as Callback) : last;
      const locals = { ...res.app.locals, ...res.locals, ...(typeof given === 'object' && given) };
      const fail = (callback ?? req.next ?? next) as (error: unknown) => void;
      requesterOf(req, connection)
        .then(({ context, user, loadGrants }) => loadViewHelpers(context, user, loadGrants, locals))
        .then(
          (helpers) => {
            render(view, { ...helpers, ...locals }, callback);
          },
          (failure: unknown) => {
            fail(asError(failure));
          },
        )
        .catch(req.next ?? next);
    };
    next();
  };
}
