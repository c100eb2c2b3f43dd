import { expect } from 'chai';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: roles and permissions', () => {
  let store: Store;
  let site: Site;
  let admin: Visitor;

  before(async () => {
    store = await openStore();
    site = await serve(store);
  });

  beforeEach(async () => {
    await store.reset();
    admin = site.as(await store.user('Ada', 'administrator'));
  });

  for (const kind of ['role', 'permission'] as const) {
    const list = `/${kind}s`;
    const facade = () => store[`${kind}s`];

    it(`creates, renames and deletes a ${kind}`, async () => {
      expect((await admin.change(list, { name: ' Edit Posts ', id: '' })).notice).to.equal(
        `Created the ${kind} “Edit Posts”.`,
      );
      expect((await admin.change(`${list}/edit_posts`, { name: 'Revise' })).notice).to.equal(
        `Renamed the ${kind} to “Revise”.`,
      );
      expect(await facade().find('edit_posts')).to.include({ name: 'Revise' });
      expect((await admin.get(`${list}/edit_posts/delete`)).text).to.include('Nobody holds it');
      expect((await admin.change(`${list}/edit_posts/delete`)).notice).to.equal(`Deleted the ${kind} “Revise”.`);
      expect(await facade().find('edit_posts')).to.equal(null);
    });

    it(`shows what is wrong with a ${kind} beside its field, and keeps the input`, async () => {
      await facade().create({ id: 'first', name: 'Taken' });
      await facade().create({ name: 'Second' });
      const before = await store.dump();
      const mistakes: [string, Record<string, string>, string, number][] = [
        [list, { name: ' ', id: 'kept' }, 'name', 422],
        [list, { name: '!!!' }, 'name', 422],
        [list, { name: 'x'.repeat(129) }, 'name', 422],
        [list, { name: 'Fine', id: 'a|b' }, 'id', 422],
        [list, { name: 'TAKEN' }, 'name', 409],
        [list, { name: 'Fine', id: 'first' }, 'id', 409],
        [`${list}/second`, { name: '' }, 'name', 422],
        [`${list}/second`, { name: 'a\0b' }, 'name', 422],
        [`${list}/second`, { name: 'taken!' }, 'name', 409],
        [`${list}/second`, { name: 'First' }, 'name', 409],
      ];
      for (const [path, fields, field, status] of mistakes) {
        const page = await admin.post(path, fields);
        expect([page.status, typeof page.errorAt(field)], JSON.stringify(fields)).to.deep.equal([status, 'string']);
        for (const [name, value] of Object.entries(fields)) expect(page.input(name)?.value).to.equal(value);
      }
      expect(await store.dump()).to.deep.equal(before);
    });

    it(`reaches a ${kind} whatever its id`, async () => {
      for (const id of ['matrix', '..', '~', 'a/b?c#d%', 'редактор', '__proto__', '$set']) {
        const created = await admin.change(list, { name: 'Odd', id });
        const path = (created.tags('form').at(-1)?.action ?? '').slice(admin.base.length);
        expect((await admin.change(path, { name: '$name' })).notice, id).to.include('Renamed');
        expect(await facade().find(id), id).to.include({ name: '$name' });
        await admin.change(`${path}/delete`);
      }
    });

    it(`searches and pages the ${kind}s`, async () => {
      await Promise.all(Array.from({ length: 30 }, (_, index) => facade().create({ name: `(Desk) ${index + 1}` })));
      const first = await admin.get(`${list}?q=(desk`);
      const last = await admin.open(first.link('next'));
      expect([first.rows.length, last.rows.length]).to.deep.equal([25, 5]);
      expect(last.rows.at(-1)).to.match(/^\(Desk\) 30 desk_30/);
      expect((await admin.get(`${list}?q=(desk&page=9`)).rows).to.deep.equal(last.rows);
      expect((await admin.get(`${list}?q=.*`)).text).to.include(`No ${kind} matches`);
    });
  }

  it('keeps markup as text on every page', async () => {
    const markup = `"'><img/src=x>`;
    await store.permissions.create({ id: markup, name: markup });
    await store.roles.create({ id: markup, name: markup, permissions: [markup] });
    await store.role('heir', [], [markup]);
    const user = await store.User.create({ name: markup, email: markup });
    await user.addRole(markup);
    await user.addPermission(markup, { in: await store.Team.create({ name: markup }) });
    const id = encodeURIComponent(markup);
    const entries = ['/roles', '/permissions'].flatMap((list) => [list, `${list}/${id}`, `${list}/${id}/delete`]);
    const pages = await Promise.all([
      ...['', `?q=${id}x`, `/${user.id}`, '/roles/heir', `/roles/matrix?q=${id}`, ...entries].map((path) =>
        admin.get(path),
      ),
      admin.post('/roles', { name: markup, id: markup }),
      admin.change(`/roles/${id}`, { name: markup }),
    ]);
    for (const page of pages) {
      expect(page.text).to.include(markup);
      expect(page.html).not.to.include('<img');
    }
  });

  describe('deleting', () => {
    beforeEach(async () => {
      await store.role('author', ['write']);
      await store.role('editor', [], ['author']);
      await store.role('chief', [], ['editor']);
      await store.user('Bob', 'author', 'editor');
      await store.user('Cy', 'chief');
      await (await store.user('Di')).addRole('author', { expiresAt: '2020-01-01' });
    });

    it('says who loses a role, also by inheritance', async () => {
      const { text } = await admin.get('/roles/author/delete');
      expect(text).to.include('2 holders lose it').and.include('Bob').and.include('Cy').and.not.include('Di ');
      expect(text).to.include('2 roles lose it chief editor');
    });

    it('says who loses a permission, counting those that it does not name', async () => {
      const users = await store.User.insertMany(Array.from({ length: 26 }, () => ({ name: 'Extra' })));
      await Promise.all(users.map((user: any) => user.addPermission('write')));
      await store.roles.update('authenticated', { inherits: ['author'] });
      const { text } = await admin.get('/permissions/write/delete');
      expect(text).to.include('28 holders lose it').and.include('and 3 more').and.include('Everyone who is signed in');
      expect(
        (await admin.open((await admin.get('/permissions/write')).link('next'))).text.match(/Extra/g),
      ).to.have.length(1);
    });

    it('stops counting at a thousand grants, and says so', async () => {
      const { insertedIds } = await store.User.collection.insertMany(Array.from({ length: 1001 }, () => ({})));
      const grant = {
        holder_type: 'User',
        role: 'crowd',
        permission: null,
        scope_type: null,
        scope_id: null,
        expires_at: null,
      };
      await store.role('crowd');
      await store.connection
        .collection('ties_grants')
        .insertMany(Object.values(insertedIds).map((holder_id) => ({ ...grant, holder_id })));
      expect((await admin.get('/roles/crowd/delete')).text).to.include('At least 1,000 holders lose it');
    });

    it('shows only names to someone who may not see the users', async () => {
      const max = await store.user('Max');
      for (const { id } of await store.permissions.all()) if (id !== 'administer_users') await max.addPermission(id);
      await store.roles.update('editor', { inherits: [] });
      expect((await site.as(max).get('/roles/author/delete')).text)
        .to.include('Bob')
        .and.not.include('bob@');
      expect((await site.as(max).get('/roles/author')).text).not.to.include('Bob');
    });

    it('removes every use', async () => {
      await admin.change('/roles/author/delete');
      expect((await store.roles.find('editor'))?.inherits).to.be.empty;
      expect(await store.connection.collection('ties_grants').countDocuments({ role: 'author' })).to.equal(0);
    });
  });

  describe('inheritance', () => {
    const parentsOf = async (id: string) => (await store.roles.find(id))?.inherits;

    beforeEach(async () => {
      for (const id of ['a', 'b', 'c']) await store.role(id);
      await store.role('child', [], ['a']);
    });

    it('keeps the changes of two editors who opened the same form', async () => {
      const page = await admin.get('/roles/child');
      await admin.change('/roles/child/inherits', page.form('/inherits', 'a', 'b'));
      const saved = await admin.change('/roles/child/inherits', page.form('/inherits', 'c'));
      expect(saved.notice).to.equal('Saved what “child” inherits.');
      expect(await parentsOf('child')).to.deep.equal(['b', 'c']);
    });

    it('refuses a cycle, administrator and an unknown role, and keeps the other ticks', async () => {
      expect((await admin.get('/roles/a')).input('inherits', 'child')).to.have.property('disabled');
      for (const parent of ['child', 'a', 'administrator', 'none']) {
        const page = await admin.post('/roles/a/inherits', { inherits: ['b', parent] });
        expect([page.status, typeof page.errorAt('inherits')], parent).to.deep.equal([422, 'string']);
        expect(page.form('/inherits').getAll('inherits')).to.deep.equal(['b']);
      }
      expect(await parentsOf('a')).to.be.empty;
    });
  });

  describe('what nobody may change', () => {
    it('keeps a defined role read-only, with all that it names', async () => {
      await store.role('base');
      await store.roles.define({ coded: { permissions: ['deploy'], inherits: ['base'] } });
      const before = await store.dump();
      const attempts: [string, Record<string, string>?][] = [
        ['/roles/coded', { name: 'Other' }],
        ['/roles/coded/inherits', { was: 'base' }],
        ['/roles/coded/delete'],
        ['/roles/matrix', { was: 'coded|deploy' }],
        ['/roles/matrix', { grant: 'coded|administer_users' }],
        ['/roles/base/delete'],
        ['/permissions/deploy/delete'],
      ];
      for (const [path, fields] of attempts) {
        const page = await admin.post(path, fields);
        expect([page.status, page.text.includes('defined in the application’s code')], path).to.deep.equal([403, true]);
      }
      expect(await store.dump()).to.deep.equal(before);
      expect((await admin.get('/roles/coded')).input('_csrf')).to.equal(undefined);
      await admin.change(`/${(await store.user('Bob')).id}/roles`, { role: 'coded' });
    });

    it('lets an administrator edit a built-in role, but not delete or replace it', async () => {
      for (const id of ['administrator', 'authenticated', 'anonymous']) {
        await admin.change(`/roles/${id}`, { name: `The ${id}` });
        expect((await admin.post(`/roles/${id}/delete`)).status).to.equal(403);
        expect((await admin.post('/roles', { name: 'Another', id })).status).to.equal(409);
      }
    });
  });
});
