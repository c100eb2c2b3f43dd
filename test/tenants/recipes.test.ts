// Runs the recipes of docs/tenants.md as they stand there.
import { compileFunction } from 'node:vm';
import { expect } from 'chai';
import { transformSync } from 'esbuild';
import express, { Router } from 'express';
import { Schema } from 'mongoose';
import { enforcePolicies, hasOwnables, hasPolicy, hasRoles, isOwnable, policy, Role, rule } from 'mongoose-ties';
import request from 'supertest';
import { blocksIn, textOf } from '../docs/pages';
import { ObjectId, schemaOf } from '../policies/fixtures';
import { configureForTest, openConnection } from '../support';

const RECIPES = blocksIn(textOf('docs/tenants.md').split('## Recipes')[1]!).filter(({ code }) => code.includes('app.'));

/** Express 4 does not catch what an async handler throws. */
const catching = (handler: any) => (req: any, res: any, next: any) => handler(req, res, next).catch(next);

describe('the recipes for tenants', () => {
  let ada: any, bob: any, eve: any, acme: any, project: any, send: (user: any, route: string, body?: object) => any;

  beforeEach(async () => {
    const connection = await openConnection();
    await Role.using(connection).define({ member: {}, admin: { inherits: ['member'] }, viewer: {} });
    const here = (role: string) => rule.role(role, { scopePath: '_id' });
    const view = rule.anyOf(here('viewer'), rule.role('member', { scopePath: 'org' }));
    const orgs = policy({ rules: { view: here('member') }, grants: { member: here('admin') } });
    const projects = policy({ rules: { view, transfer: rule.owner() }, grants: { viewer: rule.owner() } });
    const model = (name: string, schema: any): any => connection.model(name, schema);
    const User = model('User', schemaOf({}).plugin(hasRoles).plugin(hasOwnables));
    const Org = model('Org', schemaOf({}).plugin(hasPolicy, orgs));
    const Project = model(
      'Project',
      schemaOf({ org: { type: ObjectId, ref: 'Org' } })
        .plugin(isOwnable)
        .plugin(hasPolicy, projects),
    );
    [ada, bob, eve] = await User.insertMany([{}, {}, {}]);
    acme = await Org.create({});
    project = await Project.createOwnedBy(ada, { name: 'Rocket', org: acme });
    await ada.addRole('admin', { in: acme });

    const [signIn, routes, onError] = [Router(), Router(), [] as any[]];
    const route = (method: 'get' | 'post' | 'delete') => (path: string, handler: any) =>
      routes[method](path, catching(handler));
    const use = (...handlers: any[]) =>
      handlers[0].length === 4 ? onError.push(...handlers) : signIn.use(catching(handlers[0]));
    const app = { get: route('get'), post: route('post'), delete: route('delete'), use };
    const names = { require, app, model, Schema, User, Org, Project };
    for (const { code } of RECIPES)
      compileFunction(
        transformSync(code, { loader: 'ts', format: 'cjs' }).code,
        Object.keys(names),
      )(...Object.values(names));
    routes.get(
      '/projects',
      catching(async (_req: any, res: any) => res.json(await Project.find())),
    );
    const byHeader = (req: any, _res: any, next: any) => {
      req.user = [ada, bob, eve].find(({ id }) => id === req.get('x-user'));
      next();
    };
    const server = express().use(express.json(), byHeader, signIn, enforcePolicies(), routes, onError);
    send = (user, line, body) => {
      const [method, path] = line.split(' ');
      const headers = typeof user === 'string' ? { 'x-api-key': user } : { 'x-user': user?.id ?? '' };
      return (request(server) as any)[method!.toLowerCase()](path).set(headers).send(body);
    };
    configureForTest({ requireActor: true });
  });

  it('an invitation is taken once, and only while its sender may give the role', async () => {
    const invite = (user: any, role = 'member') => send(user, `POST /orgs/${acme.id}/invitations`, { role });
    await invite(eve).expect(404);
    await invite(ada, 'admin').expect(403);
    const [first, second] = [(await invite(ada).expect(201)).body.token, (await invite(ada)).body.token];
    await send(null, `POST /invitations/${first}`).expect(401);
    await send(bob, `POST /invitations/${first}`).expect(204);
    await send(eve, `POST /invitations/${first}`).expect(404);
    await acme.db.collection('ties_grants').deleteOne({ role: 'admin' });
    await send(eve, `POST /invitations/${second}`).expect(403);
    expect([await bob.hasRole('member', { in: acme }), await eve.hasRole('member', { in: acme })]).to.eql([
      true,
      false,
    ]);
  });

  it('a link opens its project until it is ended', async () => {
    const { token } = (await send(ada, `POST /projects/${project.id}/links`).expect(201)).body;
    await send(null, `GET /shared/${token}`).expect(200, /Rocket/);
    await send(null, 'GET /shared/guess').expect(404);
    const [{ holder_id }] = (await Role.grantsIn(project)) as [any];
    await send(ada, `DELETE /projects/${project.id}/links/${holder_id}`).expect(200, 'true');
    await send(null, `GET /shared/${token}`).expect(200, []);
  });

  it('a key reads as a member, and a wrong one is refused', async () => {
    const { secret } = (await send(ada, `POST /orgs/${acme.id}/keys`).expect(201)).body;
    await send(secret, 'GET /projects').expect(200, /Rocket/);
    await send('wrong', 'GET /projects').expect(401);
  });

  it('a hand-over is offered by the owner, and accepted by its receiver if he may view the project', async () => {
    const offer = (user: any, to: any) => send(user, `POST /projects/${project.id}/offers`, { to: to.id });
    const accept = (user: any, { body }: any) => send(user, `POST /offers/${body._id}/accept`);
    const { token } = (await send(ada, `POST /orgs/${acme.id}/invitations`, { role: 'member' })).body;
    await send(bob, `POST /invitations/${token}`);
    await offer(bob, bob).expect(403);
    const [toBob, toEve] = [await offer(ada, bob).expect(201), await offer(ada, eve).expect(201)];
    for (const each of [toBob, toEve]) await accept(eve, each).expect(404);
    await accept(bob, toBob).expect(204);
    expect(await bob.owns(project)).to.equal(true);
  });
});
