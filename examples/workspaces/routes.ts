import { type Request, type Response, Router } from 'express';
import {
  asSystem,
  authorize,
  Owner,
  type Ref,
  ref,
  requirePermission,
  requireRole,
  Role,
  TiesError,
} from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models, Stored } from './models';

/** `res.locals` holds the user, and whatever the route's guard has judged. */
type With<Locals = object> = Response<unknown, { user: Stored<'User'> } & Locals>;
type WithFile = With<{ folder?: Stored<'Folder'>; doc: Stored<'Doc'> }>;

type Holder = Stored<'User'> | Stored<'Team'>;

/** Changes the roles of the person or the team in the path. An actor may not, so a guard has to come first. */
async function withHolder({ User, Team }: Models, req: Request, change: (holder: Holder) => unknown): Promise<void> {
  const holder = (await User.findById(req.params.holder)) ?? (await Team.findById(req.params.holder).orFail());
  await asSystem(() => change(holder));
}

function teamRoutes(models: Models): Router {
  const { User, Team } = models;
  const router = Router();
  const teamOf = (req: Request): Ref => ref(Team, req.params.team);

  router.post('/teams', async (req, res: With) => {
    const team = await new Team(pick(req.body, 'name')).save();
    await asSystem(() => res.locals.user.addRole('lead', { in: team }));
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
      await withHolder(models, req, (holder) => holder.addRole('member', { in: teamOf(req) }));
      res.sendStatus(204);
    })
    .delete(async (req, res) => {
      await withHolder(models, req, (holder) => holder.removeRole('member', { in: teamOf(req) }));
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
    await withHolder(models, req, async (holder) => {
      await holder.removeRole(role === 'viewer' ? 'editor' : 'viewer', { in: fileIn(res) });
      await holder.addRole(role, { in: fileIn(res), expiresAt: until as string | undefined });
    });
    res.sendStatus(204);
  });

  router.delete('/:id/shares/:holder', authorize('share', File), async (req, res: WithFile) => {
    await withHolder(models, req, (holder) => holder.syncRoles([], { in: fileIn(res) }));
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
  const fields = (req: Request, folderPath: string): object => pick(req.body, 'name', folderPath);
  const router = Router().use(teamRoutes(models));
  router.use('/folders', shareRoutes(models, Folder));
  router.use('/docs', shareRoutes(models, Doc));

  // The body may name any folder: the policy accepts only one that she may update.
  router.post('/folders', async (req, res) => res.status(201).json(await Folder.create(fields(req, 'parent'))));
  router.post('/docs', async (req, res) => res.status(201).json(await Doc.create(fields(req, 'folder'))));
  router.get('/docs', async (_req, res) => res.json(await Doc.find().select('name').sort('name').limit(50).lean()));

  // With another folder this is a move, which the policy judges as one.
  router.patch('/docs/:id', async (req, res) => {
    res.json(await (await Doc.findById(req.params.id).orFail()).set(fields(req, 'folder')).save());
  });

  router.get('/me/shared', async (_req, res: With) => {
    const shares = res.locals.user.heldGrants().where('role').in(['viewer', 'editor']);
    res.json(await shares.select('role expires_at').populate({ path: 'scope', select: 'name' }).limit(50));
  });

  router.post('/me/handover', async (req, res: With) => {
    const successor = await User.findById(ref(User, pick(req.body, 'to').to).id).orFail();
    res.json({ transferred: await Owner.transferAll(res.locals.user, successor, { meta: { reason: 'leaving' } }) });
  });

  // Refused while she owns anything. Her shares and memberships go with her.
  router.delete('/me', async (_req, res: With) => {
    await res.locals.user.deleteOne();
    res.sendStatus(204);
  });

  return router;
}
