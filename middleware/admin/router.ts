import type { Router } from 'express';
import { checkArgument, checkOptions } from '../../lib/core/validation/check-options';
import { aListOf, aName, aPath, type Expectations } from '../../lib/core/validation/expectations';
import { loadExpress } from '../express';
import { aConnectionSource, type ConnectionSource } from '../request';
import { addPermissionRoutes } from './catalogue-routes';
import { STYLESHEET } from './links';
import { answerMistakeAsPage, pagesOf } from './pages';
import { stylesheet } from './render';
import { addRoleRoutes } from './role-routes';
import { addUserRoutes } from './user-routes';

/** The secret of the admin pages, and what they show of a user. */
export interface AdminRouterOptions {
  /** Signs the CSRF tokens. Make it long and random, and the same in every process. */
  secret: string;
  /** The fields of a user that the pages show and search. `['name', 'email']` by default. */
  userFields?: readonly string[];
  /** The current user's database by default. */
  connection?: ConnectionSource;
}

const OPTIONS: Expectations<AdminRouterOptions> = {
  secret: aName,
  userFields: aListOf('field names', aPath),
  connection: aConnectionSource,
};

/** Server-rendered pages for the roles of users, and for the roles and permissions themselves. */
export function adminRouter(options: AdminRouterOptions): Router {
  const { secret, userFields = ['name', 'email'], connection } = checkOptions('adminRouter()', options, OPTIONS);
  checkArgument('adminRouter()', 'the option "secret"', secret, aName);
  const settings = { secret: options.secret, userFields, connection };
  const router = loadExpress().Router();
  router.get(`/${STYLESHEET}`, stylesheet());
  addRoleRoutes(router, pagesOf(settings, 'roles'));
  addPermissionRoutes(router, pagesOf(settings, 'permissions'));
  // Last, since `/:id` would take the other sections for users.
  addUserRoutes(router, pagesOf(settings, 'users'));
  return router.use(answerMistakeAsPage);
}
