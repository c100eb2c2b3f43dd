import { expect } from 'chai';
import mongoose, { type Connection, mongo, Schema } from 'mongoose';
import { flagable, isOwnable, migrate, Owner } from 'mongoose-ties';
import type { Cluster } from '../../support/cluster';
import { userSchema, warningsDuring } from '../core/fixtures';
import { configureForTest, defer } from '../support';
import { command, openCluster, PATIENCE_MS } from './cluster';

for (const series of ['7.0', '8.0'] as const) {
  describe(`a sharded collection with the mirror or counters, on MongoDB ${series}`, function () {
    this.timeout(PATIENCE_MS);
    let cluster: Cluster, connection: Connection, ada: any;
    let databases = 0;

    before(async () => (cluster = await openCluster(series)));

    beforeEach(async () => {
      const name = `app_${++databases}`;
      await command(cluster, { enableSharding: name, primaryShard: 'one' });
      await connect(name);
    });

    async function connect(name: string, options = {}): Promise<void> {
      const opened = await mongoose.createConnection(cluster.uri(name), { appName: name, ...options }).asPromise();
      defer(() => opened.destroy());
      connection = opened;
      ada = await connection.model('User', userSchema()).create({});
    }

    function noteSchema(options = {}): Schema {
      return new Schema({ tenant: String, slug: String, text: String }, options)
        .plugin(isOwnable, { mirror: true })
        .plugin(flagable, { counters: true });
    }

    /** A model whose documents lie on the second shard from this value of the shard key on. */
    async function shardedBy(name: string, path: string, from: unknown, schema = noteSchema()): Promise<any> {
      const model = connection.model(name, schema);
      await model.init();
      const namespace = `${connection.name}.${model.collection.name}`;
      await command(cluster, { shardCollection: namespace, key: { [path]: 1 } });
      const [min, max] = [{ [path]: from }, { [path]: new mongo.MaxKey() }];
      await command(cluster, { moveRange: namespace, min, max, toShard: 'two' });
      return model;
    }

    it('is warned of once if its shard key is one of their paths', async () => {
      await shardedBy('Note', 'owner_id', 0);
      await shardedBy('Poll', 'flag_counts.like', 1);
      await shardedBy('Memo', 'tenant', 'n');
      const warnings = await warningsDuring(async () => [await migrate({ connection }), await migrate({ connection })]);
      expect(warnings.map((warning) => warning.split(',')[0])).to.have.members([
        'Note is sharded by "owner_id"',
        'Poll is sharded by "flag_counts.like"',
      ]);
    });

    it('is warned of as its model is compiled, if the schema names such a shard key', async () => {
      const schema = noteSchema({ shardKey: { tenant: 1, owner_id: 1 } });
      expect((await warningsDuring(() => connection.model('Note', schema).init())).join()).to.match(/by "owner_id"/);
    });

    it('keeps its lists exact although the server refuses to write the mirror', async () => {
      const errors: unknown[] = [];
      configureForTest({ onError: (error) => errors.push(error) });
      // The server also refuses a batch of such writes, but that can crash the mongos of 8.0.23. Single ones are
      // refused only if they are not retryable.
      await connect(connection.name, { retryWrites: false });
      const Note = await shardedBy('Note', 'owner_id', 0);
      await Note.create([{}, {}, {}]);
      for (const note of await Note.find()) await warningsDuring(() => Owner.give(ada, note));
      expect(errors.filter((error) => /shard key/i.test(String(error)))).to.have.length(3);
      expect(await Note.countDocuments().whereOwnedBy(ada)).to.equal(3);
    });

    for (const mirror of [false, true]) {
      it(`takes a replacement that has the shard key where its filter does not, ${mirror ? 'with' : 'as without'} the mirror`, async () => {
        const schema = new Schema({ tenant: String, slug: String, text: String }).plugin(isOwnable, { mirror });
        const Note = await shardedBy('Note', 'tenant', 'n', schema);
        await Note.createOwnedBy(ada, { tenant: 'z', slug: 'far' });
        await Note.createOwnedBy(ada, { tenant: 'a', slug: 'near' });
        const replacing = (tenant: string, slug: string, text: string) => ({
          filter: { slug },
          replacement: { tenant, slug, text },
        });
        const replace = async ({ filter, replacement }: any, options?: object) =>
          (await Note.replaceOne(filter, replacement, options)).modifiedCount;

        expect([await replace(replacing('z', 'far', 'One')), await replace(replacing('z', 'none', 'One'))]).to.eql([
          1, 0,
        ]);
        expect(await connection.transaction((session) => replace(replacing('a', 'near', 'One'), { session }))).to.equal(
          1,
        );
        const writes = [replacing('z', 'far', 'Two'), replacing('a', 'near', 'Two')];
        expect((await Note.bulkWrite(writes.map((replaceOne) => ({ replaceOne })))).modifiedCount).to.equal(2);
        // A filter that has the shard key may move the document.
        expect(await replace({ ...replacing('b', 'near', 'Two'), filter: { $and: [{ tenant: 'a' }] } })).to.equal(1);
        expect(await Note.countDocuments({ text: 'Two' }).whereOwnedBy(ada)).to.equal(2);
      });
    }

    it('starts for a user who may not read how it is sharded', async () => {
      await shardedBy('Note', 'owner_id', 0);
      const data = { failCommands: ['find', 'listCollections'], errorCode: 13, appName: connection.name };
      await command(cluster, { configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
      defer(() => command(cluster, { configureFailPoint: 'failCommand', mode: 'off' }));
      expect(await warningsDuring(() => migrate({ connection }))).to.eql([]);
    });
  });
}
