// The guards, routers, admin pages and attaching middleware, behind enforcePolicies() and under requireActor.
import { expect } from 'chai';
import {
  adminRouter,
  asSystem,
  attachAccess,
  attachFlags,
  attachOwnership,
  authorize,
  enforcePolicies,
  errorHandler,
  flagRouter,
  ownershipRouter,
  rule,
  seed,
} from 'mongoose-ties';
import { Visitor } from '../middleware/admin/visitor';
import { quietApp, serve } from '../middleware/responses/http';
import { configureForTest } from '../support';
import { author, type Company, hr, likeable, openCompany, ownable, threeNotes } from './fixtures';

describe('the ready routes, under an actor', () => {
  let company: Company, Note: any, hers: any, open: any, secret: any, origin: string;
  let ask: (user: any, route: string, body?: object, scopes?: string) => Promise<any>;

  before(async () => {
    company = await openCompany();
    await seed({ connection: company.connection });
    const flag = rule.allOf(
      rule.anyOf(author, rule.where({ isPublic: true })),
      rule.when((facts: any) => facts.flagType !== 'downvote'),
    );
    const publish = rule.allOf(
      author,
      rule.when((facts: any) => facts.isInOffice),
    );
    Note = company.notes({ salary: Number }, { rules: { flag, publish }, fields: { salary: { view: hr } } }, (schema) =>
      likeable(ownable(schema)),
    );
    [hers, open, secret] = await threeNotes(Note, company, { salary: 5 });
    await hers.ownedBy(company.ada);
    await open.ownedBy(company.bob);

    const app = quietApp().use((req: any, _res, next) => {
      const id = /user=(\w+)/.exec(req.get('cookie') ?? '')?.[1];
      req.user = id && company.User.hydrate({ _id: id });
      origin = `http://${req.get('host')}`;
      next();
    });
    const scopesOf = (req: any) => /scopes=(\S+)/.exec(req.get('cookie') ?? '')?.[1]!.split(',');
    app.use(
      enforcePolicies({
        context: (req) => ({ isInOffice: 'office' in req.query }),
        limit: (req) => scopesOf(req) && ((action) => scopesOf(req)!.includes(action)),
      }),
    );
    app
      .use('/flags', flagRouter())
      .use('/ownable', ownershipRouter())
      .use('/admin', adminRouter({ secret: 'a secret for the tests' }));
    const sendRecord = (_req: any, res: any) => res.json(Object.values(res.locals)[0]);
    app.get('/notes/:id', authorize('view', Note), sendRecord);
    app.get('/publishing/:id', authorize('publish', Note), sendRecord);
    const attaching = [attachOwnership(), attachFlags(), attachAccess({ actions: ['update', 'delete'] })];
    app.get('/notes', ...attaching, (_req, res, next) =>
      Note.find()
        .sort('name')
        .then((notes: any) => res.json(notes), next),
    );
    const client = await serve(app.use(errorHandler()));
    ask = (user, route, body, scopes) => {
      const [method, path] = route.split(' ');
      const cookie = `${user ? `user=${user.id}` : ''}; ${scopes ? `scopes=${scopes}` : ''}`;
      return client({
        method,
        path,
        body: JSON.stringify(body),
        headers: { cookie, 'content-type': 'application/json' },
      });
    };
  });

  beforeEach(() => configureForTest({ requireActor: true }));

  const statusOf = async (...call: Parameters<typeof ask>): Promise<number> => (await ask(...call)).status;

  it('a guard hands on a masked record, and tells a refused one from a missing one', async () => {
    const { ada } = company;
    expect((await ask(ada, `GET /notes/${hers.id}`)).json)
      .to.include({ name: 'hers' })
      .and.not.have.property('salary');
    expect(await statusOf(ada, `GET /notes/${secret.id}`)).to.equal(403);
    expect(await statusOf(null, `GET /notes/${secret.id}`)).to.equal(401);
    expect(await statusOf(ada, `GET /notes/${ada.id}`)).to.equal(404);
  });

  it("a guard gets the actor's facts and her limit", async () => {
    const { ada, root } = company;
    expect(await statusOf(ada, `GET /publishing/${hers.id}`)).to.equal(403);
    expect(await statusOf(ada, `GET /publishing/${hers.id}?office`)).to.equal(200);
    expect(await statusOf(root, `GET /publishing/${hers.id}?office`, undefined, 'view')).to.equal(403);
  });

  it('a response gets its owners, flags and access', async () => {
    const { json } = await ask(company.ada, 'GET /notes', undefined, 'view,update');
    expect(json.map(({ name, ownership, salary }: any) => [name, ownership.owner.name, salary])).to.eql([
      ['hers', 'Ada', undefined],
      ['public', 'Bob', undefined],
    ]);
    expect(json[0].flags.like).to.eql({ count: 0, flagged: false });
    expect(json.map(({ can }: any) => [can.update, can.delete])).to.eql([
      [true, false],
      [false, false],
    ]);
  });

  it('the flag router tells the rule the type, and heeds the limit', async () => {
    const { ada } = company;
    const path = `/flags/${Note.modelName}/${open.id}`;
    expect(await statusOf(ada, `PUT ${path}/downvote`)).to.equal(404);
    expect(await statusOf(ada, `PUT ${path}/like`, undefined, 'view')).to.equal(403);
    expect((await ask(ada, `PUT ${path}/like`, undefined, 'flag')).json.data).to.eql({ count: 1, flagged: true });
    expect(await statusOf(ada, `DELETE ${path}/like`, undefined, 'view')).to.equal(403);
    expect(await statusOf(ada, `GET ${path}`, undefined, 'flag')).to.equal(403);
    expect((await ask(ada, `DELETE ${path}/like`)).json.data).to.eql({ count: 0, flagged: false });
  });

  it('the ownership router keeps its own rules, and heeds the limit', async () => {
    const { ada, bob, root } = company;
    const give = { owner_type: 'User', owner_id: bob.id, ownable_type: Note.modelName, ownable_id: secret.id };
    expect(await statusOf(ada, 'POST /ownable/ownerships/give', give)).to.equal(403);
    expect(await statusOf(root, 'POST /ownable/ownerships/give', give, 'view')).to.equal(403);
    expect(await statusOf(root, 'POST /ownable/ownerships/give', give, 'transfer')).to.equal(201);
    expect(await statusOf(root, 'GET /ownable/ownerships', undefined, 'transfer')).to.equal(403);
    const thing = { ownable_type: Note.modelName, ownable_id: secret.id };
    expect((await ask(bob, 'POST /ownable/ownerships/remove', thing)).json.success).to.equal(true);
  });

  it('the admin pages change roles, unless the limit refuses "grant"', async () => {
    const { root } = company;
    await ask(root, 'GET /notes');
    const visitor = (scopes: string) => new Visitor(origin, '/admin', `${root.id}; scopes=${scopes}`);
    const role = { id: 'auditor', name: 'Auditor' };
    expect((await visitor('grant').get('/roles')).status).to.equal(403);
    expect((await visitor('view').post('/roles', role)).status).to.equal(403);
    expect((await visitor('view,grant').post('/roles', role)).status).to.equal(303);
    expect(
      await asSystem(() => company.connection.collection('ties_roles').countDocuments({ name: 'Auditor' })),
    ).to.equal(1);
  });
});
