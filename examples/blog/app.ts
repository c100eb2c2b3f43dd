import { randomUUID } from 'node:crypto';
import express, { type Express } from 'express';
import type { Connection } from 'mongoose';
import {
  adminRouter,
  attachAccess,
  attachFlags,
  attachOwnership,
  configure,
  enforcePolicies,
  errorHandler,
  flagRouter,
  ownershipRouter,
  Role,
  seed,
} from 'mongoose-ties';
import { explainMistakes } from '../support/errors';
import { defineModels, type Models, ROLES } from './models';
import { routes } from './routes';
import { signIn } from './sign-in';

// A query for posts outside a request now fails, unless it is in asSystem().
configure({ requireActor: true });

export interface Blog extends Models {
  app: Express;
}

/** @param secret Signs the session cookie and the admin pages' forms. */
export async function createBlog(connection: Connection, secret: string = randomUUID()): Promise<Blog> {
  const models = defineModels(connection);
  await Promise.all([models.User.init(), models.Post.init()]);
  await seed({ connection });
  await Role.using(connection).define(ROLES);

  const app = express();
  app.use(signIn(models, secret), enforcePolicies());
  app.use(
    attachOwnership(),
    attachFlags({ types: ['like', 'follow'] }),
    attachAccess({ actions: ['update', 'delete'] }),
  );
  app.use(routes(models));
  app.use('/api/flags', flagRouter({ connection }));
  app.use('/api/ownable', ownershipRouter({ connection, ownerTransfers: true }));
  app.use('/admin/users', adminRouter({ connection, secret, places: ['Desk'] }));
  app.use(explainMistakes, errorHandler());
  return { app, ...models };
}
