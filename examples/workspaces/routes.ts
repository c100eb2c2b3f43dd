import { type Request, type RequestHandler, type Response, Router } from 'express';
import { authorize, Owner, permitted, type Ref, ref, requireOwner, requirePermission, TiesError } from 'mongoose-ties';
import { pick } from '../support/input';
import type { Doc, Models } from './models';

/** `res.locals` holds the user, and whatever the route's guard has judged. */
type With<Locals = object> = Response<unknown, { user: Doc<'User'> } & Locals>;
type WithProject = With<{ project: Doc<'Project'> }>;
type WithTask = With<{ task: Doc<'Task'> }>;

export function routes({ User, Team, Project, Task }: Models): Router {
  const router = Router();

  const teamOf = (req: Request): Ref => ref(Team, req.params.team);
  const inTeam = (permission: string): RequestHandler => requirePermission(permission, { in: teamOf });

  async function findUser(id: unknown): Promise<Doc<'User'>> {
    return await User.findById(ref(User, id).id).orFail(() => new TiesError('NOT_FOUND', 'There is no such user.'));
  }

  router.post('/teams', async (req, res: With) => {
    const team = await new Team(pick(req.body, 'name')).save();
    await res.locals.user.addRole('lead', { in: team });
    res.status(201).json(team);
  });

  router.get('/teams/:team/members', inTeam('view_projects'), async (req, res) => {
    res.json(
      await User.find()
        .withRole('member', { in: teamOf(req) })
        .sort('name'),
    );
  });

  router.put('/teams/:team/members/:id', inTeam('add_members'), async (req, res) => {
    const member = await findUser(req.params.id);
    await member.addRole('member', { in: teamOf(req) });
    res.sendStatus(204);
  });

  router.post('/teams/:team/projects', inTeam('create_projects'), async (req, res: With) => {
    const fields = { ...pick(req.body, 'name'), team: teamOf(req).id };
    res.status(201).json(await Project.createOwnedBy(res.locals.user, fields));
  });

  router.get('/projects', async (_req, res: With) => {
    res.json(await Project.find().accessibleBy(res.locals.user).lean());
  });

  router.post('/projects/:id/tasks', authorize('update', Project), async (req, res: WithProject) => {
    res.status(201).json(await Task.createOwnedBy(res.locals.project, pick(req.body, 'name')));
  });

  router.get('/projects/:id/tasks', authorize('view', Project), async (req, res: WithProject) => {
    res.json(await res.locals.project.ownables(Task).page(pick(req.query, 'limit', 'after')));
  });

  // No user owns a task directly. `chain` follows it to its project, and on to that project's owner.
  router.put('/tasks/:id/done', requireOwner(Task, { chain: true }), async (_req, res: WithTask) => {
    res.json(await res.locals.task.set({ done: true }).save());
  });

  router.get('/me/tasks', async (_req, res: With) => {
    res.json(await Task.find({ done: false }).whereOwnedBy(res.locals.user, { chain: true }).lean());
  });

  router.post('/me/handover', async (req, res: With) => {
    const { user } = res.locals;
    const successor = await findUser(pick(req.body, 'to').to);
    const projects = await user.ownables(Project);
    if ((await permitted(successor, 'view', projects)).length < projects.length) {
      throw new TiesError('INVALID_INPUT', `${successor.name} is not in every team in which you own a project.`);
    }
    res.json({ transferred: await Owner.transferAll(user, successor, { by: user, meta: { reason: 'leaving' } }) });
  });

  // Refused while she owns anything. Her roles go with her.
  router.delete('/me', async (_req, res: With) => {
    await res.locals.user.deleteOne();
    res.sendStatus(204);
  });

  return router;
}
