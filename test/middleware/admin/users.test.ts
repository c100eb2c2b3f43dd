import { expect } from 'chai';
import { commandsDuring } from '../../support';
import { openStore, serve, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: users', () => {
  let store: Store;
  let admin: Visitor;
  let as: (user: any) => Visitor;
  let bob: any;

  const search = async (text: string) => (await admin.get(`?q=${encodeURIComponent(text)}`)).rows;
  const grantsOf = (user: any) => store.connection.collection('ties_grants').find({ holder_id: user._id }).toArray();

  before(async () => {
    store = await openStore();
    ({ as } = await serve(store));
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('author', ['write']);
    await store.role('editor', ['publish'], ['author']);
    admin = as(await store.user('Ada', 'administrator'));
    bob = await store.user('Bob');
  });

  describe('the list', () => {
    it('shows each user with the roles that they have everywhere now', async () => {
      await bob.addRole('editor');
      await bob.addRole('author', { in: await store.Team.create({}) });
      await bob.addRole('administrator', { expiresAt: '2020-01-01' });
      await bob.addPermission('write');
      expect((await admin.get()).rows).to.deep.equal([
        'Ada You ada@example.com Administrator',
        'Bob bob@example.com editor',
      ]);
    });

    it('searches every field in any letter case, and by id', async () => {
      await store.User.create({ name: 'Zoë Ångström', email: 'z@mail.test' });
      for (const text of ['ÅNGST', ' MAIL.test '])
        expect(await search(text)).to.deep.equal(['Zoë Ångström z@mail.test None']);
      expect(await search(bob.id)).to.deep.equal(['Bob bob@example.com None']);
      expect((await admin.get('?q=nobody')).text).to.include('No user matches “nobody”');
    });

    it('takes the characters of a pattern as text', async () => {
      await store.User.create({ name: 'a.*(b[\\/$' });
      for (const text of ['.*', '(', '[\\', '/$']) expect(await search(text), text).to.deep.equal(['a.*(b[\\/$ None']);
      for (const text of ['^', 'a|b', '\0', 'B.b']) {
        const page = await admin.get(`?q=${encodeURIComponent(text)}`);
        expect([page.status, page.rows], text).to.deep.equal([200, []]);
      }
    });

    it('pages through a search and back, showing each user once', async () => {
      const names = Array.from({ length: 60 }, (_, index) => `R&D ${index}`);
      await store.User.insertMany(names.map((name) => ({ name })));
      const first = await admin.get('?q=r%26d');
      const second = await admin.open(first.link('next'));
      const third = await admin.open(second.link('next'));
      expect([first, second, third].flatMap(({ rows }) => rows)).to.have.members(names.map((name) => `${name} None`));
      expect([first.link('prev'), third.link('next')]).to.deep.equal([undefined, undefined]);
      expect((await admin.open(third.link('prev'))).rows).to.deep.equal(second.rows);
    });

    it('takes as many queries for a full page as for two users', async () => {
      const few = await commandsDuring(store.connection, () => admin.get());
      await store.User.insertMany(Array.from({ length: 40 }, () => ({ name: 'More' })));
      expect(await commandsDuring(store.connection, () => admin.get())).to.have.length(few.length);
    });

    it('refuses a page or a search that makes no sense', async () => {
      for (const query of ['page=0', 'page=x', 'page=1e99', 'q=a&q=b', `q=${'x'.repeat(257)}`]) {
        expect((await admin.get(`?${query}`)).status, query).to.equal(422);
      }
      expect((await admin.get('/%E0%A4%A')).status).to.equal(422);
      expect((await admin.get('?q[$ne]=x')).rows).to.have.length(2);
      expect((await admin.get('?page=99')).text).to.include('Show all users');
    });
  });

  describe('one user', () => {
    it('shows what the user can do, and through which role', async () => {
      await store.role('moderator', ['hide']);
      await store.role('former', ['audit']);
      await store.roles.update('authenticated', { permissions: ['view_ownerships'] });
      await bob.addRole('editor', { expiresAt: '2040-05-06T07:08:00Z' });
      await bob.addRole('former', { expiresAt: '2020-01-01' });
      await bob.addRole('moderator', { in: await store.Team.create({ name: 'Sport' }) });
      await bob.addPermission('publish');
      expect((await admin.get(`/${bob.id}`)).rows).to.deep.equal([
        'editor Everywhere 2040-05-06 07:08 UTC Remove…',
        'former Everywhere 2020-01-01 00:00 UTC Expired Remove…',
        'publish Permission Everywhere No expiry Remove…',
        'moderator Only in Sport No expiry Remove…',
        'hide hide moderator Only in Sport',
        'publish publish editor Granted directly',
        'View ownerships view_ownerships Authenticated',
        'write write editor by inheriting author',
      ]);
    });

    it('pages the grants of a user who is in many teams', async () => {
      const teams = await store.Team.insertMany(Array.from({ length: 27 }, () => ({ name: 'Desk' })));
      await Promise.all(teams.map((team: any) => bob.addRole('author', { in: team })));
      const page = await admin.open((await admin.get(`/${bob.id}`)).link('next'));
      expect(page.rows).to.have.length(3).and.include('write write author Only in Desk and 26 more');
    });

    it('gives a role and takes it away, and says so each time', async () => {
      const given = await admin.change(`/${bob.id}/roles`, { role: 'editor', expires_at: '' });
      expect(given.notice).to.equal('Gave the role “editor”.');
      expect(await bob.hasPermission('write')).to.equal(true);
      const taken = await admin.change(`/${bob.id}/roles/remove`, await admin.removalOn(given));
      expect(taken.notice).to.equal('Removed the role “editor”.');
      expect(await grantsOf(bob)).to.be.empty;
    });

    it('reads an expiry as UTC unless it has a zone, and replaces the one before', async () => {
      const expiries = {
        '2040-02-29T18:30': '2040-02-29T18:30:00Z',
        '2040-03-01': '2040-03-01T00:00:00Z',
        '2040-03-01 09:00:05': '2040-03-01T09:00:05Z',
        '2040-03-01T01:00+02:00': '2040-02-29T23:00:00Z',
        '': null,
      };
      for (const [expires_at, stored] of Object.entries(expiries)) {
        await admin.change(`/${bob.id}/roles`, { role: 'editor', expires_at });
        expect((await grantsOf(bob)).map((row) => row.expires_at)).to.deep.equal([stored && new Date(stored)]);
      }
    });

    it('shows a bad expiry beside its field, and keeps the input', async () => {
      for (const expires_at of [
        'soon',
        '5',
        '2041-02-29T10:00',
        '2040-13-01',
        '2040-01-01T25:00',
        '2020-01-01T00:00',
      ]) {
        const page = await admin.post(`/${bob.id}/roles`, { role: 'editor', expires_at });
        expect(page.status, expires_at).to.equal(422);
        expect(page.errorAt('expires_at')).to.match(/^Enter a/);
        expect(page.input('expires_at')).to.include({ value: expires_at, 'aria-invalid': 'true' });
        expect(page.tags('option').find((option) => 'selected' in option)?.value).to.equal('editor');
      }
      expect(await grantsOf(bob)).to.be.empty;
    });

    it('refuses a role that is missing, repeated, unknown or not for granting', async () => {
      for (const role of ['', ['author', 'editor'], 'none', 'authenticated', 'anonymous']) {
        const page = await admin.post(`/${bob.id}/roles`, { role });
        expect([page.status, typeof page.errorAt('role')], String(role)).to.deep.equal([422, 'string']);
      }
      for (const kind of ['roles', 'permissions'])
        expect((await admin.post(`/${bob.id}/${kind}/remove`)).status).to.equal(422);
      expect(await grantsOf(bob)).to.be.empty;
    });

    it('removes only the grant of the place that the form names', async () => {
      const [sport, arts] = await store.Team.create([{}, {}]);
      for (const options of [{ in: sport }, { in: arts }, {}]) await bob.addRole('author', options);
      await admin.change(`/${bob.id}/roles/remove`, { role: 'author' });
      expect((await grantsOf(bob)).map(({ scope_id }) => String(scope_id))).to.have.members([sport.id, arts.id]);
      const form = await admin.removalOn(await admin.get(`/${bob.id}`));
      await admin.change(`/${bob.id}/roles/remove`, form);
      await admin.change(`/${bob.id}/roles/remove`, form);
      const kept = form.get('in_id') === sport.id ? arts : sport;
      expect((await grantsOf(bob)).map(({ scope_id }) => scope_id)).to.deep.equal([kept._id]);
    });

    it('keeps a role that someone else gave while the page was open', async () => {
      await bob.addRole('author');
      const stale = await admin.removalOn(await admin.get(`/${bob.id}`));
      await bob.addRole('editor');
      await admin.change(`/${bob.id}/roles/remove`, stale);
      expect((await grantsOf(bob)).map(({ role }) => role)).to.deep.equal(['editor']);
    });
  });
});
