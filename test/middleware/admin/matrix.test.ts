import { expect } from 'chai';
import express from 'express';
import { openStore, serve, type Site, type Store } from './site';
import type { Page, Visitor } from './visitor';

const MATRIX = '/roles/matrix';

const cellsOf = (page: Page) => page.tags('input').flatMap(({ name, value = '' }) => (name === 'grant' ? value : []));

describe('admin pages: the matrix', () => {
  let store: Store;
  let site: Site;
  let admin: Visitor;

  const permissionsOf = async (id: string) => (await store.roles.find(id))?.permissions;

  async function fill(roleIds: string[], permissions: string[]): Promise<void> {
    await store.connection
      .collection<any>('ties_permissions')
      .insertMany(permissions.map((_id) => ({ _id, name: _id })));
    await Promise.all(roleIds.map((id) => store.roles.create({ id, name: id, permissions })));
  }

  before(async () => {
    store = await openStore();
    site = await serve(store, { prepare: (app) => app.use(express.urlencoded({ extended: true })) });
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('author', ['read', 'write']);
    await store.role('editor', ['publish'], ['author']);
    admin = site.as(await store.user('Ada', 'administrator'));
  });

  it('ticks what a role has itself, and marks what it inherits', async () => {
    const page = await admin.get(MATRIX);
    expect(page.form(MATRIX).getAll('grant')).to.have.members(['author|read', 'author|write', 'editor|publish']);
    expect(page.input('grant', 'editor|write')?.['aria-label']).to.equal('editor: write (inherited)');
  });

  it('saves ticks and unticks, also of a built-in role', async () => {
    const form = (await admin.get(MATRIX)).form(MATRIX, 'author|read', 'anonymous|read', 'author|publish');
    expect((await admin.change(MATRIX, form)).notice).to.equal('Saved 3 changes.');
    expect(await permissionsOf('author')).to.deep.equal(['write', 'publish']);
    expect(await permissionsOf('anonymous')).to.deep.equal(['read']);
  });

  it('keeps the changes of two editors who save at once', async () => {
    const page = await admin.get(MATRIX);
    await Promise.all(['author|read', 'author|publish'].map((cell) => admin.change(MATRIX, page.form(MATRIX, cell))));
    expect((await admin.change(MATRIX, page.form(MATRIX))).notice).to.equal('There was nothing to change.');
    expect(await permissionsOf('author')).to.deep.equal(['write', 'publish']);
  });

  it('filters, comes back to the filter, and leaves alone what it does not show', async () => {
    const path = `${MATRIX}?q=REA&role=author`;
    const page = await admin.get(path);
    expect(cellsOf(page)).to.deep.equal(['author|read']);
    expect(page.tags('form').at(-1)?.action).to.equal(admin.base + path);
    expect(cellsOf(await admin.change(path, page.form(MATRIX, 'author|read')))).to.deep.equal(['author|read']);
    expect(await permissionsOf('author')).to.deep.equal(['write']);
    expect((await admin.get(`${MATRIX}?role=none`)).text).to.include('Nothing matches');
  });

  it('saves nothing of a form that names something deleted, and keeps its other changes on the page', async () => {
    const form = (await admin.get(MATRIX)).form(MATRIX, 'author|read', 'editor|write', 'author|publish');
    await store.permissions.delete('publish');
    const refused = await admin.send(MATRIX, form);
    expect([refused.status, refused.text.includes('no permission “publish”')]).to.deep.equal([422, true]);
    expect(await permissionsOf('author')).to.deep.equal(['read', 'write']);
    await admin.change(MATRIX, refused.form(MATRIX));
    expect([await permissionsOf('author'), await permissionsOf('editor')]).to.deep.equal([['write'], ['write']]);
  });

  it('refuses a box that names no cell', async () => {
    for (const grant of ['', 'author', 'author|', 'author|read|x', 'none|read']) {
      expect((await admin.post(MATRIX, { grant })).status, grant).to.equal(422);
    }
    expect((await admin.get(`${MATRIX}?role_page=-1`)).status).to.equal(422);
  });

  const IDS = { short: 'x', 'the longest': '語'.repeat(125) };
  for (const [length, stem] of Object.entries(IDS)) {
    it(`fits a full page of ${length} ids within the limits of Express’s parser`, async () => {
      const ids = (count: number) => Array.from({ length: count }, (_, index) => stem + index);
      await fill(ids(20), ids(30));
      const page = await admin.get(`${MATRIX}?role_page=2&q=${encodeURIComponent(stem.slice(0, 1))}`);
      const [first = ''] = cellsOf(page);
      expect(page.form(MATRIX).getAll('grant')).to.deep.equal(cellsOf(page));
      expect((await admin.change(MATRIX, page.form(MATRIX, first))).notice).to.equal('Saved 1 change.');
      expect(await permissionsOf(first.split('|')[0] ?? '')).to.have.length(29);
    });
  }

  it('shows every cell on exactly one page', async () => {
    const ids = (count: number) => Array.from({ length: count }, (_, index) => `x${index}`);
    await fill(ids(8), ids(22));
    const pages = await Promise.all(
      ['', 'page=2', 'role_page=2', 'page=2&role_page=2'].map((query) => admin.get(`${MATRIX}?${query}`)),
    );
    const cells = pages.flatMap(cellsOf);
    expect([cells.length, new Set(cells).size]).to.deep.equal([12 * 30, 12 * 30]);
    const links = pages[1]?.tags('a').map(({ href }) => href);
    expect(links).to.include(`${admin.base}${MATRIX}?page=2&role_page=2`);
  });
});
