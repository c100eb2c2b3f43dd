import { expect } from 'chai';
import { addLibrary } from './library';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: confirmations, missing permissions and search', () => {
  let store: Store, site: Site, admin: Visitor;

  before(async () => {
    store = await openStore();
    site = await serve(store);
    addLibrary(store);
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('editor', ['edit']);
    admin = site.as(await store.user('Ada', 'administrator'));
  });

  it('asks before a removal, and says if the pages cannot give it back', async () => {
    const ben = await store.user('Ben', 'editor');
    await ben.addPermission('edit');
    await ben.addRole('editor', { in: await store.Team.create({ name: 'Red' }) });
    const links = (await admin.get(`/${ben.id}`)).tags('a').filter(({ href }) => href?.includes('/remove'));
    const pages = await Promise.all(links.map(({ href }) => admin.open(href)));
    expect(pages.map(({ text }) => text.includes('cannot give this back'))).to.eql([false, true, true]);
    expect(await ben.heldGrants()).to.have.length(3);
    await admin.change(`/${ben.id}/roles/remove`, pages[2].form('/remove'));
    expect((await ben.heldGrants()).map(({ scope_type }: any) => scope_type)).to.eql([null, null]);
  });

  const EXPOSING: Record<string, [string, Record<string, string | string[]>]> = {
    'to authenticated': ['/roles/matrix', { grant: ['authenticated|administer_users', 'editor|view_ownerships'] }],
    'to anonymous': ['/roles/matrix', { grant: 'anonymous|administer_roles' }],
    'to a role that authenticated inherits': ['/roles/matrix', { grant: 'basic|administer_users' }],
    'by a new parent': ['/roles/basic/inherits', { inherits: 'support' }],
  };
  for (const [title, [path, fields]] of Object.entries(EXPOSING)) {
    it(`saves nothing until it is confirmed that an administer_ permission goes ${title}`, async () => {
      await store.role('basic');
      await store.role('support', ['administer_users']);
      await store.roles.update('authenticated', { inherits: ['basic'] });
      const before = await store.dump();
      const question = await admin.post(path, { ...fields, confirmed: 'something else' });
      expect(question.text).to.match(/(Every guest|Everyone who is signed in) would have administer_/);
      expect(await store.dump()).to.eql(before);
      expect((await admin.change(path, question.form(path))).notice).to.match(/^Saved/);
      expect(await store.dump()).not.to.eql(before);
    });
  }

  it('offers to create the permissions that policies and field rules name, and only those', async () => {
    const page = await admin.get('/permissions');
    expect(
      page
        .tags('input')
        .filter(({ name }) => name === 'permission')
        .map(({ value }) => value),
    ).to.eql(['read', 'see_prices']);
    const after = await admin.change('/missing-permissions', { permission: ['see_prices', 'made_up'] });
    expect([after.notice, after.input('permission', 'see_prices')]).to.eql(['Created 1 permission.', undefined]);
    expect([await store.permissions.find('see_prices'), await store.permissions.find('made_up')]).to.eql([
      { id: 'see_prices', name: 'See prices' },
      null,
    ]);
  });

  it('finds names whatever their accents, letter case and order of words', async () => {
    const names = [
      'María José',
      'Jose\u0301 Mari\u0301a Ruiz',
      'Dana Okafor',
      'Søren Łukasz Straße',
      'ÉLODIE O’Brien',
      'Ἑλένη',
      '김민준',
    ];
    await store.User.insertMany(names.map((name) => ({ name })));
    const cases: [string, number[]][] = [
      ['maria jose', [0, 1]],
      ['JOSÉ', [0, 1]],
      ['okafor dana', [2]],
      ['Okafor, Dana', [2]],
      ['soren lukasz strasse', [3]],
      ["elodie o'brien", [4]],
      ['ελενη', [5]],
      ['민준', [6]],
      ['dana maria', []],
      ['.*', []],
      [',', []],
      ['a'.repeat(256), []],
      [Array.from({ length: 6 }, (_, index) => `${'ao'.repeat(19)}${index}`).join(' '), []],
    ];
    for (const [search, found] of cases) {
      const page = await admin.get(`?q=${encodeURIComponent(search)}`);
      expect([page.status, page.rows], search).to.eql([200, found.map((index) => `${names[index]} None`)]);
    }
  });

  it('gives a user with a blank or invisible name a link that can be seen', async () => {
    const users = await store.User.insertMany(
      [' ', '\u200b\u200d', '\u3164', '\u2800', '\u202e'].map((name) => ({ name })),
    );
    const { rows } = await admin.get();
    expect(rows.slice(1)).to.eql(users.map(({ id }: any) => `User ${id} None`));
  });
});
