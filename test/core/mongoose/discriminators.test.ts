import { expect } from 'chai';
import { Schema } from 'mongoose';
import { flagable, isOwnable, Owner, ref } from 'mongoose-ties';
import { commandsDuring, rejectsWith } from '../../support';
import { type Blog, modelOf, openBlog, postSchema, titles, warningsDuring } from '../fixtures';

describe('discriminators', () => {
  let blog: Blog, ada: any;
  before(async () => {
    blog = await openBlog();
    ada = await blog.User.create({});
  });

  const bareSchema = (): any => new Schema({ title: String });
  function family(base: any, child: any): { Base: any; Child: any } {
    const Base = modelOf(blog.connection, base);
    return { Base, Child: Base.discriminator(`${Base.modelName}Video`, child, 'video') };
  }

  const PLACES: [string, () => any, () => any][] = [
    ['the base', postSchema, () => new Schema({})],
    ['the child', bareSchema, postSchema],
    ['both', postSchema, postSchema],
  ];
  for (const [place, baseSchema, childSchema] of PLACES) {
    describe(`with the plugins on ${place}`, () => {
      it("records a child under its base model's name, in every form", async () => {
        const { Base, Child } = family(baseSchema(), childSchema());
        const video = await Child.create({ title: 'v' });
        expect((await ada.flag(video, 'like')).target_type).to.equal(Base.modelName);
        const copies = [video.toObject(), video.toJSON(), await Child.findOne().lean(), await Base.findOne()];
        for (const form of [...copies, ref(Base, video.id), ref(Child, video.id)]) {
          expect(await ada.hasFlagged(form)).to.equal(true);
        }
        expect(await video.flagCount()).to.equal(1);
      });

      it('lists and narrows by the child to its own documents, with one look-up', async () => {
        const { Base, Child } = family(baseSchema(), childSchema());
        await Child.create({ title: 'unowned' });
        await Owner.give(ada, await Base.create({ title: 'b' }));
        await Child.createOwnedBy(ada, { title: 'v' });
        expect(titles(await ada.ownables(Child))).to.eql(['v']);
        expect((await ada.ownables(Base)).map((item: any) => item.constructor)).to.have.members([Child, Base]);
        expect(titles(await Child.find().whereOwnedBy(ada))).to.eql(['v']);
        expect(await commandsDuring(blog.connection, () => Child.find().whereOwnedBy(ada))).to.have.length(2);
      });

      it("cleans up after the child's deletes, and spares the base's documents", async () => {
        const { Base, Child } = family(baseSchema(), childSchema());
        const items = [await Base.create({}), ...(await Child.insertMany([{}, { title: 'bulk' }, {}]))];
        await ada.flagMany(items, 'like');
        await items[1].deleteOne();
        await Child.bulkWrite([{ deleteMany: { filter: { title: 'bulk' } } }]);
        expect(await ada.flagStatus(items)).to.eql([['like'], [], [], ['like']]);
        await Child.deleteMany();
        expect(await ada.flagStatus(items)).to.eql([['like'], [], [], []]);
      });

      for (const owner of ['base', 'child']) {
        it(`keeps the toJSON, toObject and bulkWrite of the ${owner}'s schema, each run once`, async () => {
          const schemas: any = { base: baseSchema(), child: childSchema() };
          const calls: string[] = [];
          for (const name of ['toJSON', 'toObject']) {
            const own = function (this: any, options: any): object {
              if (options === undefined) calls.push(name);
              const copy = this.constructor.base.Document.prototype.toObject.call(this, options);
              return options === undefined ? { heading: copy.title } : copy;
            };
            schemas[owner].method(name, own, { suppressWarning: true });
          }
          schemas[owner].static('bulkWrite', function (this: any, operations: unknown) {
            calls.push('bulkWrite');
            return this.base.Model.bulkWrite.call(this, operations);
          });
          const { Child } = family(schemas.base, schemas.child);
          const video = await Child.create({ title: 'v' });
          await ada.flag(video, 'like');

          calls.length = 0;
          const copies = [video.toJSON(), video.toObject()];
          expect(copies).to.eql([{ heading: 'v' }, { heading: 'v' }]);
          expect(await ada.flagStatus(copies)).to.eql([['like'], ['like']]);
          await Child.bulkWrite([{ deleteOne: { filter: {} } }]);
          expect(calls).to.eql(['toJSON', 'toObject', 'bulkWrite']);
          expect(await video.flagCount()).to.equal(0);
        });
      }

      it('gives no warning', async () => {
        expect(await warningsDuring(() => family(baseSchema(), childSchema()))).to.eql([]);
      });
    });
  }

  it("cleans up a child's ties when the base model deletes it", async () => {
    const { Base, Child } = family(postSchema(), new Schema({}));
    const video = await Child.create({});
    await ada.flag(video, 'like');
    await Base.deleteMany();
    expect(await video.flagCount()).to.equal(0);
  });

  it("gives the base none of a child's members", () => {
    const { Base } = family(bareSchema(), postSchema());
    expect([new Base().flagCount, Base.flagCounts, Base.find().whereOwnedBy]).to.eql([undefined, undefined, undefined]);
  });

  it("joins the base's plugins with the child's", async () => {
    const { Child } = family(bareSchema().plugin(isOwnable), new Schema({}).plugin(flagable));
    await ada.flag(await Child.createOwnedBy(ada), 'like');
    expect(await Child.countDocuments().whereOwnedBy(ada).whereFlaggedBy(ada)).to.equal(1);
  });

  it("holds a lean row of the base model to its child's options", async () => {
    const { Base, Child } = family(postSchema(), new Schema({}).plugin(flagable, { types: ['like'] }));
    await Child.create({});
    await rejectsWith(ada.flag(await Base.findOne().lean(), 'follow'), 'FLAG_NOT_ALLOWED');
    await ada.flag(await Base.create({}), 'follow');
  });

  it("lets a child's path win over the base's method", async () => {
    let models: any;
    const warnings = await warningsDuring(() => (models = family(postSchema(), new Schema({ owners: [String] }))));
    expect([...new models.Child({ owners: ['Ada'] }).owners]).to.eql(['Ada']);
    expect(new models.Base().owners).to.be.a('function');
    expect(warnings.join()).to.include('"owners"');
  });

  it('reaches a child that is declared on the schema', async () => {
    const schema = postSchema();
    schema.discriminator('DeclaredVideo', new Schema({ seconds: Number }));
    const Child = modelOf(blog.connection, schema).discriminators.DeclaredVideo;
    const video = await Child.createOwnedBy(ada, { seconds: 5 });
    expect(await ada.owns(video.toJSON())).to.equal(true);
    expect(await Child.countDocuments().whereOwnedBy(ada)).to.equal(1);
  });
});
