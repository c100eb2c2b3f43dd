// Runs the recipes of docs/frameworks.md as they stand there, from the packed tarball.
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import mongoose, { Schema } from 'mongoose';
import { Owner } from 'mongoose-ties';
import request from 'supertest';
import { blocksOf } from '../docs/pages';
import { defer, freshDatabaseUri } from '../support';
import { compile, install, locked, packed, run, tarball, TIMEOUT_MS } from './projects';
import { startServer, writeFiles } from './recipes';

const RECIPES = blocksOf('docs/frameworks.md');

const NEST = [
  '@nestjs/common@12.7',
  '@nestjs/core@12.7',
  '@nestjs/platform-express@12.6',
  '@nestjs/mongoose@12.0',
  'reflect-metadata@0.2',
  'rxjs@7',
];

async function build(name: string, packages: string[], options?: object): Promise<string> {
  const project = await install(name, await tarball(), [locked('mongoose'), ...packages]);
  await run(project, ['npm', 'pkg', 'set', 'type=module']);
  writeFiles(RECIPES, project, ['schemas.ts', `${name}.ts`]);
  await compile(project, [`${name}.ts`], { module: 'nodenext', ...options });
  return project;
}

/** Starts a recipe on a database in which Ada owns a post. */
async function start(project: string, name: string) {
  const uri = freshDatabaseUri();
  const connection = await mongoose.createConnection(uri).asPromise();
  defer(() => connection.destroy());
  const [User, Post] = ['User', 'Post'].map((model) =>
    connection.model(model, new Schema({ name: String, title: String })),
  );
  const [ada, ben] = await User.create([{ name: 'Ada' }, { name: 'Ben' }]);
  const post = await Post.create({ title: 'Hello' });
  await Owner.give(ada, post);
  return {
    connection,
    Post,
    ada,
    ben,
    post,
    client: request(await startServer(project, ['node', `out/${name}.js`], { MONGODB_URI: uri })),
  };
}

async function checkRestApi({ client, ada, ben, post }: Awaited<ReturnType<typeof start>>): Promise<void> {
  const patch = (id: string) => client.patch(`/posts/${id}`).send({ title: 'New' });
  await patch(post.id).expect(401);
  await patch(post.id)
    .set('x-user', ben.id)
    .expect(403, /not allowed/);
  await patch(ben.id).set('x-user', ada.id).expect(404);
  await patch('no-id').set('x-user', ada.id).expect(422);
  await patch(post.id).set('x-user', ada.id).expect(200);
  const { body } = await client.get('/posts').set('x-user', ada.id).expect(200);
  expect(body[0]).to.nested.include({ title: 'New', 'ownership.owner.name': 'Ada', 'can.update': true });
}

describe('the installed package', function () {
  this.timeout(TIMEOUT_MS);

  it('works in NestJS, on its connection and with the right statuses', async () => {
    const project = await build('nest', NEST, {
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      declaration: false,
    });
    const app = await start(project, 'nest');
    await checkRestApi(app);
    expect(await app.connection.collection('ties_roles').distinct('_id')).to.include('editor');
  });

  it('works in Fastify, with neither Express nor its types installed', async () => {
    const project = await build('fastify', ['fastify@5.12'], { skipLibCheck: false });
    expect(['express', '@types/express'].filter((name) => existsSync(join(project, 'node_modules', name)))).to.eql([]);
    await checkRestApi(await start(project, 'fastify'));

    const useMainEntry = "try { require('mongoose-ties').flagRouter() } catch (error) { console.log(error.message) }";
    expect(await run(project, ['node', '--input-type=commonjs', '-e', useMainEntry])).to.include('Install express');
  });

  it('answers a GraphQL list of 50 in as many queries as one of 1', async () => {
    const { connection, client, Post, ada } = await start(await build('graphql', ['graphql@16']), 'graphql');
    const ask = async () => {
      const profile = connection.collection('system.profile');
      const query = '{ posts { title ownership { owner { name } } flags { like { count } } can { update } } }';
      await connection.db!.command({ profile: 2 });
      const { body } = await client.post('/').set('x-user', ada.id).send({ query });
      await connection.db!.command({ profile: 0 });
      // The registry is read every few seconds, whatever the request.
      const queries = await profile.countDocuments({
        docsExamined: { $exists: true },
        ns: { $not: /ownable_models|flag_types/ },
      });
      await profile.drop();
      return { posts: body.data.posts, queries };
    };
    const one = await ask();
    await Owner.giveMany(ada, await Post.insertMany(Array.from({ length: 49 }, () => ({ title: 'More' }))));
    const fifty = await ask();
    expect(one.posts).to.eql([
      { title: 'Hello', ownership: { owner: { name: 'Ada' } }, flags: { like: { count: 0 } }, can: { update: true } },
    ]);
    expect([fifty.posts.length, fifty.queries]).to.eql([50, one.queries]);
    expect(one.queries).to.be.within(5, 10);
  });

  it('has recipes for Next.js and Typegoose that compile', async () => {
    // Typegoose chooses its own Mongoose.
    const project = await install('typegoose', await tarball(), ['@typegoose/typegoose@13.5']);
    writeFiles(RECIPES, project);
    renameSync(join(project, 'schemas.ts'), join(project, 'lib/schemas.ts'));
    await compile(project, ['app', 'typegoose.ts'], {
      module: 'preserve',
      moduleResolution: 'bundler',
      experimentalDecorators: true,
      declaration: false,
    });
  });

  it('runs from an esbuild bundle in each module format, admin pages included', async () => {
    const project = await install('bundles', await tarball(), ['mongoose', 'express', 'esbuild'].map(locked));
    writeFileSync(join(project, 'server.ts'), readFileSync(join(project, 'main-job.ts')));
    const [commands] = RECIPES.filter(({ code }) => code.includes('npx esbuild'));
    await run(project, ['bash', '-ec', commands.code]);

    const empty = mkdtempSync(join(tmpdir(), 'mongoose-ties-bundle-'));
    defer(() => rmSync(empty, { recursive: true }));
    for (const file of ['server.cjs', 'server.mjs']) {
      renameSync(join(project, 'dist', file), join(empty, file));
      expect(await run(empty, ['node', file], { MONGODB_URI: freshDatabaseUri() })).to.match(/^Done in /);
    }
  });

  it('acts as one when it is loaded twice', async () => {
    expect(await run(await packed(), ['node', 'two-copies.cjs'], { MONGODB_URI: freshDatabaseUri() })).to.equal(
      'As one\n',
    );
  });
});
