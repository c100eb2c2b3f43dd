// The main job, as an application does it. It is compiled twice: to CommonJS, and to an ES module.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import express from 'express';
import mongoose from 'mongoose';
import {
  adminRouter,
  attachOwnership,
  configure,
  flagRouter,
  Owner,
  requireRole,
  Role,
  TiesError,
} from 'mongoose-ties';
import { Post, User } from './models.js';

async function main(): Promise<void> {
  await mongoose.connect(process.env.MONGODB_URI ?? '');
  await Role.define({ editor: { permissions: ['update_posts'] } });
  const ada = await User.create({ name: 'Ada', email: 'ada@example.com', password: 'never shown' });
  const ben = await User.create({ name: 'Ben', email: 'ben@example.com' });
  await ada.addRole('editor');
  await ben.addRole('administrator');
  const post = await Post.createOwnedBy(ada, { title: 'Hello' });
  await ada.flag(post, 'like');
  await assert.rejects(Owner.transfer(ben, ada, post), (error) => error instanceof TiesError && error.status === 409);

  configure({ currentUser: (req: express.Request) => User.findOne({ name: req.get('x-user') ?? '' }) });
  const app = express();
  app.use(attachOwnership());
  app.use('/flags', flagRouter());
  app.use('/admin', adminRouter({ secret: 'a secret that only this test program uses' }));
  app.get('/posts', requireRole('editor'), (_req, res, next) => {
    Post.find()
      .whereOwnedBy(ada)
      .lean()
      .then((posts) => res.json(posts), next);
  });
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const address = server.address();
  assert(address && typeof address === 'object');
  const send = (user: string, path: string, method = 'GET') =>
    fetch(new URL(path, `http://127.0.0.1:${address.port}/admin/`), { method, headers: { 'x-user': user } });
  const read = async (user: string, path: string, method?: string) => {
    const response = await send(user, path, method);
    assert.equal(response.status, 200, path);
    return response.text();
  };

  await read('Ben', `/flags/Post/${post.id}/like`, 'PUT');
  const [shown] = JSON.parse(await read('Ada', '/posts'));
  assert.deepEqual(shown.ownership.owner, { id: ada.id, name: 'Ada' });
  // Typed, so that the counters that the compiler knows are exactly those that are stored.
  const counts: typeof post.flag_counts = { like: 2, follow: 0, favorite: 0, upvote: 0, downvote: 0 };
  assert.deepEqual(shown.flag_counts, counts);
  assert.equal((await send('Nobody', '/posts')).status, 401);

  const users = await read('Ben', '/admin');
  assert.match(users, /ada@example\.com/);
  assert.match(await read('Ben', '/admin/roles'), /editor/);
  assert.match(await read('Ben', '/admin/permissions'), /update_posts/);
  for (const [, asset = ''] of users.matchAll(/<(?:link|script)[^>]* (?:href|src)="(\/[^"]+)"/g))
    await read('Ben', asset);

  server.close().closeAllConnections();
  await mongoose.disconnect();
  console.log(typeof require === 'function' ? 'Done in CommonJS' : 'Done in an ES module');
}

void main();
