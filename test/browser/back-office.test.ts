import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { addLibrary } from '../middleware/admin/library';
import { openStore, serve, type Store } from '../middleware/admin/site';
import { launch, leaving, openTab, press as pressOnly, violations } from './chromium';
import { fillNewsroom } from './newsroom';

for (const [screen, viewport] of Object.entries({
  desktop: { width: 1280, height: 800 },
  phone: { width: 320, height: 640 },
})) {
  describe(`the back office in Chromium on a ${screen}, with no axe violation and no overflow at any step`, function () {
    this.timeout(120_000);
    let store: Store, page: Page, Book: any, people: Awaited<ReturnType<typeof fillNewsroom>>;

    const field = (name: string) => page.getByLabel(name, { exact: true });
    const text = () => page.getByRole('main').innerText();

    async function press(name: string, role: 'button' | 'link' = 'button'): Promise<void> {
      await pressOnly(page, name, role);
      expect(await violations(page), `after ${name}`).to.eql([]);
      expect(await page.evaluate('document.documentElement.scrollWidth'), `after ${name}`).to.be.at.most(
        viewport.width,
      );
    }

    before(async () => {
      store = await openStore();
      ({ Book } = addLibrary(store));
      people = await fillNewsroom(store);
      page = await openTab(await launch(), await serve(store, { places: ['Team'] }), people.ada, { viewport });
    });

    beforeEach(() => page.goto('.'));

    it('gives and takes a role in a team, and finds both in the activity', async () => {
      await press('Places', 'link');
      await press('Science desk', 'link');
      await field('User').fill('dev');
      await field('Role').selectOption('Editor');
      await press('Give role');
      await field('User').fill('dev raman');
      await press('Give role');
      await press('Remove Editor from Dev Raman', 'link');
      await press('Remove role');
      expect(await page.getByRole('heading', { level: 1 }).innerText()).to.equal('Science desk');

      await press('Activity', 'link');
      await field('By or about user').fill('raman');
      await press('Filter');
      expect(await page.getByRole('rowheader').allInnerTexts()).to.eql([
        'Removed the role Editor from Dev Raman in Science desk',
        'Gave the role Editor to Dev Raman in Science desk',
      ]);
      await leaving(page, () => page.getByRole('link', { name: 'Dev Raman' }).first().click());
      expect([await violations(page), (await text()).includes('Recent activity')]).to.eql([[], true]);
    });

    it('explains a refusal and a permission, after asking which user is meant', async () => {
      await Book.createOwnedBy(people.ben, { title: 'W'.repeat(100) });
      await press('Why', 'link');
      await field('User').fill('an');
      await field('Action').selectOption('Book: view');
      await field('Record').fill('www');
      await press('Explain');
      await press('Dev Raman', 'link');
      expect(await text())
        .to.include('Refused')
        .and.include('Dev Raman does not own this record.');
      await field('User').fill('lindqvist');
      await press('Explain');
      expect(await text()).to.include('Allowed');
    });

    it("transfers one thing, and then all of a leaver's", async () => {
      const [atlas] = await Promise.all(
        ['Atlas', 'Bestiary', 'Codex'].map((title) => Book.createOwnedBy(people.chloe, { title })),
      );
      await press('Ownership', 'link');
      await field('Owner').fill('chloe');
      await press('Show things');
      await press('Atlas', 'link');
      await field('New owner').fill('raman');
      await press('Transfer…');
      await press('Transfer');
      expect(await atlas.isOwnedBy(people.dev)).to.equal(true);

      await press('Chloe Marchand', 'link');
      await field('New owner').fill('raman');
      await press('Transfer everything…');
      await press('Transfer 2 things');
      expect(await text()).to.include('Dev Raman owns 3 things');
    });

    it('creates the missing permissions, and asks before everyone becomes an administrator', async () => {
      await press('Permissions', 'link');
      await press('Create the ticked permissions');
      expect(await page.getByRole('status').innerText()).to.equal('Created 2 permissions.');

      await press('Matrix', 'link');
      const shade = (name: string) =>
        field(name).evaluate((box) => getComputedStyle(box.closest('td')!).backgroundColor);
      expect(await shade('Editor: Create posts (inherited)')).not.to.equal(await shade('Editor: Delete posts'));
      await field('Authenticated: Administer users').check();
      await press('Save changes');
      expect(await people.dev.hasPermission('administer_users')).to.equal(false);
      await press('Give it to everyone');
      expect(await people.dev.hasPermission('administer_users')).to.equal(true);
    });
  });
}
