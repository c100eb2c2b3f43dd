import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import { asSystem, currentActor, enforcePolicies, errorHandler, rule } from 'mongoose-ties';
import multer from 'multer';
import passport from 'passport';
import { Strategy } from 'passport-local';
import { commandsDuring, configureForTest, defer, replicaSet } from '../support';
import { type Company, hr, namesOf, openCompany } from './fixtures';

const USERS = 12;

interface Sent {
  method?: string;
  headers?: Record<string, string>;
  /** Written one after the other, with a pause in between. */
  chunks?: string[];
}

/** Serves an application. Its clients share a few sockets, so one socket carries the requests of many users. */
async function serve(app: any): Promise<(path: string, sent?: Sent) => Promise<any>> {
  const server = createServer(app.use(errorHandler())).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const agent = new Agent({ keepAlive: true, maxSockets: 20 });
  defer(() => server.close().closeAllConnections());
  return async (path, { method = 'GET', headers, chunks = [] } = {}) => {
    const sending = request({ host: '127.0.0.1', port: (server.address() as any).port, path, method, headers, agent });
    const answered = once(sending, 'response');
    for (const chunk of chunks) {
      sending.write(chunk);
      await sleep(2);
    }
    sending.end();
    const [response] = await answered;
    const text = Buffer.concat(await response.toArray()).toString();
    return { status: response.statusCode, cookie: response.headers['set-cookie']?.[0], body: text && JSON.parse(text) };
  };
}

/** A session store that answers in batches, so that one request's timer calls the callbacks of the others. */
class BatchingStore extends session.MemoryStore {
  #waiting: (() => void)[] = [];

  override get(id: string, callback: any): void {
    if (this.#waiting.push(() => super.get(id, callback)) > 1) return;
    setTimeout(() => this.#waiting.splice(0).forEach((answer) => answer()), 3);
  }
}

describe('enforcePolicies()', () => {
  let company: Company, Note: any, users: any[];

  before(async () => {
    company = await openCompany();
    Note = company.notes();
    users = await company.User.create(Array.from({ length: USERS }, (_, at) => ({ name: `user ${at}` })));
    await Note.insertMany(users.map((user) => ({ name: user.name, author: user })));
  });

  beforeEach(() => configureForTest({ requireActor: true }));

  const signIn = (req: any, _res: unknown, next: () => void): void => {
    req.user = users.find(({ name }) => name === req.get('x-user'));
    next();
  };
  const as = (user: any): Sent => ({ headers: { 'x-user': user.name } });
  const answering =
    (work: (req: any) => unknown) =>
    (req: any, res: any, next: any): void =>
      void Promise.resolve(work(req)).then((body) => res.json(body), next);
  const seen = async (query: any = Note.find()): Promise<string[]> => namesOf(await query);

  it('keeps hundreds of interleaved requests apart, behind sessions and Passport', async function () {
    this.timeout(60_000);
    const signingIn = new passport.Passport();
    signingIn.use(
      new Strategy((name, _password, done) =>
        done(
          null,
          users.find((user) => user.name === name),
        ),
      ),
    );
    signingIn.serializeUser((user: any, done) => done(null, user.id));
    signingIn.deserializeUser((id, done) => {
      asSystem(() => company.User.findById(id)).then((user) => done(null, user), done);
    });
    const app = express()
      .use(
        compression(),
        session({ secret: 'test', resave: false, saveUninitialized: false, store: new BatchingStore() }),
      )
      .use(signingIn.session(), enforcePolicies(), express.json());
    app.post('/sign-in', signingIn.authenticate('local'), (_req, res) => void res.json(currentActor()));
    app.post(
      '/json',
      answering(() => seen()),
    );
    app.post(
      '/upload',
      multer().single('file'),
      answering(() => seen()),
    );
    app.post('/by-hand', (req, res, next) => {
      req.resume().on('end', () => answering(() => seen())(req, res, next));
    });
    app.get(
      '/timer',
      answering(() => sleep(Math.random() * 5).then(() => seen())),
    );
    app.get('/cursor', (_req, res, next) => {
      const names: string[] = [];
      const cursor = Note.find().batchSize(1).cursor().on('error', next);
      cursor.on('data', ({ name }: any) => names.push(name)).on('end', () => res.json(names));
    });
    const inTransaction = () => company.connection.transaction((own) => seen(Note.find().session(own)));
    app.get('/transaction', answering(replicaSet ? inTransaction : () => seen()));
    const ask = await serve(app);

    const json = { 'content-type': 'application/json' };
    const cookies = await Promise.all(
      users.map(async ({ name }) => {
        const chunks = [JSON.stringify({ username: name, password: 'x' })];
        const { cookie, body } = await ask('/sign-in', { method: 'POST', headers: json, chunks });
        expect(body, 'the actor of the route that signs her in').to.equal(null);
        return cookie.split(';')[0];
      }),
    );
    const upload = [
      '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n',
      'text',
      '\r\n--b--\r\n',
    ];
    const routes: Record<string, Sent> = {
      '/json': { method: 'POST', headers: json, chunks: ['{"a"', ':1}'] },
      '/upload': { method: 'POST', headers: { 'content-type': 'multipart/form-data; boundary=b' }, chunks: upload },
      '/by-hand': { method: 'POST', chunks: ['one', 'two'] },
      '/timer': {},
      '/cursor': {},
      '/transaction': {},
    };
    const round = Object.entries(routes).flatMap(([path, sent]) =>
      [...users, undefined].map((user, at) => ({ path, sent, user, cookie: cookies[at] ?? '' })),
    );
    await Promise.all(
      [round, round, round, round, round].flat().map(async ({ path, sent, user, cookie }) => {
        const { body } = await ask(path, { ...sent, headers: { ...sent.headers, cookie } });
        expect(body, `${path} as ${user?.name}`).to.eql(user ? [user.name] : []);
      }),
    );
  });

  it('leaves no actor on a socket for the next request, which does not pass it', async () => {
    const app = express().use(signIn);
    app.post(
      '/judged',
      enforcePolicies(),
      express.json(),
      answering(() => seen()),
    );
    app.get(
      '/forgotten',
      answering(() => seen().catch(({ code }) => code)),
    );
    const ask = await asSystem(() => serve(app));
    expect((await ask('/judged', { ...as(users[0]), method: 'POST', chunks: ['x'] })).body).to.eql(['user 0']);
    expect((await ask('/forgotten', as(users[1]))).body).to.equal('NO_ACTOR');
  });

  it('loads her grants once for the five queries of a request', async () => {
    const Memo = company.model({}, { rules: { view: hr } });
    await Memo.init();
    const fiveQueries = async () => {
      await Promise.all([Memo.find(), Memo.countDocuments()]);
      for (const query of [Memo.findOne(), Memo.exists({}), Memo.aggregate([{ $count: 'memos' }])]) await query;
    };
    const ask = await serve(express().use(signIn, enforcePolicies(), answering(fiveQueries)));
    const sent = await commandsDuring(company.connection, () => ask('/', as(users[0])));
    expect(sent.filter(({ collection }) => collection === 'ties_grants')).to.have.length(1);
  });

  it('gives the policies the facts of the request', async () => {
    const Memo = company.model({}, { rules: { view: rule.when((facts: any) => facts.isInOffice) } });
    await asSystem(() => Memo.create({ name: 'memo' }));
    const context = (req: any) => ({ isInOffice: req.query.from === 'office' });
    const ask = await serve(
      express().use(
        signIn,
        enforcePolicies({ context }),
        answering(() => seen(Memo.find())),
      ),
    );
    expect([(await ask('/?from=office')).body, (await ask('/?from=home')).body]).to.eql([['memo'], []]);
  });

  it('keeps the first limit when it is mounted twice', async () => {
    const readOnly = enforcePolicies({ limit: () => (action) => action === 'view' });
    const deleting = answering(() => Note.deleteMany());
    const ask = await serve(express().use(signIn, readOnly, enforcePolicies(), deleting));
    expect((await ask('/', as(users[0]))).status).to.equal(403);
  });

  for (const [name, options] of Object.entries<any>({
    'a limit that cannot be loaded': { limit: () => Promise.reject(new Error('down')) },
    'a limit that is no function': { limit: () => ['view'] },
    'facts that throw': { context: () => JSON.parse('{') },
  })) {
    it(`does not run the route after ${name}`, async () => {
      let hasRun = false;
      const app = express().use(
        signIn,
        enforcePolicies(options),
        answering(() => (hasRun = true)),
      );
      // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express knows error middleware by its four parameters
      app.use((_error: unknown, _req: any, res: any, _next: unknown) => res.status(500).json({}));
      expect([(await (await serve(app))('/', as(users[0]))).status, hasRun]).to.eql([500, false]);
    });
  }
});
