// Plain Mongoose. enforcePolicies() in app.ts makes each call obey the policy in models.ts.

import express, { type Request, Router } from 'express';
import { Owner, requireRole, TiesError } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models, PostDocument, UserDocument } from './models';

export function routes({ User, Post }: Models): Router {
  const router = Router().use('/posts', express.json());
  const postOf = (req: Request): Promise<PostDocument> => Post.findById(req.params.id).orFail();
  const fieldsOf = (req: Request): object => pick(req.body, 'title', 'text', 'published');

  function userOf(req: Request): UserDocument {
    if (req.user instanceof User) return req.user;
    throw new TiesError('UNAUTHENTICATED', 'You need to sign in first.');
  }

  router.get('/posts', async (_req, res) => res.json(await Post.find().sort('-flag_score -_id').limit(20).lean()));
  router.post('/posts', async (req, res) => res.status(201).json(await Post.create(fieldsOf(req))));
  router.get('/posts/:id', async (req, res) => res.json(await postOf(req)));
  router.patch('/posts/:id', async (req, res) => res.json(await (await postOf(req)).set(fieldsOf(req)).save()));

  // Its flags and its ownership records go with it.
  router.delete('/posts/:id', async (req, res) => {
    await (await postOf(req)).deleteOne();
    res.sendStatus(204);
  });

  router.get('/posts/:id/history', requireRole('editor'), async (req, res) => {
    res.json(await Owner.history(await postOf(req)));
  });

  router.get('/me/feed', async (req, res) => {
    res.json(await Post.find().whereFlaggedBy(userOf(req), 'follow', { path: 'owner' }).sort('-_id').limit(20).lean());
  });

  router.get('/me/followers', async (req, res) => {
    res.json(
      await userOf(req)
        .flaggers('follow', User, { select: 'name' })
        .page(pick(req.query, 'limit', 'after')),
    );
  });

  return router;
}
