import { expect } from 'chai';
import express, { type RequestHandler } from 'express';
import helmet from 'helmet';
import { adminRouter } from 'mongoose-ties';
import { failCommand } from '../../support';
import { openStore, serve, type SiteOptions, type Store } from './site';

describe('admin pages: in an application', () => {
  let store: Store;
  let ada: any;

  before(async () => {
    store = await openStore();
  });

  beforeEach(async () => {
    await store.reset();
    ada = await store.user('Ada', 'administrator');
  });

  it('refuses bad options at once', () => {
    const mistakes = [
      undefined,
      {},
      { secret: '' },
      { secret: 5 },
      { secret: 's', userFields: 'name' },
      { secret: 's', userFields: ['+password'] },
      { secret: 's', connection: 'db' },
      { secret: 's', title: 'x' },
    ];
    for (const options of mistakes) {
      expect(() => adminRouter(options as any), JSON.stringify(options))
        .to.throw()
        .with.property('code', 'INVALID_SETUP');
    }
  });

  const MOUNTS: Record<string, SiteOptions> = {
    'the root': { base: '', mount: (app, router) => app.use(router) },
    'a path that ends in a slash': { base: '/staff', mount: (app, router) => app.use('/staff/', router) },
    'a path named like a section': { base: '/roles' },
    'a parameter': { base: '/caf%C3%A9%20&co/admin', mount: (app, router) => app.use('/:id/admin', router) },
    'a router in a sub-application': {
      base: '/a/b/c',
      mount: (app, router) => app.use('/a', express().use('/b', express.Router({ strict: true }).use('/c', router))),
    },
  };
  for (const [name, options] of Object.entries(MOUNTS)) {
    it(`has working links and forms under ${name}`, async () => {
      const admin = (await serve(store, options)).as(ada);
      const bob = await store.user('Bob');
      await admin.change('/roles', { name: 'Editor' });
      const pages = [
        await admin.get('/'),
        await admin.get('/roles/editor'),
        await admin.change(`/${bob.id}/roles`, { role: 'editor' }),
      ];
      const links = pages.flatMap((page) => [...page.tags('a'), ...page.tags('link')].map(({ href }) => href));
      for (const href of new Set(links))
        if (href !== '#main') expect((await admin.open(href)).status, href).to.equal(200);
      expect(pages[2]?.tags('form').map(({ action }) => action)).to.include(`${admin.base}/${bob.id}/roles`);
      expect(links).to.include(`${admin.base}/${bob.id}/roles/remove?role=editor`);
    });
  }

  it('keeps its links on this host when the mount path begins with two slashes', async () => {
    const site = await serve(store, { mount: (app, router) => app.use(/^\/+[^/]+\/admin/, router) });
    const html = await (await fetch(`${site.origin}//example.test/admin`)).text();
    expect(html).to.include('href="/example.test/admin/admin.css"');
  });

  const FORM = 'application/x-www-form-urlencoded';
  const PARSERS: Record<string, RequestHandler[]> = {
    nothing: [],
    'only JSON': [express.json()],
    'simple forms': [express.urlencoded({ extended: false })],
    'extended forms': [express.urlencoded({ extended: true })],
    'every body as bytes': [express.raw({ type: '*/*' })],
  };
  for (const [name, parsers] of Object.entries(PARSERS)) {
    it(`reads forms when the application parses ${name}`, async () => {
      const prepare: SiteOptions['prepare'] = (app) => parsers.map((parser) => app.use(parser));
      const admin = (await serve(store, { prepare })).as(ada);
      await admin.change('/roles', { name: 'Rédacteur & co', id: 'editor' });
      await admin.change('/roles/matrix', { grant: ['editor|administer_users', 'editor|administer_roles'] });
      await admin.change('/roles/matrix', { was: 'editor|administer_users' });
      expect(await store.roles.find('editor')).to.deep.include({
        name: 'Rédacteur & co',
        permissions: ['administer_roles'],
      });
      expect((await admin.post(`/${(await store.user('Bob')).id}/roles`, { 'role[$ne]': 'x' })).status).to.equal(422);
    });
  }

  it('answers a form that is too large or unreadable with a page', async () => {
    const admin = (await serve(store)).as(ada);
    const large = await admin.post('/roles', { name: 'x'.repeat(110_000) });
    expect([large.status, large.text.includes('bodyBytes')]).to.deep.equal([413, true]);
    const unreadable: Record<string, string>[] = [
      { 'content-type': `${FORM}; charset=none` },
      { 'content-type': FORM, 'content-encoding': 'gzip' },
    ];
    for (const headers of unreadable) {
      expect((await admin.open('/admin/users/roles', { method: 'POST', headers, body: 'name=x' })).status).to.equal(
        415,
      );
    }
  });

  for (const [name, prepare] of Object.entries<SiteOptions['prepare']>({
    alone: undefined,
    'behind Helmet': (app) => app.use(helmet()),
  })) {
    it(`sends one strict policy, and needs no script or inline style, ${name}`, async () => {
      const site = await serve(store, { prepare });
      for (const page of [
        await site.as(ada).get('/roles/matrix'),
        await site.as(ada).post('/roles'),
        await site.as().get(),
      ]) {
        const policy = page.headers.get('content-security-policy');
        expect(policy)
          .to.match(/^default-src 'none';/)
          .and.include("frame-ancestors 'none'")
          .and.include("form-action 'self'");
        expect(policy).not.to.match(/unsafe|script-src|https?:|,/);
        expect(page.headers.get('cache-control')).to.equal('no-store');
        expect(page.html).not.to.match(/<script|<style| style=| on\w+=|https?:/);
      }
      expect((await site.as().get('/admin.css')).headers.get('content-type')).to.match(/^text\/css/);
    });
  }

  it('takes the connection from a function of the request, and refuses a user of another database', async () => {
    const other = await openStore();
    const site = await serve(store, { connection: async (req) => (req.query.other ? other : store).connection });
    expect((await site.as(ada).get()).rows).to.have.length(1);
    expect((await site.as(ada).get('?other=1')).status).to.equal(500);
    expect(site.failures[0]).to.include({ code: 'INVALID_SUBJECT' });
  });

  it('refuses a guest before it asks for the connection', async () => {
    const site = await serve(store, { connection: (req: any) => req.user.db });
    expect([(await site.as().get()).status, (await site.as(ada).get()).status]).to.deep.equal([401, 200]);
  });

  it('passes a failure of the database to the application', async () => {
    const site = await serve(store);
    const token = await site.as(ada).token();
    const failure = { failCommands: ['findAndModify'], errorCode: 8 };
    const page = await failCommand(store.connection, failure, () =>
      site.as(ada).post('/roles', { name: 'Lost', _csrf: token }),
    );
    expect([page.status, site.failures.map(({ code }) => code)]).to.deep.equal([500, [8]]);
  });
});
