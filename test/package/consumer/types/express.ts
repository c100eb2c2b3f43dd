import express, { type ErrorRequestHandler, type Response } from 'express';
import mongoose from 'mongoose';
import {
  attachFlags,
  attachOwnership,
  authorize,
  configure,
  type ErrorCode,
  events,
  flagRouter,
  ownershipRouter,
  ref,
  requireOwner,
  requirePermission,
  requireRole,
  TiesError,
  viewHelpers,
} from 'mongoose-ties';
import { exactly } from './exactly';
import { Post, type PostDocument, User } from './models';

export function mounts() {
  const app = express();
  app.use(attachOwnership({ enabled: (req) => req.path.startsWith('/api') }), attachFlags(), viewHelpers());
  app.use('/flags', flagRouter({ connection: (req) => mongoose.connection.useDb(req.hostname) }));
  app.use('/owners', ownershipRouter({ authorize: (_req, action, details) => action === 'check' || !details.owner }));
  app.get('/a/:id', requireRole('editor'), requireOwner(Post), (req, res) => void res.json(req.params.id));
  app.get('/b/:id', requirePermission(['a', 'b'], { in: (req) => ref(User, req.params.id) }));
  app.get('/c/:id', authorize('view', Post), (_req, res: Response<unknown, { post: PostDocument }>) => {
    res.json(res.locals.post.title);
  });
  const answer: ErrorRequestHandler = (error: unknown) => {
    if (error instanceof TiesError) exactly<ErrorCode>()(error.code);
  };
  app.use(answer);
}

export function typesEvents() {
  events.on('flagged', ({ record }) => exactly<string>()(record.flagger_type));
  events.on('ownershipTransferred', ({ record }) => exactly<boolean>()(record.is_current));
  // @ts-expect-error -- no such event
  events.on('liked', () => undefined);
}

export function refusesWrongSetup() {
  // @ts-expect-error -- a misspelt option
  configure({ ownerField: ['name'] });
  // @ts-expect-error -- a list is needed
  attachOwnership({ ownerFields: 'name' });
  // @ts-expect-error -- the arguments are swapped
  authorize(Post, 'view');
  // @ts-expect-error -- no such action
  ownershipRouter({ authorize: (_req, action) => action === 'steal' });
}
