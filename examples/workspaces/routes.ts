import { type Request, type Response, Router } from 'express';
import { authorize, Owner, type Ref, ref, requirePermission, requireRole, Role, TiesError } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models, Stored } from './models';

/** `res.locals` holds the user, and whatever the route's guard has judged. */
type With<Locals = object> = Response<unknown, { user: Stored<'User'> } & Locals>;
type WithDoc = With<{ doc: Stored<'Doc'> }>;
type WithFile = With<{ folder?: Stored<'Folder'>; doc: Stored<'Doc'> }>;

/** The person or the team that has this id. */
async function findHolder({ User, Team }: Models, text: unknown): Promise<Stored<'User'> | Stored<'Team'>> {
  const { id } = ref(User, text);
  const holder = (await User.findById(id)) ?? (await Team.findById(id));
  if (!holder) throw new TiesError('NOT_FOUND', 'There is no such person or team.');
  return holder;
}

function teamRoutes(models: Models): Router {
  const { User, Team } = models;
  const router = Router();
  const teamOf = (req: Request): Ref => ref(Team, req.params.team);

  router.post('/teams', async (req, res: With) => {
    const team = await new Team(pick(req.body, 'name')).save();
    await res.locals.user.addRole('lead', { in: team });
    res.status(201).json(team);
  });

  router.get('/teams/:team/members', requireRole('member', { in: teamOf }), async (req, res) => {
    res.json(
      await User.find()
        .withRole('member', { in: teamOf(req) })
        .sort('name'),
    );
  });

  router
    .route('/teams/:team/members/:holder')
    .all(requirePermission('add_members', { in: teamOf }))
    .put(async (req, res) => {
      await (await findHolder(models, req.params.holder)).addRole('member', { in: teamOf(req) });
      res.sendStatus(204);
    })
    .delete(async (req, res) => {
      await (await findHolder(models, req.params.holder)).removeRole('member', { in: teamOf(req) });
      res.sendStatus(204);
    });

  return router;
}

/** The same routes serve `/folders/:id` and `/docs/:id`. */
function shareRoutes(models: Models, File: Models['Folder'] | Models['Doc']): Router {
  const router = Router();
  const fileIn = ({ locals }: WithFile): Stored<'Folder'> | Stored<'Doc'> => locals.folder ?? locals.doc;

  router.put('/:id/shares/:holder', authorize('share', File), async (req, res: WithFile) => {
    const { role, until } = pick(req.body, 'role', 'until');
    // Not just any role: `member` here would make the file a group.
    if (role !== 'viewer' && role !== 'editor') throw new TiesError('INVALID_INPUT', 'The role is viewer or editor.');
    const holder = await findHolder(models, req.params.holder);
    await holder.removeRole(role === 'viewer' ? 'editor' : 'viewer', { in: fileIn(res) });
    await holder.addRole(role, { in: fileIn(res), expiresAt: until as string | undefined });
    res.sendStatus(204);
  });

  router.delete('/:id/shares/:holder', authorize('share', File), async (req, res: WithFile) => {
    await (await findHolder(models, req.params.holder)).syncRoles([], { in: fileIn(res) });
    res.sendStatus(204);
  });

  // The shares as they were made here, and everyone whom they and those of the folders above let in.
  router.get('/:id/access', authorize('view', File), async (_req, res: WithFile) => {
    res.json({
      shares: await Role.grantsIn(fileIn(res)).select('role expires_at').populate('holder'),
      people: await models.User.find().thatCan('view', fileIn(res)).select('name').sort('name'),
    });
  });

  return router;
}

export function routes(models: Models): Router {
  const { User, Folder, Doc } = models;
  const router = Router().use(teamRoutes(models));
  router.use('/folders', shareRoutes(models, Folder));
  router.use('/docs', shareRoutes(models, Doc));

  // The policy judges the new file, so the body may name any folder: only one that she may update is accepted.
  router.post('/folders', async (req, res: With) => {
    const { user } = res.locals;
    res.status(201).json(await new Folder(pick(req.body, 'name', 'parent')).saveAs(user, { owner: user }));
  });

  router.post('/docs', async (req, res: With) => {
    const { user } = res.locals;
    res.status(201).json(await new Doc(pick(req.body, 'name', 'folder')).saveAs(user, { owner: user }));
  });

  router.get('/docs', async (_req, res: With) => {
    res.json(await Doc.find().accessibleBy(res.locals.user).select('name').sort('name').limit(50).lean());
  });

  router.patch('/docs/:id', authorize('update', Doc), async (req, res: WithDoc) => {
    const { user, doc } = res.locals;
    res.json(await doc.set(pick(req.body, 'name')).saveAs(user));
  });

  // A move changes who has access. So she must be able to share the document, and to create it where it is going.
  router.put('/docs/:id/folder', authorize('share', Doc), async (req, res: WithDoc) => {
    const { user, doc } = res.locals;
    res.json(await doc.set(pick(req.body, 'folder')).saveAs(user, { action: 'share', after: 'create' }));
  });

  router.get('/me/shared', async (_req, res: With) => {
    const shares = res.locals.user.heldGrants().where('role').in(['viewer', 'editor']);
    res.json(await shares.select('role expires_at').populate({ path: 'scope', select: 'name' }).limit(50));
  });

  router.post('/me/handover', async (req, res: With) => {
    const { user } = res.locals;
    const successor = await User.findById(ref(User, pick(req.body, 'to').to).id);
    if (!successor) throw new TiesError('NOT_FOUND', 'There is no such person.');
    res.json({ transferred: await Owner.transferAll(user, successor, { by: user, meta: { reason: 'leaving' } }) });
  });

  // Refused while she owns anything. Her shares and memberships go with her.
  router.delete('/me', async (_req, res: With) => {
    await res.locals.user.deleteOne();
    res.sendStatus(204);
  });

  return router;
}
