import { expect } from 'chai';
import helmet from 'helmet';
import type { Browser, Page } from 'playwright-core';
import { openStore, serve, type Site, type Store } from '../middleware/admin/site';
import { launch, leaving, openTab, press } from './chromium';
import { fillNewsroom } from './newsroom';

describe('admin pages in Chromium, behind Helmet and with JavaScript off', function () {
  this.timeout(120_000);
  let browser: Browser;
  let store: Store;
  let site: Site;
  let people: Awaited<ReturnType<typeof fillNewsroom>>;
  let page: Page;

  const tabOf = (user: any) => openTab(browser, site, user, { javaScriptEnabled: false, timezoneId: 'Asia/Tokyo' });
  const notice = () => page.getByRole('status').innerText();
  const field = (name: string) => page.getByLabel(name, { exact: true });

  before(async () => {
    browser = await launch();
    store = await openStore();
    site = await serve(store, { prepare: (app) => app.use(helmet()) });
  });

  beforeEach(async () => {
    await store.reset();
    people = await fillNewsroom(store);
    page = await tabOf(people.ada);
  });

  it('finds a user, gives a role with an expiry, and takes it away', async () => {
    await page.goto('.');
    await field('Search users').fill('raman');
    await press(page, 'Search');
    expect(await page.getByRole('rowheader').count()).to.equal(1);
    await press(page, 'Dev Raman', 'link');

    await field('Role').selectOption('Editor');
    await page.getByLabel('Expires').fill('2040-05-06T07:08');
    await press(page, 'Give role');
    expect(await notice()).to.equal('Gave the role “Editor”.');
    expect(await page.locator('time').first().getAttribute('datetime')).to.equal('2040-05-06T07:08:00.000Z');
    expect(await page.getByRole('row', { name: 'Create posts' }).innerText()).to.include('Editor by inheriting Author');

    await press(page, 'Remove Editor', 'link');
    await press(page, 'Remove role');
    expect(await notice()).to.equal('Removed the role “Editor”.');
    expect(await people.dev.hasRole('editor')).to.equal(false);
  });

  it('pages through the users', async () => {
    await store.User.insertMany(Array.from({ length: 25 }, (_, index) => ({ name: `Reader ${index}` })));
    await page.goto('.');
    await press(page, 'Next', 'link');
    expect(await page.getByRole('rowheader').count()).to.equal(4);
    await press(page, 'Previous', 'link');
    expect(await page.getByRole('rowheader').count()).to.equal(25);
  });

  it('puts the focus on a refused field, which keeps its input', async () => {
    await page.goto(people.dev.id);
    await field('Role').selectOption('Author');
    await page.getByLabel('Expires').fill('2020-01-01T10:00');
    await press(page, 'Give role');
    expect(await page.locator(':focus').inputValue()).to.equal('2020-01-01T10:00');
    expect(await page.locator(':focus + .error').innerText()).to.include('in the future');
    await page.getByLabel('Expires').fill('');
    await press(page, 'Give role');
    expect(await people.dev.hasRole('author')).to.equal(true);
  });

  it('creates a role, renames it, sets what it inherits and gives it a permission', async () => {
    await page.goto('.');
    await press(page, 'Roles', 'link');
    await field('Name').fill('Night desk');
    await press(page, 'Create role');
    await field('Name').fill('<b>Night</b>');
    await press(page, 'Rename');
    expect(await page.getByRole('heading', { level: 1 }).innerText()).to.equal('<b>Night</b>');
    await field('Editor').check();
    await press(page, 'Save inheritance');
    await press(page, 'Edit permissions', 'link');
    await field('<b>Night</b>: Delete posts').check();
    await press(page, 'Save changes');
    expect(await notice()).to.equal('Saved 1 change.');
    expect(await store.roles.find('night_desk')).to.deep.include({
      inherits: ['editor'],
      permissions: ['delete_posts'],
    });
  });

  it('deletes a role only after saying who loses it', async () => {
    await page.goto('roles/author');
    await press(page, 'Delete role…', 'link');
    expect(await page.getByRole('main').innerText())
      .to.include('Ben Lindqvist')
      .and.include('Chloe Marchand');
    await press(page, 'Cancel', 'link');
    await press(page, 'Delete role…', 'link');
    await press(page, 'Delete role');
    expect(await notice()).to.equal('Deleted the role “Author”.');
    expect(await store.roles.find('author')).to.equal(null);
  });

  it('creates, renames and deletes a permission', async () => {
    await page.goto('permissions');
    await field('Name').fill('Pin posts');
    await field('Id optional').fill('posts:pin');
    await press(page, 'Create permission');
    await field('Name').fill('Feature posts');
    await press(page, 'Rename');
    expect(await store.permissions.find('posts:pin')).to.include({ name: 'Feature posts' });
    await press(page, 'Delete permission…', 'link');
    await press(page, 'Delete permission');
    expect(await store.permissions.find('posts:pin')).to.equal(null);
  });

  it('keeps the changes of two people who have the matrix open', async () => {
    const other = await tabOf(await store.user('Eve', 'administrator'));
    for (const tab of [page, other]) await tab.goto('roles/matrix');
    await field('Editor: Publish posts').uncheck();
    await press(page, 'Save changes');
    await other.getByLabel('Editor: Delete posts').check();
    await press(other, 'Save changes');
    expect((await store.roles.find('editor'))?.permissions).to.deep.equal(['update_posts', 'delete_posts']);
  });

  it('filters and edits the matrix with the keyboard alone', async () => {
    const type = async (...keys: string[]) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await page.goto('roles/matrix?role=author');
    await type('Tab', 'Enter', 'Tab');
    await page.keyboard.type('delete');
    await leaving(page, () => type('Enter'));
    // The search, the role, the button, the table and its one heading come before the box.
    await type('Tab', 'Enter', 'Tab', 'Tab', 'Tab', 'Tab', 'Tab', 'Tab', 'Space', 'Tab');
    await leaving(page, () => type('Enter'));
    expect((await store.roles.find('author'))?.permissions).to.deep.equal(['create_posts', 'delete_posts']);
  });
});
