import express, { type Express, type Request } from 'express';
import type { Connection } from 'mongoose';
import { attachOwnership, configure, enforcePolicies, errorHandler, Role } from 'mongoose-ties';
import { explainMistakes } from '../support/errors';
import { defineModels, type Models, ROLES } from './models';
import { organisationRoutes } from './organisations';
import { routes } from './routes';
import { requireToken } from './tokens';

configure({ currentUser: (req: Request): unknown => req.res?.locals.user });

export interface Workspaces extends Models {
  app: Express;
}

export async function createWorkspaces(connection: Connection): Promise<Workspaces> {
  const models = defineModels(connection);
  await Promise.all(Object.values(models).map((model) => model.init()));
  await Role.using(connection).define(ROLES);

  const app = express();
  app.use(requireToken(models), enforcePolicies(), express.json(), attachOwnership());
  app.use(organisationRoutes(models), routes(models));
  app.use(explainMistakes, errorHandler());
  return { app, ...models };
}
