// An application with a connection for each tenant. Its arguments are the tenants' databases.
import { serve, settledMemory } from './serve';
import { rejects } from 'node:assert/strict';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express from 'express';
import mongoose, { type Connection } from 'mongoose';
import { attachFlags, attachOwnership } from 'mongoose-ties';
import { defineModels } from '../../examples/blog/models';

export interface Order {
  /** `useDb` shares one client, and `createConnection` gives each tenant its own. */
  through: 'useDb' | 'createConnection';
  tenants: number;
}

export interface Remains {
  /** The connections, databases and models of dropped tenants that are still in memory. */
  retained: string[];
  bytes: number;
}

mongoose.set({ autoCreate: false, autoIndex: false });

const uris = process.argv.slice(2);
const users = new Map<string, mongoose.Document>();

const app = express()
  .use((req, _res, next) => (Object.assign(req, { user: users.get(req.get('user')!) }), next()))
  .use(attachOwnership(), attachFlags())
  .get('/posts/:id', (req: any, res, next) => {
    const post = req.user.db.model('Post').findById(req.params.id).accessibleBy(req.user).lean();
    post.then((found: unknown) => res.json(found), next);
  });

/** Reaches all that the library keeps for a connection: index builds, types, the registry, policies and side models. */
async function work(connection: Connection, origin: string): Promise<object[]> {
  const { User, Post } = defineModels(connection);
  const user = User.hydrate({ _id: new mongoose.Types.ObjectId() });
  const post = await Post.createOwnedBy(user, { title: 'Hello' });
  await rejects(user.unflag(post, 'pin'), { code: 'UNKNOWN_FLAG_TYPE' });
  await user.flagsGiven();
  users.set(user.id, user);
  const response = await fetch(`${origin}/posts/${post.id}`, { headers: { user: user.id } });
  const body = await response.text();
  if (!body.includes('"ownership":{')) throw new Error(`The post came as ${body}`);
  users.delete(user.id);
  return [connection, connection.db!, User, Post];
}

serve<Order, Remains>(async () => {
  const shared = await mongoose.createConnection(uris[0]!).asPromise();
  const server = app.listen(0, '127.0.0.1');
  server.keepAliveTimeout = 0;
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  let watched: WeakRef<object>[] = [];

  async function openAndDrop(through: Order['through'], uri: string): Promise<void> {
    const name = new URL(uri).pathname.slice(1);
    const connection =
      through === 'useDb'
        ? shared.useDb(name, { useCache: true })
        : await mongoose.createConnection(uri, { maxPoolSize: 1 }).asPromise();
    for (const object of await work(connection, origin)) watched.push(new WeakRef(object));
    if (through === 'useDb') shared.removeDb(name);
    else await connection.destroy();
  }

  return async ({ through, tenants }) => {
    for (let opened = 0; opened < tenants; opened += uris.length) {
      await Promise.all(uris.map((uri) => openAndDrop(through, uri)));
    }
    await settledMemory();
    watched = watched.filter((object) => object.deref());
    const retained = watched.map((object: WeakRef<any>) => object.deref().modelName ?? object.deref().constructor.name);
    return { retained, bytes: await settledMemory() };
  };
});
