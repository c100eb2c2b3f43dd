import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Script } from 'node:vm';
import { expect } from 'chai';
import * as ties from 'mongoose-ties';
import { API_PAGE, apiReference } from '../../support/api-reference';
import { blocksOf, SHIPPED_PAGES } from '../docs/pages';
import { compile, packed, TIMEOUT_MS } from './projects';

const IMPORT = /^import (type )?\{([^}]*)\} from ('.*');$|^import mongoose, \{([^}]*)\} from 'mongoose';$/gm;

/**
 * A page's snippets as programs. Each sees the library's names, those of `consumer/manual/context.ts` and those of the
 * snippets before it. One that declares names is a program of its own.
 */
function programsOf(page: string, context: string[]): { together: string; alone: string[] } {
  const snippets = blocksOf(page)
    .filter(({ language, file }) => language === 'ts' && !file)
    .map(({ code }) => code);
  const alone = snippets.filter((code) => code.includes('declare module'));
  const types = new Set<string>();
  // An import is not allowed inside a block, so it becomes an `await import()`, which checks its names as well.
  const asStatement = (_: string, typeOnly: string, names: string, from: string, ofMongoose: string): string => {
    if (!typeOnly) return `const {${names ?? ofMongoose}} = await import(${from ?? "'mongoose'"});`;
    types.add(`import type {${names}} from ${from};`);
    return '';
  };
  const nested = snippets
    .filter((code) => !alone.includes(code))
    .map((code) => `{\n${code.replace(IMPORT, asStatement)}`);
  const header = [
    ...types,
    `import { ${Object.keys(ties).join(', ')} } from 'mongoose-ties';`,
    "import context from './context.js';",
    `const { ${context.join(', ')} } = context.names;`,
  ];
  return { together: `${header.join('\n')}\n${nested.join('')}${'}'.repeat(nested.length)}\n`, alone };
}

describe('the code in the manual', function () {
  this.timeout(TIMEOUT_MS);

  it('compiles against the installed package', async () => {
    const project = await packed();
    const folder = join(project, 'manual');
    const [, names] = /export const names = \{(.*?)\};/s.exec(readFileSync(join(folder, 'context.ts'), 'utf8'))!;
    const options = { noImplicitAny: false, declaration: false, noEmit: true, module: 'nodenext' };
    mkdirSync(join(project, 'declaring'));
    for (const page of SHIPPED_PAGES.filter((name) => name !== 'docs/api.md')) {
      const { together, alone } = programsOf(page, names.match(/\w+/g)!);
      writeFileSync(join(folder, `${basename(page)}.mts`), together);
      for (const code of alone) {
        writeFileSync(join(project, 'declaring/names.mts'), code);
        await compile(project, ['declaring'], options);
      }
    }
    await compile(project, ['manual'], options);
  });

  it('is well formed where it is for mongosh, or JSON', () => {
    const blocks = SHIPPED_PAGES.flatMap(blocksOf).filter(({ file }) => !file);
    for (const { code } of blocks.filter(({ language }) => language === 'js'))
      expect(() => new Script(code), code).not.to.throw();
    for (const { code } of blocks.filter(({ language }) => language === 'json'))
      expect(() => JSON.parse(code), code).not.to.throw();
  });

  it('has the present signatures in the API reference, or else run npm run docs:api', async () => {
    expect(readFileSync(API_PAGE, 'utf8')).to.equal(await apiReference());
  });
});
