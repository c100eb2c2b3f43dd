import express, { type Request, type Response, Router } from 'express';
import { authorize, Owner, requireRole, TiesError } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models, PostDocument, UserDocument } from './models';

/** A guard that has judged a post leaves it in `res.locals`. */
type WithPost = Response<unknown, { post: PostDocument }>;

export function routes({ User, Post }: Models): Router {
  const router = Router();
  const json = express.json();

  function userOf(req: Request): UserDocument {
    if (req.user instanceof User) return req.user;
    throw new TiesError('UNAUTHENTICATED', 'You need to sign in first.');
  }

  router.get('/posts', async (req, res) => {
    res.json(await Post.find().accessibleBy(req.user).sort({ flag_score: -1, _id: -1 }).limit(20).lean());
  });

  router.post('/posts', authorize('create', Post), json, async (req, res) => {
    const post = new Post(pick(req.body, 'title', 'text', 'published'));
    res.status(201).json(await post.saveAs(req.user, { owner: userOf(req) }));
  });

  router.get('/posts/:id', authorize('view', Post), (_req, res: WithPost) => {
    res.json(res.locals.post);
  });

  router.patch('/posts/:id', authorize('update', Post), json, async (req, res: WithPost) => {
    res.json(await res.locals.post.set(pick(req.body, 'title', 'text', 'published')).saveAs(req.user));
  });

  // Its flags and its ownership records go with it.
  router.delete('/posts/:id', authorize('delete', Post), async (_req, res: WithPost) => {
    await res.locals.post.deleteOne();
    res.sendStatus(204);
  });

  router.get('/posts/:id/history', requireRole('editor'), authorize('view', Post), async (_req, res: WithPost) => {
    res.json(await Owner.history(res.locals.post));
  });

  router.get('/me/feed', requireRole('authenticated'), async (req, res) => {
    const followed = Post.find().whereFlaggedBy(req.user, 'follow', { path: 'owner' });
    res.json(await followed.accessibleBy(req.user).sort('-_id').limit(20).lean());
  });

  router.get('/me/followers', requireRole('authenticated'), async (req, res) => {
    res.json(
      await userOf(req)
        .flaggers('follow', User, { select: 'name' })
        .page(pick(req.query, 'limit', 'after')),
    );
  });

  return router;
}
