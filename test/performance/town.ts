import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { type Connection, Schema, Types } from 'mongoose';
import {
  attachFlags,
  attachOwnership,
  canFlag,
  flagable,
  flagRouter,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  migrate,
  Owner,
  ownershipRouter,
  Role,
  seed,
  standardAuthorPolicy,
} from 'mongoose-ties';
import { defer, openConnection } from '../support';

/** How many ties each busy subject gains in `crowd`. A command that reads them all is far over every budget. */
export const CROWD = 600;

/**
 * The busy subjects: `star` likes and owns a crowd of posts, `hit` is liked by a crowd of users and has had as many
 * owners, and a crowd holds one role in `team` and another everywhere. `star` has no tie with `hit`, so that neither
 * end is a short way to it. The others stay quiet: `ada` likes and owns the three `posts`, and `auditor` may list every
 * ownership.
 */
export interface Town extends Record<string, any> {
  connection: Connection;
  get(user: any, path: string): Promise<any>;
  /** Any other request. It gives the status and the body. */
  send(user: any, method: string, path: string, body?: object): Promise<[number, string]>;
}

function defineModels(connection: Connection): Record<string, any> {
  const post = new Schema({ title: String }).plugin(isOwnable).plugin(flagable, { counters: true });
  return {
    User: connection.model('User', new Schema({ name: String }).plugin(canFlag).plugin(hasOwnables).plugin(hasRoles)),
    Team: connection.model('Team', new Schema({ name: String }).plugin(hasOwnables).plugin(isOwnable)),
    Post: connection.model('Post', post.plugin(hasPolicy, standardAuthorPolicy())),
    Note: connection.model('Note', new Schema({ text: String }).plugin(flagable).plugin(isOwnable)),
  };
}

async function serve({ User, Post }: Record<string, any>): Promise<Pick<Town, 'get' | 'send'>> {
  const app = express().use((req, _res, next) => {
    Object.assign(req, { user: User.hydrate({ _id: req.get('x-user') }) });
    next();
  });
  app.use(ownershipRouter(), flagRouter());
  app.get('/feed', attachOwnership(), attachFlags(), (req, res, next) => {
    Post.find({ _id: req.query.id }).then((posts: unknown) => res.json(posts), next);
  });
  const server = app.listen(0, '127.0.0.1');
  defer(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const send: Town['send'] = async (user, method, path, body) => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`;
    const headers = { 'x-user': user.id, 'content-type': 'application/json' };
    const response = await fetch(url, { method, headers, body: body && JSON.stringify(body) });
    return [response.status, await response.text()];
  };
  const get: Town['get'] = async (user, path) => {
    const [status, text] = await send(user, 'GET', path);
    if (status !== 200) throw new Error(`${path} answered ${status}: ${text}`);
    return JSON.parse(text);
  };
  return { get, send };
}

export async function openTown(given?: Connection): Promise<Town> {
  const connection = given ?? (await openConnection());
  const models = defineModels(connection);
  const { User, Team, Post, Note } = models;
  await migrate({ connection });
  await seed({ connection });
  await Role.using(connection).define({
    reader: {},
    member: { permissions: ['create_posts'] },
    editor: { permissions: ['update_posts'], inherits: ['member'] },
  });
  const [star, ada, bob, auditor] = await User.insertMany(['Star', 'Ada', 'Bob', 'Auditor'].map((name) => ({ name })));
  const [hit, ...posts] = await Post.insertMany(['Hit', 'One', 'Two', 'Three'].map((title) => ({ title })));
  const [team, note] = [await Team.create({ name: 'Crew' }), await Note.create({ text: 'Quiet' })];
  await ada.flagMany([...posts, note], 'like');
  await Owner.giveMany(ada, posts);
  await Owner.give(star, team);
  for (const owner of [bob, team]) await Owner.give(owner, hit);
  await ada.addRole('editor');
  await bob.addRole('member', { in: team });
  await auditor.addPermission('view_ownerships');
  return { ...models, connection, star, ada, bob, auditor, hit, posts, team, note, ...(await serve(models)) };
}

/** Copies one stored row for each user, which is much quicker than as many calls. */
async function copyRow(
  { connection }: Town,
  collection: string,
  filter: object,
  users: any[],
  changes: (user: any, row: any, index: number) => object,
): Promise<void> {
  const rows = connection.db!.collection(collection);
  const row = await rows.findOne(filter);
  await rows.insertMany(users.map((user, at) => ({ ...row, _id: new Types.ObjectId(), ...changes(user, row, at) })));
}

export async function crowd(town: Town): Promise<void> {
  const { User, Post, star, bob, hit, team } = town;
  const blanks = Array.from({ length: CROWD }, () => ({}));
  const [users, posts] = [await User.insertMany(blanks), await Post.insertMany(blanks)];
  await star.flagMany(posts, 'like');
  await Owner.giveMany(star, posts);
  await copyRow(town, 'ties_flags', { flagger_id: star._id }, users, (user, row, index) => ({
    flagger_id: user._id,
    target_id: hit._id,
    created_at: new Date(row.created_at - index),
  }));
  await copyRow(town, 'ties_ownerships', { ownable_id: hit._id, owner_id: bob._id }, users, (user, row, index) => {
    const [id, began] = [new Types.ObjectId(), row.created_at - (index + 1) * 1000];
    return { _id: id, id, owner_id: user._id, created_at: new Date(began), ended_at: new Date(began + 1000) };
  });
  await copyRow(town, 'ties_grants', { scope_id: team._id }, users, (user) => ({ holder_id: user._id }));
  await copyRow(town, 'ties_grants', { role: 'editor' }, users, (user) => ({ holder_id: user._id, role: 'reader' }));
}
