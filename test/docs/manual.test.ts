import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect } from 'chai';
import { STATUSES } from '../../lib/core/errors';
import { files, version } from '../../package.json';
import { ROOT, SHIPPED_PAGES, textOf } from './pages';

const proseOf = (page: string): string => textOf(page).replace(/^```.*?^```$/gms, '');

function linksIn(page: string): { file: string; anchor?: string }[] {
  return Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g), ([, path, anchor]) => ({
    file: path ? posix.join(posix.dirname(page), path) : page,
    anchor,
  }));
}

function anchorsIn(page: string): string[] {
  return Array.from(proseOf(page).matchAll(/^#+ (.*)$/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

describe('the manual', () => {
  it('has no link to a file or a heading that is not there', () => {
    const pages = [...SHIPPED_PAGES, 'CONTRIBUTING.md', 'examples/blog/README.md', 'examples/workspaces/README.md'];
    const links = pages.flatMap((page) => linksIn(page).map((link) => ({ page, ...link })));
    expect(links.length).to.be.above(200);
    expect(
      links.filter(
        ({ file, anchor }) => !existsSync(join(ROOT, file)) || (anchor && !anchorsIn(file).includes(anchor)),
      ),
    ).to.eql([]);
  });

  it('links only to what the tarball holds, so that it works once installed', () => {
    const targets = SHIPPED_PAGES.flatMap(linksIn).map(({ file }) => file);
    expect(targets.filter((file) => ![...files, 'README.md', 'LICENSE'].includes(file.split('/')[0]))).to.eql([]);
  });

  it('lists every page in the README', () => {
    expect(['README.md', ...linksIn('README.md').map(({ file }) => file)]).to.include.members(SHIPPED_PAGES);
  });

  it('has an entry for each error code, with its status, and no other', () => {
    const entries = Array.from(
      textOf('docs/errors.md').matchAll(/^\| `([A-Z_]+)` +\| (\d+) /gm),
      ([, code, status]) => [code, Number(status)],
    );
    expect(Object.fromEntries(entries)).to.eql(STATUSES);
  });

  it("names the package's version in its changelog and in each command that installs it", () => {
    expect(/^## (.*)$/m.exec(textOf('CHANGELOG.md'))?.[1]).to.equal(version);
    expect(new Set(SHIPPED_PAGES.flatMap((page) => textOf(page).match(/mongoose-ties-\S+\.tgz/g) ?? []))).to.eql(
      new Set([`mongoose-ties-${version}.tgz`]),
    );
  });
});
