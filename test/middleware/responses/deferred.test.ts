import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import compression from 'compression';
import type { ErrorRequestHandler, Express, NextFunction, Request, RequestHandler, Response } from 'express';
import session from 'express-session';
import { attachOwnership } from 'mongoose-ties';
import { legacy } from '../../support';
import { useBlog } from './blog';
import { type Answer, type Ask, quietApp, serve } from './http';

interface Scene {
  post: any;
  req: Request;
  res: Response;
  next: NextFunction;
  /** Records what the application observed, which must match too. */
  saw(value: unknown): void;
}

interface Setting {
  settings?: Record<string, unknown>;
  ask?: Ask;
  mount?(app: Express, attach: RequestHandler, route: RequestHandler): void;
}

describe('a response that waits for its ownership', () => {
  const blog = useBlog();

  async function run(attach: RequestHandler, post: unknown, act: (scene: Scene) => void, setting: Setting) {
    const seen: unknown[] = [];
    const app = quietApp(setting.settings);
    const route: RequestHandler = (req, res, next) => act({ post, req, res, next, saw: (value) => seen.push(value) });
    const log: ErrorRequestHandler = (error, _req, res, next) => {
      seen.push([error.name, error.code, res.headersSent]);
      next(res.headersSent ? error : new Error('Failed.').message);
    };
    if (setting.mount) setting.mount(app, attach, route);
    else app.use(attach).all('/', route);
    const answer = await (await serve(app.use(log)))(setting.ask);
    return { answer, seen };
  }

  /** Compares with plain Express, which is handed a post that has its `ownership` already. */
  async function likePlain(act: (scene: Scene) => void, setting: Setting = {}): Promise<Answer> {
    const post = await blog.Post.findById(blog.post._id);
    const byHand = { ...post.toJSON(), ownership: blog.ownership };
    const plain = await run((_req, _res, next) => next(), byHand, act, setting);
    const held = await run(attachOwnership(), post, act, setting);
    expect(held.answer.text).to.equal(plain.answer.text);
    expect(held).to.deep.equal(plain);
    return held.answer;
  }

  const send = ({ res, post }: Scene): void => void res.json(post);

  describe('is what plain Express sends when the handler then', () => {
    const afterwards: Record<string, (scene: Scene) => unknown> = {
      'does nothing': () => undefined,
      'calls next()': ({ next }) => next(),
      "calls next('route')": ({ next }) => next('route'),
      'calls res.end()': ({ res, saw }) => saw(res.end() === res),
      'calls res.end() with a callback': ({ res, saw }) => res.end(() => saw('finished')),
      'sends other JSON': ({ res }) => res.status(400).json({ other: true }),
      'sends the same document again': ({ res, post }) => res.json(post),
      'sends text': ({ res }) => res.send('other'),
      'sends a status': ({ res }) => res.sendStatus(204),
      redirects: ({ res }) => res.redirect('/elsewhere'),
      'sets a header': ({ res }) => res.set('X-Late', '1'),
      'sets a cookie': ({ res }) => res.cookie('late', '1'),
      'removes a header': ({ res }) => res.removeHeader('X-Powered-By'),
      'writes a head': ({ res }) => res.writeHead(500),
      'flushes the headers': ({ res }) => res.flushHeaders(),
      throws: () => {
        throw new RangeError('Too late.');
      },
      'passes an error on': ({ next }) => next(new RangeError('Too late.')),
      'sends only if nothing was sent': ({ res }) => res.headersSent || res.send('other'),
      'asks whether the response has ended': ({ res, saw }) => saw([res.headersSent, res.writableEnded]),
      'sets a status': ({ res }) => Object.assign(res.status(201), { statusMessage: 'Late' }),
      'changes the payload': ({ post }) => (post.title = 'Changed'),
    };
    for (const [title, act] of Object.entries(afterwards)) {
      it(title, async () => {
        const { status, json } = await likePlain((scene) => {
          scene.saw(scene.res.json(scene.post) === scene.res);
          act(scene);
        });
        expect([status, json.ownership]).to.deep.equal([200, blog.ownership]);
      });
    }
  });

  it('keeps the status and the headers that were set before', async () => {
    const { status } = await likePlain(({ res, post }) => res.status(201).type('application/ld+json').json(post));
    expect(status).to.equal(201);
  });

  it('goes through res.send(object)', () => likePlain(({ res, post }) => res.send([post])));

  it('goes through res.format()', () => likePlain(({ res, post }) => res.format({ json: () => res.json(post) })));

  it('goes through res.jsonp, with and without a callback', async () => {
    const jsonp = ({ res, post }: Scene): unknown => res.jsonp(post);
    expect((await likePlain(jsonp, { ask: { path: '/?callback=show' } })).text).to.match(/show\(.*"ownership"/);
    await likePlain(jsonp);
  });

  if (legacy) {
    it('takes a status before or after the body, as Express 4 does', async () => {
      process.on('deprecation', ignore);
      try {
        expect((await likePlain(({ res, post }: any) => res.json(201, post))).status).to.equal(201);
        expect((await likePlain(({ res, post }: any) => res.json(post, 202))).status).to.equal(202);
      } finally {
        process.off('deprecation', ignore);
      }
    });
  }

  describe('throws in the handler for a payload that holds', () => {
    const unsendable: Record<string, (post: unknown) => unknown> = {
      'a cycle': (post) => {
        const list: unknown[] = [post];
        return list.push({ list }) && list;
      },
      'a bigint': (post) => [post, 1n],
      'a boxed bigint': (post) => [post, Object(1n)],
      'a toJSON that throws': (post) => [post, { toJSON: () => decodeURIComponent('%') }],
    };
    for (const [title, payload] of Object.entries(unsendable)) {
      it(title, async () => {
        const { status } = await likePlain(({ res, post, saw }) => {
          res.json(payload(post));
          saw('went on');
        });
        expect(status).to.equal(500);
      });
    }
  });

  describe('follows the setting', () => {
    const settings: Record<string, Record<string, unknown>> = {
      'json spaces': { 'json spaces': '\t' },
      'json escape': { 'json escape': true },
      'json replacer, applying a function once to every value, the added ones too': {
        'json replacer': (_key: string, value: unknown) => (typeof value === 'string' ? `${value}!` : value),
      },
      'json replacer, when it drops the added key': {
        'json replacer': (key: string, value: unknown) => (key === 'ownership' ? undefined : value),
      },
      'json replacer, as a list that names the added key': { 'json replacer': ['ownership', 'owner', 'name', 'title'] },
      'json replacer, as a list that leaves it out': { 'json replacer': ['title'] },
      'etag, when it is off': { etag: false },
    };
    for (const [title, each] of Object.entries(settings)) it(title, () => likePlain(send, { settings: each }));

    it('json replacer, when it opens a Set or a Map that holds the subject', async () => {
      const open = (_key: string, value: any): unknown => (value?.size ? [...value] : value);
      for (const wrap of [(post: any) => new Set([post]), (post: any) => new Map([['post', post]])]) {
        await likePlain(({ res, post }) => res.json(wrap(post)), { settings: { 'json replacer': open } });
      }
    });
  });

  it('has the ETag of the whole body, and is 304 for that one', async () => {
    const { etag } = (await likePlain(send)).headers;
    expect((await likePlain(send, { ask: { headers: { 'if-none-match': etag } } })).status).to.equal(304);
  });

  it('answers HEAD with the length of the whole body', async () => {
    const { headers, text } = await likePlain(send, { ask: { method: 'HEAD' } });
    expect([headers['content-length'], text]).to.deep.equal([String((await likePlain(send)).bytes.length), '']);
  });

  for (const order of ['before', 'after']) {
    const mounting = (other: () => RequestHandler): Setting['mount'] => {
      return (app, attach, route) => app.use(order === 'before' ? [other(), attach] : [attach, other()], route);
    };

    it(`is compressed by compression mounted ${order} it`, async () => {
      const { bytes } = await likePlain(({ res, post }) => res.json(post).end(), {
        mount: mounting(() => compression({ threshold: 0 })),
        ask: { headers: { 'accept-encoding': 'gzip' } },
      });
      expect(JSON.parse(gunzipSync(bytes).toString()).ownership).to.deep.equal(blog.ownership);
    });

    it(`gets the cookie of express-session mounted ${order} it, and the session is stored`, async () => {
      const stores: session.MemoryStore[] = [];
      const sessions = (): RequestHandler => {
        stores.unshift(new session.MemoryStore());
        return session({ secret: 's', store: stores[0], genid: () => 'one', resave: false, saveUninitialized: false });
      };
      const visit = ({ req, res, post }: Scene): void => {
        Object.assign(req.session, { visits: 1 });
        res.json(post).end();
      };
      const { headers } = await likePlain(visit, { mount: mounting(sessions) });
      expect(headers['set-cookie']).to.have.length(1);
      const stored = await new Promise((resolve) => stores[0]?.get('one', (_error, found) => resolve(found)));
      expect(stored).to.include({ visits: 1 });
    });

    it(`passes through a wrapper of res.json mounted ${order} it`, async () => {
      const envelope: RequestHandler = (_req, res, next) => {
        const json = res.json.bind(res);
        res.json = (data) => json({ data });
        next();
      };
      const { json } = await likePlain(send, { mount: mounting(() => envelope) });
      expect(json.data.ownership).to.deep.equal(blog.ownership);
    });
  }

  describe('from a sub-application', () => {
    it("has that one's settings, although the handler has left it through next()", async () => {
      const shout = (key: string, value: any): unknown => (key === 'name' ? value.toUpperCase() : value);
      const { text } = await likePlain(({ res, post, next }) => res.json(post) && next(), {
        mount: (app, attach, route) =>
          app.use(attach, quietApp({ 'json spaces': 2, 'json replacer': shout }).use(route)),
      });
      expect(text).to.contain('"name": "ADA"');
    });

    it("goes through that one's own response.json", async () => {
      const { json } = await likePlain(send, {
        mount(app, attach, route) {
          const inner = quietApp().use(route);
          inner.response.json = function (data) {
            return app.response.json.call(this, { data });
          };
          app.use(attach, inner);
        },
      });
      expect(json.data.ownership).to.deep.equal(blog.ownership);
    });

    it('is completed once when both applications mount the middleware', () =>
      likePlain(send, { mount: (app, attach, route) => app.use(attach, quietApp().use(attach, route)) }));
  });
});

function ignore(): void {}
