// Plain Mongoose and plain changes of roles. enforcePolicies() in app.ts makes each obey the policies in models.ts.

import { type Request, Router } from 'express';
import { type AnyDocument, Owner, ref, Role, type RoleName } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models } from './models';
import type { With } from './tokens';

/** The same routes serve organisations, teams, folders and documents. */
function roleRoutes({ User, Team }: Models, find: (id: unknown) => Promise<AnyDocument>): Router {
  const router = Router();
  const placeOf = (req: Request): Promise<AnyDocument> => find(req.params.id);

  // Makes these the roles of a person or a team here. An empty list takes them all.
  router.put('/:id/holders/:holder', async (req, res) => {
    const { roles, until } = pick(req.body, 'roles', 'until') as { roles: RoleName[]; until?: string };
    const holder = (await User.findById(req.params.holder)) ?? (await Team.findById(req.params.holder).orFail());
    await holder.syncRoles(roles, { in: await placeOf(req), expiresAt: until });
    res.sendStatus(204);
  });

  // The roles as they were given here, everyone whom they or anything else let in, and what she could give.
  router.get('/:id/access', async (req, res: With) => {
    const place = await placeOf(req);
    res.json({
      roles: await Role.grantsIn(place).select('role expires_at').populate('holder'),
      people: await User.find().thatCan('view', place).select('name').sort('name'),
      grantable: (await Role.grantable(res.locals.user, place)).map(({ name }) => name),
    });
  });

  return router;
}

export function routes(models: Models): Router {
  const { User, Org, Team, Folder, Doc } = models;
  const fields = (req: Request, ...paths: string[]): object => pick(req.body, 'name', ...paths);
  const router = Router();
  for (const { modelName, collection, db } of [Org, Team, Folder, Doc])
    router.use(
      `/${collection.name}`,
      roleRoutes(models, (id) => db.model<object>(modelName).findById(id).orFail()),
    );

  // The body may name any folder: the policy accepts only one that she may update.
  router.post('/folders', async (req, res) => res.status(201).json(await Folder.create(fields(req, 'org', 'parent'))));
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

  // Refused while she owns anything, or is an organisation's last owner. Her roles and shares go with her.
  router.delete('/me', async (_req, res: With) => {
    await res.locals.user.deleteOne();
    res.sendStatus(204);
  });

  return router;
}
