import { expect } from 'chai';
import mongoose, { type MongooseOptions, Schema } from 'mongoose';
import {
  canFlag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  migrate,
  Owner,
  standardPolicy,
  tracked,
} from 'mongoose-ties';
import { mongooseSet, warningsDuring } from '../core/fixtures';
import { defer, freshDatabaseUri, openConnection, rejectsWith, replicaSet } from '../support';
import { applicationOn, expectMainJob, served } from './main-job';

/** Mongoose has no call that removes a global plugin, but it keeps them in this list. */
function globalPlugin(plugin: any, options?: object): void {
  const { plugins } = mongoose as any;
  const { length } = plugins;
  defer(() => plugins.splice(length));
  mongoose.plugin(plugin, options);
}

describe("the main job, under Mongoose's global settings", () => {
  const SETTINGS: [keyof MongooseOptions, unknown][] = [
    ['sanitizeFilter', true],
    ['sanitizeProjection', true],
    ['strictQuery', true],
    ['strictQuery', 'throw'],
    ['strict', 'throw'],
    ['autoIndex', false],
    ['runValidators', true],
    ['transactionAsyncLocalStorage', true],
    ['toJSON', { virtuals: true, flattenObjectIds: true }],
  ];
  for (const [key, value] of SETTINGS) {
    it(`works with ${key}: ${JSON.stringify(value)}`, async () => {
      mongooseSet(key, value);
      const connection = await openConnection();
      await expectMainJob(applicationOn(connection));
      expect((await connection.collection('ties_flags').indexes()).some(({ unique }) => unique)).to.equal(true);
    });
  }

  it('works with bufferCommands: false, and models compiled before connecting', async () => {
    mongooseSet('bufferCommands', false);
    mongooseSet('autoCreate', false);
    mongooseSet('autoIndex', false);
    const [uri, connection] = [freshDatabaseUri(), mongoose.createConnection()];
    defer(() => connection.destroy());
    const application = applicationOn(connection);
    await rejectsWith(migrate({ connection }), 'NOT_CONNECTED');
    await connection.openUri(uri);
    await expectMainJob(application);
  });

  it("leaves sanitizeFilter in force for the application's own conditions", async () => {
    mongooseSet('sanitizeFilter', true);
    const { User, Post } = applicationOn(await openConnection());
    const user = await User.create({ _id: 'ada' });
    await Post.createOwnedBy(user, { title: 'secret' });
    const where = (): object => ({ title: { $ne: null } });
    const reads = [
      Post.find(where()).whereOwnedBy(user),
      Post.deleteMany(where()),
      user.ownables(Post, { where: where() }),
    ];
    for (const read of reads) expect(await read.catch(({ name }: Error) => name)).to.equal('CastError');
  });

  it('works on a Mongoose instance of its own', async () => {
    const uri = freshDatabaseUri();
    const instance = new mongoose.Mongoose().set('sanitizeFilter', true);
    defer(() => instance.disconnect());
    await expectMainJob(applicationOn((await instance.connect(uri)).connection));
  });

  if (replicaSet) {
    it('works inside one transaction under transactionAsyncLocalStorage, and is undone with it', async () => {
      mongooseSet('transactionAsyncLocalStorage', true);
      const application = applicationOn(await openConnection());
      const { connection, User, Post } = application;
      await Promise.all([User.init(), Post.init(), migrate({ connection })]);
      const undone = connection.transaction(async () => {
        await expectMainJob(application, { committed: false });
        throw Object.assign(new Error('Undo it.'), { code: 'UNDO' });
      });
      await rejectsWith(undone, 'UNDO');
      expect(await connection.collection('ties_roles').countDocuments()).to.equal(0);
    });
  }
});

describe('the main job, under global plugins', () => {
  const collation = { locale: 'en', strength: 2 };

  it("works when one sets each schema's collation", async () => {
    // Otherwise the users' collection would be made with that collation, and refuse two ids that differ in case.
    mongooseSet('autoCreate', false);
    globalPlugin((schema: Schema) => schema.set('collation', collation));
    await expectMainJob(applicationOn(await openConnection()));
  });

  it("works when one sets each query's collation in a hook", async () => {
    globalPlugin((schema: Schema) =>
      schema.pre(/^(find|count)/, function (this: any) {
        this.collation(collation);
      }),
    );
    await expectMainJob(applicationOn(await openConnection()));
  });

  it('works when one adds a required path and a filter to every schema', async () => {
    globalPlugin((schema: Schema) => {
      schema.add({ live: { type: Boolean, required: true, default: true } });
      schema.pre(/^(find|count)/, function (this: any) {
        this.where({ live: true });
      });
    });
    await expectMainJob(applicationOn(await openConnection()));
  });

  it("works when all of the library's are global, with no warning", async () => {
    for (const plugin of [tracked, canFlag, flagable, hasOwnables, isOwnable, hasRoles]) globalPlugin(plugin);
    const connection = await openConnection();
    expect(await warningsDuring(() => expectMainJob(applicationOn(connection)))).to.eql([]);
  });

  it('leaves subdocuments as they are', async () => {
    for (const plugin of [canFlag, flagable, hasOwnables, isOwnable, hasRoles]) globalPlugin(plugin);
    globalPlugin(hasPolicy, standardPolicy());
    const connection = await openConnection();
    const line = new Schema({ flags: [String], owners: Number }, { _id: false });
    const fields = {
      lines: [{ flags: ['a'], owners: 1 }],
      main: { flags: [], owners: 2 },
      byName: { x: { flags: [] } },
      inline: [{ n: 1 }],
    };
    const Order: any = connection.model(
      'Order',
      new Schema({ lines: [line], main: line, byName: { type: Map, of: line }, inline: [{ n: Number, _id: false }] }),
    );
    const order = await Order.create(fields);
    await order.flag(order, 'like');
    expect(await served(await Order.findOne())).to.deep.include({ ...fields, ownership: null });
    await rejectsWith(Owner.give(order, order.main), 'INVALID_SUBJECT', /subdocument/);
    order.main.deleteOne();
    await order.save();
    expect(await order.flagCount()).to.equal(1);
  });

  it('covers a model with no other plugin through tracked', async () => {
    globalPlugin(tracked);
    const connection = await openConnection();
    const Note: any = connection.model('Note', new Schema({}));
    const [owner, note] = await Note.create([{}, {}]);
    await Owner.give(owner, await Note.findById(note.id).lean());
    await note.deleteOne();
    expect(await Owner.history(note)).to.eql([]);
  });
});
