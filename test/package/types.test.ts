import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { compile, PACKED, packed, TIMEOUT_MS } from './projects';

const LAST_NAME = /^(.*)\b(editor|banned|update_posts|report|publish)\b/;

/** Under these options Mongoose 8.20's own declarations have errors, with or without this package. Any other counts. */
function excuseMongoose(failure: Error): void {
  const errors = failure.message.split('\n').filter((line) => line.includes('error TS'));
  if (errors.length === 0 || !errors.every((line) => line.startsWith('node_modules/mongoose/types/'))) throw failure;
}

// The cases are in consumer/types. Each wrong call there is under `@ts-expect-error`, which fails if it compiles.
describe('the types of the installed package', function () {
  this.timeout(TIMEOUT_MS);

  for (const [stack, install] of Object.entries(PACKED)) {
    it(`accept the right calls and refuse the wrong ones under the strictest options, with ${stack}`, async () => {
      const options = { skipLibCheck: false, noUncheckedIndexedAccess: true, exactOptionalPropertyTypes: true };
      if (install === packed) await compile(await install(), ['types', 'types-9'], options);
      else await compile(await install(), ['types'], options).catch(excuseMongoose);
    });
  }

  describe('with declared names', () => {
    it('take each of them, and the built-in ones', async () => {
      for (const install of Object.values(PACKED)) await compile(await install(), ['names']);
    });

    it('give one short error for a typo in every call that takes a name', async () => {
      const project = await packed();
      const lines = readFileSync(join(project, 'names/names.ts'), 'utf8').split('\n');
      const marked = lines.flatMap((line, index) => (line.endsWith('// name') ? index + 1 : []));
      expect(marked.length).to.be.above(70);
      const misspelt = lines.map((line) => (line.endsWith('// name') ? line.replace(LAST_NAME, '$1$2x') : line));
      mkdirSync(join(project, 'typos'));
      writeFileSync(join(project, 'typos/names.ts'), misspelt.join('\n'));

      const output = await compile(project, ['typos']).then(
        () => '',
        ({ message }) => message,
      );
      const errors = Array.from<RegExpExecArray>(output.matchAll(/^typos\/names\.ts\((\d+),\d+\): (.*(?:\n .*)*)/gm));
      expect(errors.map(([, line]) => Number(line))).to.eql(marked);
      for (const [, , text] of errors)
        expect(text)
          .to.match(/^[^]{0,420}$/)
          .and.match(/[a-z]x\b/);
    });

    it('can be declared for the entry without Express too', async () => {
      const project = await packed();
      const program = `import { rule } from 'mongoose-ties/core';
      declare module 'mongoose-ties/core' { interface TiesNames { role: 'banned' } }
      rule.role('banned');
      // @ts-expect-error
      rule.role('baned');`;
      writeFileSync(join(project, 'core-names.ts'), program);
      await compile(project, ['core-names.ts']);

      writeFileSync(join(project, 'core-names.ts'), program.replace('{ role:', '{ roles:'));
      expect(await compile(project, ['core-names.ts']).catch(String)).to.include('TiesNames has no key');
    });
  });

  it('do the same under the module resolution of a bundler', async () => {
    await compile(await packed(), ['types'], { module: 'preserve', moduleResolution: 'bundler' });
  });
});
