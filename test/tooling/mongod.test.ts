import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { condaMongodPath } from '../../support/conda';
import { findMongod } from '../../support/mongod';
import { wheelMongodPath } from '../../support/wheel';
import { defer } from '../support';
import { setEnvironment } from './environment';

function script(file: string, body = ''): string {
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(file, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return file;
}

describe('findMongod', () => {
  let folder: string;

  beforeEach(() => {
    folder = mkdtempSync(path.join(tmpdir(), 'ties-mongod-'));
    defer(() => rmSync(folder, { recursive: true }));
    setEnvironment({
      PATH: folder,
      XDG_CACHE_HOME: folder,
      MONGOMS_SYSTEM_BINARY: undefined,
      MONGOMS_RUNTIME_DOWNLOAD: 'false',
      // No such release exists, so a server that this machine has downloaded stays out of sight.
      MONGOMS_VERSION: '7.99.0',
    });
  });

  it('prefers MONGOMS_SYSTEM_BINARY to PATH, and PATH to the cache', async () => {
    const cached = script(wheelMongodPath());
    expect(await findMongod()).to.equal(cached);

    const onPath = script(path.join(folder, 'mongod'));
    expect(await findMongod()).to.equal(onPath);

    const chosen = script(path.join(folder, 'chosen'));
    setEnvironment({ MONGOMS_SYSTEM_BINARY: chosen });
    expect(await findMongod()).to.equal(chosen);
  });

  describe('with micromamba on PATH', () => {
    const INSTALL = 'echo "$@" >> "${0%/*}/calls"; /bin/mkdir -p "$4/bin"; /bin/cp "${0%/*}/server" "$4/bin/mongod"';
    beforeEach(() => script(path.join(folder, 'micromamba'), INSTALL));

    it('fetches each series from conda-forge once, though a wheel is cached', async () => {
      script(wheelMongodPath());
      script(path.join(folder, 'server'));
      for (const series of [undefined, '8.0', '6.0'] as const)
        expect(await findMongod(series)).to.equal(condaMongodPath(series ?? '8.0'));
      const calls = readFileSync(path.join(folder, 'calls'), 'utf8');
      expect(calls.match(/--override-channels.*/g)).to.eql(
        ['8.0', '6.0'].map((series) => `--override-channels --channel conda-forge mongodb=${series}`),
      );
    });

    it('keeps nothing of a server that cannot start, and falls back to the wheel', async () => {
      const wheel = script(wheelMongodPath());
      script(path.join(folder, 'server'), 'exit 1');
      expect(await findMongod()).to.equal(wheel);
      expect(readdirSync(path.dirname(wheel))).to.eql([path.basename(wheel)]);
    });
  });

  it('does not fall back from a mistyped MONGOMS_SYSTEM_BINARY', async () => {
    script(path.join(folder, 'mongod'));
    setEnvironment({ MONGOMS_SYSTEM_BINARY: path.join(folder, 'typo') });
    await assert.rejects(findMongod(), /typo", which is not an executable file/);
  });

  it('says what it tried when nothing works', async () => {
    await assert.rejects(
      findMongod(),
      /not set.*PATH: .*earlier download: .*turned off.*conda-forge: .*wheel: .*MONGODB_URI/s,
    );
  });

  if (process.platform === 'linux' && process.arch === 'x64') {
    it('refuses a wheel with the wrong checksum and keeps nothing of it', async () => {
      script(path.join(folder, 'python3'), 'until [ "$1" = --dest ]; do shift; done; echo other > "$2/other.whl"');
      await assert.rejects(findMongod(), /other\.whl has sha256 \w{64}, but \w{64} was expected/);
      expect(readdirSync(path.dirname(wheelMongodPath()))).to.be.empty;
    });
  }
});
