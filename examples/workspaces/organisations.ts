// The routes by which an organisation manages itself. None of them checks anything: the policies in models.ts do.

import { randomUUID } from 'node:crypto';
import { type Request, Router } from 'express';
import { actAs, Activity, asSystem, authorize, Owner, ref, Role } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Models, Stored } from './models';
import type { With } from './tokens';

export function organisationRoutes({ User, Org, Team, Invitation }: Models): Router {
  const router = Router();
  const orgOf = (req: Request): Promise<Stored<'Org'>> => Org.findById(req.params.id).orFail();

  // Nobody can give herself a role, so the founder gets hers from the system.
  router.post('/orgs', async (req, res: With) => {
    const [{ user }, org] = [res.locals, await new Org(pick(req.body, 'name')).save()];
    await asSystem(() => user.addRole('owner', { in: org, by: user }));
    res.status(201).json(org);
  });

  router.post('/orgs/:id/teams', async (req, res) => {
    res.status(201).json(await new Team({ ...pick(req.body, 'name'), org: await orgOf(req) }).save());
  });

  router.post('/orgs/:id/invitations', async (req, res: With) => {
    const fields = { ...pick(req.body, 'role'), org: await orgOf(req), sender: res.locals.user, code: randomUUID() };
    res.status(201).json({ id: (await new Invitation(fields).save()).code });
  });

  // The role is given by the sender, with the rights that she has now.
  router.post('/invitations/:code', async (req, res: With) => {
    const { role, org, sender } = await asSystem(() => Invitation.findOneAndDelete({ code: req.params.code }).orFail());
    await actAs(ref(User, sender), () => res.locals.user.addRole({ id: role }, { in: ref(Org, org) }));
    res.sendStatus(204);
  });

  router.post('/orgs/:id/roles', async (req, res) => {
    res
      .status(201)
      .json(await Role.create({ name: '', ...pick(req.body, 'name', 'permissions'), in: await orgOf(req) }));
  });

  // His roles, teams and shares go, and his files go to whoever removes him.
  router.delete('/orgs/:id/members/:user', async (req, res: With) => {
    const [within, member] = [await orgOf(req), await User.findById(req.params.user).orFail()];
    const removed = await member.removeGrants({ within });
    res.json({ removed, transferred: await Owner.transferAll(member, res.locals.user, { within }) });
  });

  router.get('/orgs/:id/log', authorize('audit', Org), async (req, res: With<{ org: Stored<'Org'> }>) => {
    res.json(await Activity.list({ within: res.locals.org }).page(pick(req.query, 'limit', 'after')));
  });

  return router;
}
