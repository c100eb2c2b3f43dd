import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler, type Express } from 'express';
import { type Connection, Schema } from 'mongoose';
import { adminRouter, type AdminRouterOptions, hasRoles, Permission, Role, seed } from 'mongoose-ties';
import { defer, openConnection } from '../../support';
import { Visitor } from './visitor';

export const MOUNT = '/admin/users';
export const SECRET = 'a secret for the tests';

export interface Store {
  connection: Connection;
  User: any;
  Team: any;
  roles: typeof Role;
  permissions: typeof Permission;
  /** Makes a user who holds these roles for good. */
  user(name: string, ...roles: string[]): Promise<any>;
  /** Makes a role, and those of its permissions that are missing. */
  role(id: string, permissions?: string[], inherits?: string[]): Promise<void>;
  /** Every role, permission and grant, for telling that nothing has changed. */
  dump(): Promise<unknown>;
  /** Empties the database but for the seeded permissions. */
  reset(): Promise<void>;
}

const COLLECTIONS = ['ties_roles', 'ties_permissions', 'ties_grants'];

export async function openStore(userSchema: Schema = new Schema({ name: String, email: String })): Promise<Store> {
  const connection = await openConnection();
  const User: any = connection.model('User', userSchema.plugin(hasRoles));
  const Team = connection.model('Team', new Schema({ name: String }).plugin(hasRoles));
  const roles = Role.using(connection);
  const permissions = Permission.using(connection);
  await seed({ connection });
  return {
    connection,
    User,
    Team,
    roles,
    permissions,
    async user(name, ...held) {
      const user = await User.create({ name, email: `${name.split(' ')[0]?.toLowerCase()}@example.com` });
      for (const role of held) await user.addRole(role);
      return user;
    },
    async role(id, own = [], inherits = []) {
      for (const name of own) if (!(await permissions.find(name))) await permissions.create({ id: name, name });
      await roles.create({ id, name: id, permissions: own, inherits });
    },
    dump: () => Promise.all(COLLECTIONS.map((name) => connection.collection(name).find().sort({ _id: 1 }).toArray())),
    async reset() {
      await Promise.all(
        [...COLLECTIONS, 'ties_activity', 'users', 'teams'].map((name) => connection.collection(name).deleteMany({})),
      );
      await seed({ connection });
    },
  };
}

export interface SiteOptions extends Partial<AdminRouterOptions> {
  /** Runs before the router is mounted. */
  prepare?: (app: Express) => unknown;
  /** Mounts the router, and `base` is then where it answers. */
  mount?: (app: Express, router: express.Router) => unknown;
  base?: string;
}

export interface Site {
  origin: string;
  /** The errors that reached the application's error middleware. */
  failures: any[];
  /** A client that is signed in as this user, or is a guest. */
  as(user?: any): Visitor;
}

/** Serves the admin pages on loopback. The cookie `user` says who is signed in, as `<model>:<id>`. */
export async function serve({ connection: database }: Store, options: SiteOptions = {}): Promise<Site> {
  const { prepare, base = MOUNT, mount = (app, router) => app.use(base, router), ...routerOptions } = options;
  const failures: unknown[] = [];
  const app = express();
  prepare?.(app);
  app.use((req, _res, next) => {
    const [, model, id] = /user=(\w+):(.*)/.exec(req.headers.cookie ?? '') ?? [];
    if (!model || !id) return next();
    const signIn = (user: unknown) => void Object.assign(req, { user });
    database.model(model).findById(decodeURIComponent(id)).then(signIn).then(next, next);
  });
  mount(app, adminRouter({ secret: SECRET, ...routerOptions }));
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express knows error middleware by its four parameters
  const onError: ErrorRequestHandler = (error, _req, res, _next) => {
    failures.push(error);
    res.sendStatus(500);
  };
  const server = app.use(onError).listen(0, '127.0.0.1');
  defer(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { origin, failures, as: (user) => new Visitor(origin, base, user && cookieOf(user)) };
}

export function cookieOf(user: any): string {
  return `${user.constructor.modelName}:${encodeURIComponent(user.id)}`;
}
