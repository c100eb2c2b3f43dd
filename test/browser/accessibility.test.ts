import { expect } from 'chai';
import type { Page } from 'playwright-core';
import { openStore, serve } from '../middleware/admin/site';
import { launch, openTab, press, violations } from './chromium';
import { fillNewsroom } from './newsroom';

const SCREENS = { desktop: { width: 1280, height: 800 }, phone: { width: 320, height: 640 } };
const LONG = 'W'.repeat(100);

async function create(page: Page, name: string): Promise<void> {
  await page.goto('permissions?q=posts');
  await page.getByLabel('Name').fill(name);
  await press(page, 'Create permission');
}

describe('admin pages in Chromium: axe-core finds no violation, light or dark, and nothing overflows', function () {
  this.timeout(120_000);
  const tabs = new Map<string, Page>();
  let people: Awaited<ReturnType<typeof fillNewsroom>>;

  const STATES: Record<string, (page: Page, screen: string) => Promise<unknown>> = {
    'the users': (page) => page.goto('.'),
    'a search that finds nobody': (page) => page.goto('?q=nobody'),
    'a user': (page) => page.goto(people.ben.id),
    'a user with expired and long grants': (page) => page.goto(people.chloe.id),
    'a user in a group': (page) => page.goto(people.dev.id),
    'one’s own page': (page) => page.goto(people.ada.id),
    'the roles': (page) => page.goto('roles'),
    'a role': (page) => page.goto('roles/author'),
    'a defined role': (page) => page.goto('roles/support'),
    'a confirmation': (page) => page.goto('roles/author/delete'),
    'the matrix': (page) => page.goto('roles/matrix?q=er'),
    'a new permission, with its message': (page, screen) => create(page, `Read on a ${screen}`),
    'the permissions, with a refused form': (page) => create(page, 'View posts'),
    'an error': (page) => page.goto('nobody'),
  };

  before(async () => {
    const browser = await launch();
    const store = await openStore();
    const site = await serve(store);
    people = await fillNewsroom(store);
    await store.role(LONG, [`${LONG}er`], ['author']);
    await people.chloe.addRole(LONG);
    await store.user(LONG, LONG);
    await store.roles.create({ name: 'Member', membership: true });
    const desk = await store.Team.create({ name: 'Night desk' });
    await desk.addRole('editor');
    await people.dev.addRole('member', { in: desk, expiresAt: '2040-01-01T00:00:00Z' });
    await store.User.insertMany(Array.from({ length: 25 }, (_, index) => ({ name: `Reader ${index}` })));
    for (const [screen, viewport] of Object.entries(SCREENS)) {
      tabs.set(screen, await openTab(browser, site, people.ada, { viewport }));
    }
  });

  for (const [screen, { width }] of Object.entries(SCREENS)) {
    for (const [state, reach] of Object.entries(STATES)) {
      it(`holds for ${state} on a ${screen}`, async () => {
        const page = tabs.get(screen) as Page;
        await reach(page, screen);
        expect(await violations(page)).to.deep.equal([]);
        expect(await page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(width);
        const clipped = `[...document.querySelectorAll('.card')].filter((card) => card.scrollWidth > card.clientWidth).length`;
        expect(await page.evaluate(clipped)).to.equal(0);
      });
    }
  }
});
