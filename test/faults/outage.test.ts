import { once } from 'node:events';
import { expect } from 'chai';
import express, { type ErrorRequestHandler } from 'express';
import mongoose, { type Connection, type mongo } from 'mongoose';
import { attachFlags, attachOwnership, flagRouter, ownershipRouter, ref, requireRole } from 'mongoose-ties';
import supertest from 'supertest';
import type { Database } from '../../support/database-types';
import type { Member } from '../../support/member';
import { configureForTest, defer } from '../support';
import { connect, eventually, PATIENCE_MS, startOwnDatabase } from './processes';
import { type World, worldOn } from './world';

const OUTAGE = /^Mongo(ose)?(ServerSelection|Network)Error|^(Mongo)?PoolCleared/;

/** No route touches the database but through the library, so each failure is one that the library passed on. */
function siteOn(connection: Connection): { world: World; requests: Record<string, () => supertest.Test> } {
  const world = worldOn(connection);
  const [user, post] = [world.User.hydrate({ _id: 1 }), world.Post.hydrate({ _id: 1 })];
  const app = express()
    .use((req, _res, next) => (Object.assign(req, { user }), next()))
    .use(attachOwnership(), attachFlags())
    .get('/post', (_req, res) => void res.json(post))
    .get('/guarded', requireRole('administrator'), (_req, res) => void res.sendStatus(200))
    .use('/flags', flagRouter({ connection }))
    .use('/api', ownershipRouter({ connection }))
    // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express tells an error handler by its four parameters
    .use(((error, _req, res, _next) => {
      res.status(error.status ?? 500).json({ code: error.code, error: String(error) });
    }) as ErrorRequestHandler);
  const gift = { owner_id: 1, ownable_type: 'Post', ownable_id: 1 };
  const requests = {
    like: () => supertest(app).put('/flags/Post/1/like'),
    give: () => supertest(app).post('/api/ownerships/give').send(gift),
    guarded: () => supertest(app).get('/guarded'),
    post: () => supertest(app).get('/post'),
  };
  return { world, requests };
}

type Site = ReturnType<typeof siteOn>;

async function expectFailures({ requests }: Site, status: number, error: RegExp): Promise<void> {
  const check = async ([name, send]: [string, () => supertest.Test]): Promise<void> => {
    const response = await send();
    expect(response.status, name).to.equal(status);
    expect(response.body.error, name).to.match(error);
  };
  await Promise.all(Object.entries(requests).map(check));
}

/** Once the driver has found the server, the very next request has to work: no failure may have been kept. */
async function expectService({ world, requests }: Site): Promise<void> {
  await eventually(() => world.connection.db!.command({ ping: 1 }));
  for (const [name, send] of Object.entries(requests)) expect((await send()).ok, name).to.equal(true);
  const { body } = await requests.post!();
  expect(body.flags.like).to.eql({ count: 1, flagged: true });
  expect(body.ownership).to.include({ owner_id: 1 });
  expect(await world.connection.collection('ties_ownerships').countDocuments()).to.equal(1);
}

describe('a database that is away', function () {
  this.timeout(PATIENCE_MS);
  let database: Database, server: Member;
  let uri: string;
  let tests = 0;
  before(async () => {
    database = await startOwnDatabase({ members: 0 });
    server = database.members[0]!;
  });
  beforeEach(async () => {
    if (!server.process) await server.restart();
    uri = database.uri(`outage_${++tests}`);
    const { connection, User, Post } = worldOn(await connect(uri));
    const [user] = await Promise.all([User.create({ _id: 1 }), Post.create({ _id: 1 })]);
    await user.addRole('administrator');
    await connection.db!.admin().command({ fsync: 1 });
    await connection.close();
  });

  function unopened(): Connection {
    const connection = mongoose.createConnection();
    Object.assign(connection.config, { bufferTimeoutMS: 200 });
    defer(() => connection.destroy());
    return connection;
  }

  /** A connection that gives up on a missing server soon, so that the test need not wait 30 s for each failure. */
  async function impatient(): Promise<Connection> {
    const connection = unopened();
    await eventually(() => connection.openUri(uri, { serverSelectionTimeoutMS: 2000 }));
    return connection;
  }

  it('at the start fails requests with NOT_CONNECTED, and serves them once the connection opens', async () => {
    await server.kill();
    const connection = unopened();
    const opened = connection.openUri(uri, { serverSelectionTimeoutMS: PATIENCE_MS, bufferTimeoutMS: 200 } as any);
    const site = siteOn(connection);
    await expectFailures(site, 503, /^TiesError: The database connection is not open/);

    await server.restart();
    await opened;
    await expectService(site);
  });

  it('for longer than the first attempt to connect serves requests after the next attempt', async () => {
    await server.kill();
    const connection = unopened();
    const site = siteOn(connection);
    const failure = await connection.openUri(uri, { serverSelectionTimeoutMS: 100 }).catch(String);
    expect(failure).to.match(OUTAGE);
    await expectFailures(site, 503, /^TiesError: The database connection is not open/);

    await server.restart();
    await connection.openUri(uri);
    await expectService(site);
  });

  it("later fails requests with the driver's error, and serves them when it is back, each time", async () => {
    const site = siteOn(await impatient());
    await expectService(site);
    for (let outage = 0; outage < 2; outage++) {
      await server.kill();
      await expectFailures(site, 500, OUTAGE);
      await server.restart();
      await expectService(site);
    }
  });

  it('between a flag and its counter says so, and corrects the counter before the next write', async () => {
    const connection = await impatient();
    const { User, Post } = worldOn(connection);
    const admin = (command: mongo.Document) => connection.db!.admin().command(command);
    const reported: unknown[] = [];
    configureForTest({ onError: (error) => reported.push(error) });
    const data = { failCommands: ['update'], blockConnection: true, blockTimeMS: PATIENCE_MS };
    const { count } = await admin({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });

    const like = (): Promise<unknown> => User.hydrate({ _id: 1 }).flag(ref(Post, 1), 'like');
    const first = like();
    await admin({ waitForFailPoint: 'failCommand', timesEntered: count + 1, maxTimeMS: PATIENCE_MS });
    await server.kill();
    await first;
    expect(reported.join()).to.include('Post.recountFlags()');

    await server.restart();
    await eventually(() => admin({ ping: 1 }));
    await like();
    expect((await Post.collection.findOne()).flag_counts.like).to.equal(1);
  });

  it('in the middle of the index build fails that write, and the next write builds the indexes', async () => {
    const connection = await impatient();
    const { User, Post } = worldOn(connection);
    const admin = (command: mongo.Document) => connection.db!.admin().command(command);
    await connection.dropDatabase();
    const data = { failCommands: ['createIndexes'], blockConnection: true, blockTimeMS: PATIENCE_MS };
    const { count } = await admin({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
    await admin({ fsync: 1 });
    const like = (): Promise<unknown> => User.hydrate({ _id: 1 }).flag(ref(Post, 1), 'like');

    const outcome = like().catch(String);
    await admin({ waitForFailPoint: 'failCommand', timesEntered: count + 1, maxTimeMS: PATIENCE_MS });
    const closed = once(connection, 'disconnected');
    await server.kill();
    expect(await outcome).to.match(OUTAGE);
    await closed;

    await server.restart();
    await eventually(() => admin({ ping: 1 }));
    await Promise.all(Array.from({ length: 10 }, like));
    const flags = connection.db!.collection('ties_flags');
    expect((await flags.indexes()).find(({ name }) => name === 'slot')).to.include({ unique: true });
    expect(await flags.countDocuments()).to.equal(1);
  });
});
