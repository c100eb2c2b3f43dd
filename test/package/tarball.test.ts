import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import { packed, ROOT, run, tarball, TIMEOUT_MS, tool } from './projects';

describe('the tarball', function () {
  this.timeout(TIMEOUT_MS);
  let folder: string;
  let manifest: any;

  before(async () => {
    folder = join(await packed(), 'node_modules/mongoose-ties');
    manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  });

  it('passes publint, warnings included', async () => {
    await run(ROOT, [tool('publint'), 'run', await tarball(), '--strict']);
  });

  it('passes attw under every module resolution', async () => {
    await run(ROOT, [tool('attw'), await tarball(), '--no-definitely-typed']);
  });

  it('holds the build, the licence, the manual and the OpenAPI description, and nothing else', () => {
    expect(readdirSync(folder)).to.have.members([
      'dist',
      'docs',
      'CHANGELOG.md',
      'LICENSE',
      'README.md',
      'openapi.json',
      'package.json',
    ]);
    expect(readdirSync(join(folder, 'dist'))).to.have.members([
      ...['index.js', 'index.d.ts', 'core.js', 'core.d.ts'],
      ...['bin', 'lib', 'middleware', 'plugins'],
    ]);
  });

  it('needs exactly the packages that it declares', () => {
    const needed = readdirSync(join(folder, 'dist'), { recursive: true, encoding: 'utf8' })
      .filter((file) => /\.(js|ts)$/.test(file))
      .flatMap((file) => [
        ...readFileSync(join(folder, 'dist', file), 'utf8').matchAll(
          /(?:\b(?:require|import)\(|^(?:import|export) .* from )["']((?:@[\w-]+\/)?\w[\w:-]*)/gm,
        ),
      ])
      .map(([, name]) => name)
      .filter((name) => !isBuiltin(name));
    expect([...new Set(needed)]).to.have.members(
      Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }),
    );
  });
});
