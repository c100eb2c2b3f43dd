import { expect } from 'chai';
import { authorize, policy, rule } from 'mongoose-ties';
import { guarded, ObjectId, throwsSetup } from '../../policies/fixtures';
import { hr, type Office, openOffice } from '../../policies/writes/fixtures';
import { type Send, serve } from './app';

describe('authorize with a draft', () => {
  let office: Office, Task: any, send: Send;

  before(async () => {
    office = await openOffice();
    const create = rule.permission('write', { scopePath: 'team' });
    const paths = { team: { type: ObjectId, ref: 'Team' }, by: ObjectId, budget: Number };
    Task = guarded(office.connection, paths, policy({ rules: { create }, fields: { budget: { update: hr } } }));
    send = serve((app) => {
      const show = (_: unknown, res: any) =>
        res.json((Object.values(res.locals) as any[]).map(({ isNew, team }) => ({ isNew, team })));
      app.post('/tasks', authorize('create', Task, { draft: (req) => req.body }), show);
      app.post(
        '/teams/:id',
        authorize('create', Task, { draft: (req: any) => ({ team: req.params.id, by: req.user._id }) }),
        show,
      );
    });
  });

  it('puts an allowed draft in res.locals, and stores nothing', async () => {
    const { ada, red } = office;
    await send(ada, 'post', '/tasks')
      .send({ team: red.id })
      .expect(200, [{ isNew: true, team: red.id }]);
    await send(ada, 'post', `/teams/${red.id}`).expect(200);
    expect(await Task.countDocuments()).to.equal(0);
  });

  it('refuses a draft outside the rule or with a protected field, and names the path', async () => {
    const { ada, red, blue } = office;
    for (const [body, path] of [
      [{ team: blue.id }, 'team'],
      [{ team: 'no id' }, 'team'],
      [{ team: { $ne: null } }, 'team'],
      [undefined, 'team'],
      [{ team: red.id, budget: 1 }, 'budget'],
    ] as const) {
      const answer = await send(ada, 'post', '/tasks').send(body).expect(403);
      expect(answer.body.errors).to.have.keys(path);
    }
  });

  it('answers 401 to a guest, also if the function reads her fields, and 422 to a list', async () => {
    await send(null, 'post', '/tasks').send({ team: office.red.id }).expect(401);
    await send(null, 'post', `/teams/${office.red.id}`).expect(401);
    await send(office.ada, 'post', '/tasks')
      .send([{ team: office.red.id }])
      .expect(422);
  });

  it('refuses to be given a param too', () => {
    throwsSetup(() => authorize('create', Task, { draft: () => ({}), param: 'id' }), /not both/);
  });
});
