import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as ties from 'mongoose-ties';
import { freshDatabaseUri } from '../support';
import { cloned, compile, PACKED, run, TIMEOUT_MS } from './projects';

const FORMATS = { commonjs: 'CommonJS', module: 'an ES module' };
const SOURCES = {
  ...Object.fromEntries(Object.entries(PACKED).map(([stack, project]) => [`the tarball, with ${stack}`, project])),
  'a git URL': cloned,
};

for (const [source, install] of Object.entries(SOURCES)) {
  describe(`installed from ${source}`, function () {
    this.timeout(TIMEOUT_MS);
    let project: string;

    before(async () => {
      project = await install();
      for (const type of Object.keys(FORMATS)) {
        for (const file of ['main-job.ts', 'models.ts']) cpSync(join(project, file), join(project, type, file));
        writeFileSync(join(project, type, 'package.json'), JSON.stringify({ type }));
      }
      await compile(project, Object.keys(FORMATS), { outDir: undefined });
    });

    for (const [type, format] of Object.entries(FORMATS)) {
      it(`runs the main job, the admin pages and the command from strict TypeScript, as ${format}`, async () => {
        const env = { MONGODB_URI: freshDatabaseUri() };
        expect(await run(project, ['node', `${type}/main-job.js`], env)).to.equal(`Done in ${format}\n`);

        const command = (...args: string[]) =>
          run(
            project,
            [join(project, 'node_modules/.bin/mongoose-ties'), ...args, '--require', `./${type}/models.js`],
            env,
          );
        expect(await command('grant', 'editor', 'User', 'ben@example.com', '--by', 'email')).to.include(
          'Granted editor',
        );
        expect(JSON.parse(await command('doctor', '--json'))).to.deep.include({ findings: [], unchecked: [] });
      });
    }

    it('gives plain JavaScript the same single copy of every export through import and require', async () => {
      expect(JSON.parse(await run(project, ['node', 'shared-exports.mjs']))).to.have.members(Object.keys(ties));
    });
  });
}
