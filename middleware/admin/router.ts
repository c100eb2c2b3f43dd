import type { Router } from 'express';
import { checkArgument, checkOptions } from '../../lib/core/validation/check-options';
import { aListOf, aName, aPath, type Expectations } from '../../lib/core/validation/expectations';
import { loadExpress } from '../express';
import { aConnectionSource, type ConnectionSource } from '../request';
import { addActivityRoutes } from './activity-routes';
import { addPermissionRoutes } from './catalogue-routes';
import { STYLESHEET } from './links';
import { addOwnershipRoutes } from './ownership-routes';
import { answerMistakeAsPage, pagesOf } from './pages';
import { addPlaceRoutes } from './place-routes';
import { stylesheet } from './render';
import { addRoleRoutes } from './role-routes';
import { addUserRoutes } from './user-routes';
import { addWhyRoutes } from './why-routes';

/** The secret of the admin pages, and what they show of a user. */
export interface AdminRouterOptions {
  /** Signs the CSRF tokens. Make it long and random, and the same in every process. */
  secret: string;
  /** The fields of a user that the pages show and search. `['name', 'email']` by default. */
  userFields?: readonly string[];
  /** The names of the models, such as `['Team']`, in which the pages can give roles. None by default. */
  places?: readonly string[];
  /** The current user's database by default. */
  connection?: ConnectionSource;
}

const OPTIONS: Expectations<AdminRouterOptions> = {
  secret: aName,
  userFields: aListOf('field names', aPath),
  places: aListOf('model names', aName),
  connection: aConnectionSource,
};

/** Server-rendered pages for who holds which role, who owns what, who changed it, and why someone is refused. */
export function adminRouter(options: AdminRouterOptions): Router {
  const {
    secret,
    userFields = ['name', 'email'],
    places = [],
    connection,
  } = checkOptions('adminRouter()', options, OPTIONS);
  checkArgument('adminRouter()', 'the option "secret"', secret, aName);
  const settings = { secret: options.secret, userFields, places, connection };
  const router = loadExpress().Router();
  router.get(`/${STYLESHEET}`, stylesheet());
  addRoleRoutes(router, pagesOf(settings, 'roles'));
  addPermissionRoutes(router, pagesOf(settings, 'permissions'));
  addOwnershipRoutes(router, pagesOf(settings, 'ownerships'));
  addActivityRoutes(router, pagesOf(settings, 'users'));
  addWhyRoutes(router, pagesOf(settings, 'users'));
  if (places.length > 0) addPlaceRoutes(router, pagesOf(settings, 'users'));
  // Last, since `/:id` would take the other sections for users.
  addUserRoutes(router, pagesOf(settings, 'users'));
  return router.use(answerMistakeAsPage(settings));
}
