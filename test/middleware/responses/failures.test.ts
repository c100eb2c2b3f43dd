import { once } from 'node:events';
import { expect } from 'chai';
import express, { type RequestHandler } from 'express';
import { attachFlags, attachOwnership, Owner } from 'mongoose-ties';
import { failCommand } from '../../support';
import { define, useBlog } from './blog';
import { quietApp, sent, serve, showError } from './http';

const BAD_VALUE = 2;

describe('a response whose lookup fails', () => {
  const blog = useBlog();

  function failing<Result>(collection: string, action: () => Promise<Result>): Promise<Result> {
    const namespace = `${blog.connection.name}.${collection}`;
    const failure = { failCommands: ['find', 'aggregate'], errorCode: BAD_VALUE, namespace };
    return failCommand(blog.connection, { ...failure, mode: 'alwaysOn' }, action);
  }

  // First, since no later test finds the registry unread.
  for (const collection of ['ties_ownable_models', 'ties_ownerships', 'users', 'ties_flags']) {
    it(`reaches the error middleware when ${collection} cannot be read, and the next request succeeds`, async () => {
      const ask = () => sent(blog.post, attachOwnership(), attachFlags());
      expect(await failing(collection, ask)).to.deep.include({ status: 500, json: { caught: BAD_VALUE } });
      expect((await ask()).json.ownership).to.deep.equal(blog.ownership);
    });
  }

  it('reaches the error middleware once when every lookup fails', async () => {
    const caught: unknown[] = [];
    const app = quietApp()
      .use(attachOwnership(), attachFlags(), (_req, res) => res.json(blog.post))
      .use((error: any, req: any, res: any, next: any) => showError(caught.push(error) && error, req, res, next));
    const failure = { failCommands: ['find', 'aggregate'], errorCode: BAD_VALUE, mode: 'alwaysOn' as const };
    expect((await failCommand(blog.connection, failure, await serve(app))).status).to.equal(500);
    expect(caught).to.have.length(1);
  });

  it("reaches the parent's error middleware from a router in a sub-application", async () => {
    const inner = quietApp().use(express.Router().get('/', (_req, res) => void res.status(201).json(blog.post)));
    const ask = await serve(quietApp().use(attachOwnership(), inner, showError));
    expect(await failing('users', ask)).to.deep.include({ status: 500, json: { caught: BAD_VALUE } });
  });

  it('is a 500 from the default handler in an application without error middleware', async () => {
    const ask = await serve(quietApp().use(attachOwnership(), (_req, res) => res.status(201).json(blog.post)));
    expect((await failing('users', ask)).status).to.equal(500);
  });

  it('is a 500 although the handler has called next() and res.end()', async () => {
    const route: RequestHandler = (_req, res, next) => res.json(blog.post).end() && next();
    const ask = await serve(quietApp().use(attachOwnership(), route, showError));
    expect((await failing('users', ask)).status).to.equal(500);
  });

  it('ends although the error middleware sends a document too', async () => {
    const again = (_error: any, _req: any, res: any, _next: any): void => res.status(500).json([blog.post, _next.name]);
    const ask = await serve(quietApp().use(attachOwnership(), (_req: any, res: any) => res.json(blog.post), again));
    expect((await failing('users', ask)).status).to.equal(500);
  });

  it("reaches the error middleware when a hook of the owner's model throws something that is no error", async () => {
    const throwing = (schema: any): void => schema.pre('find', () => Promise.reject('route'));
    const Club = define(blog.connection, 'Club', {}, [throwing]);
    const post = await blog.Post.create({});
    await Owner.give(await Club.create({}), post);
    expect((await sent(post, attachOwnership())).json).to.deep.equal({ caught: 'A callback threw route.' });
  });

  it('reaches the error middleware when the replacer throws on an added value', async () => {
    const replacer = (key: string, value: unknown): unknown => (key === 'owner' ? decodeURIComponent('%') : value);
    const app = quietApp({ 'json replacer': replacer }).use(attachOwnership(), (_req, res) => res.json(blog.post));
    expect((await (await serve(app.use(showError)))()).json).to.deep.equal({ caught: 'URI malformed' });
  });

  it('leaves the server working when the connection is closed during the lookup', async () => {
    let closed: Promise<unknown> | undefined;
    const route: RequestHandler = (req, res) => {
      res.json(blog.post);
      closed ??= once(req.socket.end(), 'close');
    };
    const ask = await serve(quietApp().use(attachOwnership(), route));
    expect(await ask().catch((error) => error.code)).to.equal('ECONNRESET');
    await closed;
    expect((await ask()).json.ownership).to.deep.equal(blog.ownership);
  });
});
