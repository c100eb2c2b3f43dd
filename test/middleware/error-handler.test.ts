import { createServer } from 'node:http';
import { expect } from 'chai';
import express from 'express';
import {
  attachAccess,
  attachFlags,
  attachOwnership,
  authorize,
  authorizeOwnerInRequest,
  authorizeOwnerOfBoundModel,
  errorHandler,
  ref,
  requireOwner,
  requireRole,
  rule,
  TiesError,
  viewHelpers,
} from 'mongoose-ties';
import request from 'supertest';
import { warningsDuring } from '../core/fixtures';
import { guarded } from '../policies/fixtures';
import { type Office, OPEN, openOffice } from '../policies/writes/fixtures';
import { configureForTest, rejectsWith } from '../support';
import { ok, serve } from './guards/app';

describe('errorHandler', () => {
  function answerTo(error: unknown, handler: any = errorHandler()) {
    return serve((app) =>
      app
        .get('/', (_req, _res, next) => next(error))
        .use(handler, (passed: any, _req: any, res: any, next: any) =>
          passed ? res.status(599).json(passed.message) : next(),
        ),
    )(null, 'get', '/');
  }

  it('answers a refusal with its paths, and without its hint or what was required', async () => {
    const errors = { salary: ['No.'] };
    const error = new TiesError('FORBIDDEN', 'No.', { errors, hint: 'Secret.', required: { roles: ['hr'] } });
    await answerTo(error).expect(403, { message: 'No.', code: 'FORBIDDEN', errors });
    await answerTo(new TiesError('NOT_FOUND', 'No.')).expect(404, { message: 'No.', code: 'NOT_FOUND' });
    await answerTo(new TiesError('INVALID_ID', 'No.')).expect(422, {
      message: 'No.',
      code: 'INVALID_ID',
      errors: { request: ['No.'] },
    });
  });

  it("passes on the program's mistakes and everyone else's errors", async () => {
    for (const error of [
      new TiesError('INVALID_SETUP', 'On.'),
      Object.assign(new URIError('On.'), { status: 400, expose: true }),
    ])
      await answerTo(error).expect(599, '"On."');
  });

  it('says so if it is mounted without being called', async () => {
    await answerTo(new TiesError('FORBIDDEN', 'No.'), errorHandler).expect(599, /without being called/);
  });
});

describe('middleware that is mounted where it cannot work', () => {
  let office: Office, Note: any;

  before(async () => {
    office = await openOffice();
    Note = guarded(office.connection, { owner_type: String, owner_id: String }, OPEN);
  });

  it('says what to use outside Express', async () => {
    const cases = [
      [attachOwnership(), 'attachTies'],
      [attachFlags(), 'attachTies'],
      [attachAccess({ actions: ['view'] }), 'attachTies'],
      [viewHelpers(), 'access'],
      [authorize('view', Note), 'assertCan'],
      [requireOwner(Note), 'Owner.check'],
    ] as const;
    for (const [middleware, instead] of cases) {
      const server = createServer((req: any, res: any) => {
        const finish = (error: any) => res.end(error?.message);
        try {
          middleware(req, res, finish);
        } catch (error) {
          finish(error);
        }
      });
      expect((await request(server).get('/')).text)
        .to.include('only in an Express')
        .and.include(instead);
    }
  });

  it('warns if it runs after the response was sent', async () => {
    const send = serve((app) =>
      app.get('/', (_req, res, next) => (res.json({}), next())).use(attachAccess({ actions: ['view'] })),
    );
    expect((await warningsDuring(() => send(null, 'get', '/'))).join()).to.include(
      'attachAccess() ran after the response',
    );
  });

  it('refuses to judge a body that is parsed only later', async () => {
    configureForTest({ strict: true });
    const note = await Note.create({ owner_type: 'User', owner_id: 'a' });
    const guards = [
      authorize('create', Note, { draft: (req) => req.body }),
      authorizeOwnerInRequest(),
      authorizeOwnerOfBoundModel('note'),
    ];
    for (const guard of guards) {
      const app = express().set('env', 'test');
      app.post('/', (_req, res, next) => ((res.locals.note = note), next()), guard, express.json(), ok);
      await request(app)
        .post('/')
        .send({ owner_type: 'User', owner_id: 'b' })
        .expect(500, /Mount the body parser/);
    }
  });

  it('does not blame the client for a currentUser that reads the wrong claim', async () => {
    configureForTest({ currentUser: (req) => ref(office.User, req.user.sub) });
    await serve((app) => app.get('/', requireRole('hr'), ok))({ id: office.ada.id }, 'get', '/').expect(
      500,
      /currentUser/,
    );
  });

  it('refuses, under strict mode, a field of a user who is only a ref, and a client action that ignores a parameter', async () => {
    configureForTest({ strict: true });
    const rules = {
      view: rule.where((user) => (user.client_id ? { name: 'None' } : { name: String(user.id) })),
      searchClient: rule.where({}),
    };
    const Bill = guarded(office.connection, {}, rules);
    await rejectsWith(Bill.find().accessibleBy(ref(office.User, office.ada.id)), 'INVALID_SETUP', /read "client_id"/);
    await serve((app) => app.get('/:billId', authorize('searchClient', Bill), ok))(office.root, 'get', '/1').expect(
      500,
      /:billId/,
    );
  });

  it("names currentUser if the user is a token's claims", async () => {
    await serve((app) => app.get('/', requireRole('hr'), ok))({ sub: office.ada.id }, 'get', '/').expect(
      500,
      /currentUser/,
    );
  });
});
