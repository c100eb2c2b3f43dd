// Follows the README, the guide and its recipes as a new user would: their files, their server and their curl calls.
import { join } from 'node:path';
import { expect } from 'chai';
import { type Block, blocksIn, blocksOf, textOf } from '../docs/pages';
import { freshDatabaseUri } from '../support';
import { install, locked, PACKED, run, tarball, TIMEOUT_MS } from './projects';
import { startServer, writeFiles } from './recipes';

/** The order of keys in JSON is Mongoose's business. */
const parsed = (text: string): unknown => (/^\[?\{"/.test(text) ? JSON.parse(text) : text);

/** Runs each `$` line of the console blocks, and compares what it prints with the lines below it, where … is any id. */
async function follow(blocks: Block[], project: string, server: string, env: Record<string, string>): Promise<void> {
  writeFiles(blocks, project);
  const address = await startServer(project, ['node', server], env);
  const steps = blocks
    .filter(({ language }) => language === 'console')
    .flatMap(({ code }) => code.split(/^\$ /m).slice(1));
  expect(steps).not.to.be.empty;
  for (const step of steps) {
    const [command, ...answer] = step.trimEnd().split('\n');
    const here = command.replace('localhost:3000', address).replace('mongodb://127.0.0.1/blog', '"$MONGODB_URI"');
    const printed = await run(project, ['bash', '-c', here], { ...env, no_proxy: '127.0.0.1' });
    expect(parsed(printed.trim().replace(/\b[\da-f]{24}\b/g, '…')), command).to.eql(parsed(answer.join('\n')));
  }
}

describe("the README's program", function () {
  this.timeout(TIMEOUT_MS);

  for (const [stack, packed] of Object.entries(PACKED)) {
    it(`gives the answers that the README shows, with ${stack}`, async () => {
      await follow(blocksOf('README.md'), await packed(), 'app.mjs', { MONGODB_URI: freshDatabaseUri() });
    });
  }
});

describe('getting started', function () {
  this.timeout(TIMEOUT_MS);
  let project: string, env: Record<string, string>;

  before(async () => {
    project = await install('blog', await tarball(), [locked('mongoose'), locked('express'), 'jose@6']);
    env = {
      MONGODB_URI: freshDatabaseUri(),
      TEST_MONGODB_URI: freshDatabaseUri(),
      TOKEN_SECRET: join(project, 'a secret'),
    };
  });

  it('gives the answers that the guide shows', () =>
    follow(blocksOf('docs/getting-started.md'), project, 'server.mjs', env));

  for (const recipe of textOf('docs/recipes.md').split(/^## /m).slice(1)) {
    it(`and then those of the recipe "${recipe.split('\n')[0]}"`, async () => {
      writeFiles(blocksOf('docs/getting-started.md'), project);
      await follow(blocksIn(recipe), project, 'server.mjs', env);
    });
  }
});
