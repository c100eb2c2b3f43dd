import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { freshDatabaseUri } from '../support';
import { compile, PACKED, ROOT, run, TIMEOUT_MS } from './projects';

/** The parts of a program that overrule the compiler. */
function escapesIn(node: ts.Node): string[] {
  const isCast = ts.isAssertionExpression(node) && !ts.isConstTypeReference(node.type);
  if (isCast || ts.isNonNullExpression(node) || node.kind === ts.SyntaxKind.AnyKeyword) return [node.getText()];
  return node.getChildren().flatMap(escapesIn);
}

describe("the README's TypeScript blocks, joined into one program", function () {
  this.timeout(TIMEOUT_MS);
  let program: string;

  before(() => {
    const blocks = readFileSync(join(ROOT, 'README.md'), 'utf8').matchAll(/^```ts\n(.*?)^```$/gms);
    program = Array.from(blocks, ([, code]) => code).join('\n');
    expect(program).to.include("from 'mongoose-ties'");
  });

  it('need no cast', () => {
    expect(escapesIn(ts.createSourceFile('readme.mts', program, ts.ScriptTarget.Latest, true))).to.deep.equal([]);
    expect(program).to.not.include('@ts-');
  });

  for (const [stack, install] of Object.entries(PACKED)) {
    it(`compile strictly and run to their end, with ${stack}`, async () => {
      const project = await install();
      // The program may leave a server listening and its connection open.
      const end = "process.stdout.write('The end.', () => process.exit());";
      writeFileSync(join(project, 'readme.mts'), `${program}\n${end}\n`);
      await compile(project, ['readme.mts']);
      const env = { MONGODB_URI: freshDatabaseUri(), PORT: '0' };
      expect(await run(project, ['node', 'out/readme.mjs'], env)).to.match(/The end\.$/);
    });
  }
});
