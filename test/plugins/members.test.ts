import { expect } from 'chai';
import { Schema } from 'mongoose';
import {
  canFlag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  standardPolicy,
  tracked,
  withPlugins,
} from 'mongoose-ties';
import { type Blog, modelOf, mongooseSet, openBlog, postSchema, throwsWith, warningsDuring } from '../core/fixtures';
import { commandsDuring, rejectsWith } from '../support';

describe('plugins', () => {
  let blog: Blog, ada: any;
  before(async () => {
    blog = await openBlog();
    ada = await blog.User.create({});
  });

  async function compiled(build: () => any): Promise<{ Model: any; warnings: string[] }> {
    let Model: any;
    const warnings = await warningsDuring(() => (Model = modelOf(blog.connection, build())));
    return { Model, warnings };
  }

  /** Methods, statics, query helpers, lean results and the cascade all work. */
  async function expectWorking(Post: any): Promise<void> {
    const post = await Post.createOwnedBy(ada, {});
    await ada.flag(await Post.findOne().whereOwnedBy(ada).lean(), 'like');
    expect(await post.flagCount()).to.equal(1);
    await Post.bulkWrite([{ deleteMany: { filter: {} } }]);
    expect([await post.flagCount(), await ada.owns(post.toJSON())]).to.eql([0, false]);
  }

  describe('and a name that the schema uses', () => {
    const CLASHES: [string, string, (schema: any) => unknown, (Model: any) => unknown][] = [
      [
        'path',
        'flags',
        (schema) => schema.add({ flags: { type: String, default: 'own' } }),
        (Model) => new Model().flags,
      ],
      [
        'nested path',
        'owners',
        (schema) => schema.add({ owners: { first: { type: String, default: 'own' } } }),
        (Model) => new Model().owners.first,
      ],
      [
        'alias',
        'flagCount',
        (schema) => schema.add({ n: { type: String, default: 'own', alias: 'flagCount' } }),
        (Model) => new Model().flagCount,
      ],
      [
        'virtual',
        'currentOwner',
        (schema) => schema.virtual('currentOwner').get(() => 'own'),
        (Model) => new Model().currentOwner,
      ],
      ['method', 'isOwnedBy', (schema) => schema.method('isOwnedBy', () => 'own'), (Model) => new Model().isOwnedBy()],
      ['static', 'mostFlagged', (schema) => schema.static('mostFlagged', () => 'own'), (Model) => Model.mostFlagged()],
      [
        'query helper',
        'whereOwnedBy',
        (schema) => (schema.query.whereOwnedBy = () => 'own'),
        (Model) => Model.find().whereOwnedBy(),
      ],
    ];
    for (const [kind, name, declare, read] of CLASHES) {
      it(`leave the application's ${kind} in place, declared before or after, with one warning`, async () => {
        for (const order of [
          [declare, flagable, isOwnable],
          [flagable, isOwnable, declare],
        ]) {
          const { Model, warnings } = await compiled(() =>
            order.reduce((schema, step) => schema.plugin(step), new Schema({})),
          );
          expect(read(Model)).to.equal('own');
          expect(warnings).to.have.length(1);
          expect(warnings[0]).to.include(`omit: ['${name}']`);
        }
      });
    }

    it('warn once for a schema that backs several models', async () => {
      const schema = postSchema({ flags: Number }).plugin(canFlag);
      const warnings = await warningsDuring(() => [modelOf(blog.connection, schema), modelOf(blog.connection, schema)]);
      expect(warnings).to.have.length(1);
    });

    it('keep their other members working', async () => {
      const { Model } = await compiled(() => postSchema({ ownedBy: String, flags: [String] }));
      await expectWorking(Model);
    });

    it('leave out what omit names, with no warning', async () => {
      const omit = ['flags', 'flaggers', 'mostFlagged', 'whereFlaggedBy'];
      const { Model, warnings } = await compiled(() => new Schema({ flags: Number }).plugin(flagable, { omit }));
      expect([new Model().flaggers, Model.mostFlagged, Model.find().whereFlaggedBy]).to.eql([
        undefined,
        undefined,
        undefined,
      ]);
      expect([new Model({ flags: 3 }).flags, typeof new Model().flagCount, warnings]).to.eql([3, 'function', []]);
    });

    it("keep the application's static init", async () => {
      let calls = 0;
      function init(this: any): unknown {
        calls++;
        return this.base.Model.init.call(this);
      }
      for (const schema of [
        new Schema({}).static('init', init).plugin(flagable).plugin(isOwnable),
        postSchema().static('init', init),
      ]) {
        calls = 0;
        await expectWorking(modelOf(blog.connection, schema));
        expect(calls).to.be.above(0);
      }
    });
  });

  it('refuse unknown and ill-typed options as they are applied', () => {
    for (const plugin of [tracked, canFlag, flagable, hasOwnables, isOwnable, hasRoles, hasPolicy] as any[]) {
      throwsWith(() => new Schema({}).plugin(plugin, { nonsense: 1 }), 'INVALID_SETUP', /no option "nonsense"/);
      throwsWith(() => new Schema({}).plugin(plugin, { omit: ['save'] }), 'INVALID_SETUP', /"omit"/);
      throwsWith(() => plugin(blog.User), 'INVALID_SETUP', /schema\.plugin/);
    }
    throwsWith(() => new Schema({}).plugin(hasOwnables, { onDelete: 'cascade' } as any), 'INVALID_SETUP', /"restrict"/);
  });

  it('cost nothing more when applied twice', async () => {
    const commandsOf = async (Post: any): Promise<string[]> => {
      await Post.createOwnedBy(ada);
      const sent = await commandsDuring(blog.connection, () => Post.deleteMany().whereOwnedBy(ada));
      return sent.map(({ name }) => name);
    };
    const { Model, warnings } = await compiled(() =>
      postSchema().plugin(tracked).plugin(isOwnable).plugin(flagable, { deduplicate: true }),
    );
    expect(await commandsOf(Model)).to.eql(await commandsOf(modelOf(blog.connection, postSchema())));
    expect(warnings).to.eql([]);
  });

  it('keep their options when applied again without any', async () => {
    const Post = modelOf(
      blog.connection,
      new Schema({}).plugin(flagable, { counters: true, types: ['like'] }).plugin(flagable),
    );
    const post = await Post.create({});
    await ada.flag(post, 'like');
    await rejectsWith(ada.flag(post, 'follow'), 'FLAG_NOT_ALLOWED');
    expect((await Post.findOne()).flag_counts.like).to.equal(1);
  });

  describe('on a copied schema', () => {
    const COPIES: [string, (schema: any) => any][] = [
      ['clone()', (schema) => schema.clone()],
      ['a clone of a compiled schema', (schema) => modelOf(blog.connection, schema).schema.clone()],
      ['add()', (schema) => new Schema({}).add(schema)],
      ['add() to a schema with the same plugins', (schema) => postSchema().add(schema)],
      ['the cloneSchemas option', (schema) => (mongooseSet('cloneSchemas', true), schema)],
    ];
    for (const [name, copy] of COPIES) {
      it(`work after ${name}`, async () => {
        const { Model, warnings } = await compiled(() => copy(postSchema()));
        await expectWorking(Model);
        expect(warnings).to.eql([]);
      });
    }

    it('do not reach back from a clone to its original', async () => {
      const original = postSchema();
      modelOf(
        blog.connection,
        original
          .clone()
          .plugin(hasRoles)
          .plugin(flagable, { types: ['like'] }),
      );
      const post = await modelOf(blog.connection, original).create({});
      expect(post.addRole).to.equal(undefined);
      await ada.flag(post, 'follow');
    });
  });

  it('work on a model that is derived for the same collection', async () => {
    const Post = modelOf(blog.connection, postSchema());
    await expectWorking(blog.connection.model(Post.modelName, undefined, Post.collection.name));
  });

  it('work after recompileSchema()', async () => {
    const Post = modelOf(blog.connection, postSchema());
    Post.schema.add({ extra: String });
    Post.recompileSchema();
    await expectWorking(Post);
  });

  it('add methods that a test can stub, and that no loop over a document meets', async () => {
    const Post = modelOf(blog.connection, postSchema());
    expect(Object.keys(Post.prototype)).not.to.include('flagCount');
    Post.prototype.flagCount = () => 7;
    expect(new Post().flagCount()).to.equal(7);
  });

  it('add no member and no path as tracked', () => {
    const membersOf = (Model: any): string[] =>
      [Model.prototype, Model.Query.prototype, Model.schema.paths].flatMap((holder) =>
        Object.getOwnPropertyNames(holder),
      );
    const plain = membersOf(modelOf(blog.connection, new Schema({})));
    const added = membersOf(modelOf(blog.connection, new Schema({}).plugin(tracked))).filter(
      (name) => !plain.includes(name),
    );
    expect(added).to.have.members(['toObject', 'toJSON']);
  });

  describe('through withPlugins()', () => {
    it('are applied in order, with their options, to the schema that it returns', async () => {
      const schema = new Schema({});
      const own = (target: Schema, options?: { field: string }): void => void target.add({ [options!.field]: String });
      expect(
        withPlugins(
          schema,
          isOwnable,
          [flagable, { counters: true }],
          [hasPolicy, standardPolicy()],
          [own, { field: 'extra' }],
        ),
      ).to.equal(schema);
      const Post = modelOf(blog.connection, schema);
      await expectWorking(Post);
      expect(Post.schema.paths).to.include.keys('flag_score', 'extra');
      expect(Post.find().accessibleBy).to.be.a('function');
    });

    it('must be functions, and come after a schema', () => {
      throwsWith(
        () => withPlugins(new Schema({}), flagable, { counters: true } as any),
        'INVALID_SETUP',
        /each plugin/,
      );
      throwsWith(() => withPlugins(blog.User, flagable), 'INVALID_SETUP', /schema/);
    });
  });
});
