import { existsSync } from 'node:fs';
import axe from 'axe-core';
import { expect } from 'chai';
import { type Browser, type BrowserContextOptions, chromium, type Page } from 'playwright-core';
import { cookieOf, MOUNT, type Site } from '../middleware/admin/site';
import { defer } from '../support';

/** Starts the system's Chromium, in which no host name resolves, and closes it after the calling suite. */
export async function launch(): Promise<Browser> {
  const executablePath = process.env.CHROMIUM_PATH ?? '/usr/bin/chromium';
  if (!existsSync(executablePath)) {
    throw new Error(`There is no browser at ${executablePath}. Install Chromium, or name its file in CHROMIUM_PATH.`);
  }
  const browser = await chromium.launch({
    executablePath,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  defer(() => browser.close());
  return browser;
}

/** A tab in which a user is signed in. The test fails if the tab asks another origin for anything, or breaks the policy. */
export async function openTab(
  browser: Browser,
  site: Site,
  user: any,
  options: BrowserContextOptions = {},
): Promise<Page> {
  const context = await browser.newContext({ baseURL: `${site.origin}${MOUNT}/`, ...options });
  const complaints: string[] = [];
  defer(async () => {
    await context.close();
    expect(complaints).to.be.empty;
  });
  if (user) await context.addCookies([{ name: 'user', value: cookieOf(user), url: site.origin }]);
  const page = await context.newPage();
  page.on('request', (request) => {
    if (!request.url().startsWith(`${site.origin}/`) && !request.url().startsWith('data:'))
      complaints.push(request.url());
  });
  page.on('console', (message) => {
    if (/Content.Security.Policy/i.test(message.text())) complaints.push(message.text());
  });
  return page;
}

/** Does something that leads to another page, and waits for that page. */
export async function leaving(page: Page, action: () => Promise<unknown>): Promise<void> {
  await Promise.all([page.waitForEvent('load'), action()]);
}

export function press(page: Page, name: string, role: 'button' | 'link' = 'button'): Promise<void> {
  return leaving(page, () => page.getByRole(role, { name, exact: true }).click());
}

/** What axe-core finds wrong with the page, in the light and in the dark scheme. */
export async function violations(page: Page): Promise<string[]> {
  await page.evaluate(axe.source);
  const found: string[] = [];
  for (const colorScheme of ['light', 'dark'] as const) {
    await page.emulateMedia({ colorScheme });
    // Preloading would fetch the stylesheet from a script, which the page's policy forbids.
    const options: axe.RunOptions = {
      preload: false,
      resultTypes: ['violations'],
      rules: { 'target-size': { enabled: true } },
    };
    const results = await page.evaluate<axe.AxeResults>(`axe.run(${JSON.stringify(options)})`);
    found.push(
      ...results.violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${colorScheme}, ${id}: ${html}`)),
    );
  }
  return found;
}
