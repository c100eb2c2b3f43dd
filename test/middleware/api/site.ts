import { expect } from 'chai';
import type { RequestHandler } from 'express';
import {
  attachOwnership,
  canFlag,
  flagable,
  flagRouter,
  type FlagRouterOptions,
  hasOwnables,
  hasRoles,
  isOwnable,
  migrate,
  ownershipRouter,
  type OwnershipRouterOptions,
  seed,
} from 'mongoose-ties';
import { define } from '../responses/blog';
import { type Answer, type Ask, quietApp, serve, showError } from '../responses/http';
import { openConnection } from '../../support';
import { expectDescribed } from './openapi';

export const OWNERSHIPS = '/api/ownable/ownerships';
export const MODELS = '/api/ownable/ownable-models';
export const FLAGS = '/api/flags';
export const MISSING = 'f'.repeat(24);

/** Sends a route such as `POST /path` as a user, or as a guest for `null`. Every answer must fit openapi.json. */
export interface Api {
  (user: any, route: string, body?: unknown, raw?: Ask): Promise<Answer>;
  /** Without that check. */
  unchecked(user: any, route: string, body?: unknown, raw?: Ask): Promise<Answer>;
}

interface Setup {
  ownership?: OwnershipRouterOptions;
  flags?: FlagRouterOptions;
  /** The application's own middleware. */
  before?: RequestHandler[];
}

export async function mount(User: any, { ownership, flags, before = [] }: Setup = {}): Promise<Api> {
  const signIn: RequestHandler = (req, _res, next) => {
    const id = req.get('x-user');
    Object.assign(req, { user: id && User.hydrate({ _id: id }) });
    next();
  };
  const app = quietApp().use(signIn, attachOwnership(), ...before);
  const ask = await serve(
    app.use('/api/ownable', ownershipRouter(ownership)).use(FLAGS, flagRouter(flags)).use(showError),
  );
  const unchecked: Api['unchecked'] = (user, route, body, raw) => {
    const [method, path] = route.split(' ');
    const headers = { ...(user && { 'x-user': user.id }), ...(body !== undefined && JSON_TYPE), ...raw?.headers };
    return ask({ method, path, body: JSON.stringify(body), ...raw, headers });
  };
  const checked: Api['unchecked'] = async (user, route, body, raw) => {
    const answer = await unchecked(user, route, body, raw);
    const [method = '', path = ''] = route.split(' ');
    expectDescribed(method, path, body, answer);
    return answer;
  };
  return Object.assign(checked, { unchecked });
}

export const JSON_TYPE = { 'content-type': 'application/json' };

/** `admin` holds administer_ownerships, `auditor` holds view_ownerships, and `ada` and `bob` hold nothing. */
export async function openSite(): Promise<Record<string, any> & { api: Api }> {
  const connection = await openConnection();
  const User = define(connection, 'User', { name: String, hash: String }, [hasOwnables, canFlag, hasRoles]);
  const Team = define(connection, 'Team', { _id: Number, name: String }, [hasOwnables]);
  const Post = define(connection, 'Post', { title: String }, [isOwnable, flagable]);
  const Note = define(connection, 'Note', { text: String });
  await migrate({ connection });
  await seed({ connection });
  const names = ['Admin', 'Auditor', 'Ada', 'Bob'];
  const [admin, auditor, ada, bob] = await User.insertMany(names.map((name) => ({ name, hash: 'SECRET' })));
  await admin.addPermission('administer_ownerships');
  await auditor.addPermission('view_ownerships');
  const team = await Team.create({ _id: 7, name: 'Crew' });
  return { connection, User, Team, Post, Note, admin, auditor, ada, bob, team, api: await mount(User) };
}

/** Opens a site for the calling suite. The result is filled in before its first test. */
export function useSite(): Awaited<ReturnType<typeof openSite>> {
  const site: any = {};
  before(async () => void Object.assign(site, await openSite()));
  return site;
}

/** The `<part>_type` and `<part>_id` fields for some documents. */
export function pairs(parts: Record<string, any>): Record<string, any> {
  return Object.fromEntries(
    Object.entries(parts).flatMap(([part, document]) => [
      [`${part}_type`, document.constructor.modelName],
      [`${part}_id`, document.id],
    ]),
  );
}

export function expectInvalid({ status, json, text }: Answer, field: string, code = 'INVALID_INPUT'): void {
  expect([status, json.code], text).to.deep.equal([422, code]);
  expect(json.errors, text).to.have.own.property(field);
}
