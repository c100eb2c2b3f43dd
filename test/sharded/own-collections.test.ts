import { expect } from 'chai';
import mongoose, { mongo, Schema } from 'mongoose';
import { hasPolicy, isOwnable, policy, rule } from 'mongoose-ties';
import { userSchema } from '../core/fixtures';
import { defer, rejectsWith } from '../support';
import { command, openCluster, PATIENCE_MS } from './cluster';

// Before 7.1, a write to one document has to name its `_id` or its shard key.
describe("the application's collection, sharded by tenant on MongoDB 7.0", function () {
  this.timeout(PATIENCE_MS);
  let Note: any, ada: any, bob: any, note: any;

  before(async () => {
    const cluster = await openCluster('7.0');
    const connection = await mongoose.createConnection(cluster.uri('app')).asPromise();
    defer(() => connection.destroy());
    const rules = { change: rule.owner(), anyone: rule.where({}), same: rule.where({ tenant: { $in: ['m', 'z'] } }) };
    Note = connection.model(
      'Note',
      new Schema({ tenant: String, text: String }).plugin(isOwnable).plugin(hasPolicy, policy({ rules })),
    );
    await Note.init();
    await command(cluster, { shardCollection: 'app.notes', key: { tenant: 1 } });
    const { primary } = (await cluster.router.db('config').collection<any>('databases').findOne({ _id: 'app' }))!;
    await command(cluster, {
      moveRange: 'app.notes',
      min: { tenant: 'n' },
      max: { tenant: new mongo.MaxKey() },
      toShard: primary === 'one' ? 'two' : 'one',
    });
    [ada, bob] = await connection.model('User', userSchema()).create([{}, {}]);
  });

  beforeEach(async () => {
    await Note.deleteMany();
    note = await Note.createOwnedBy(ada, { tenant: 'z' });
  });

  const FILTERS: Record<string, () => object> = {
    'its _id': () => ({ _id: note._id }),
    'its shard key': () => ({ tenant: 'z' }),
    both: () => ({ _id: note._id, tenant: 'z' }),
  };

  it('takes doc.deleteOne(), and cleans up', async () => {
    expect((await note.deleteOne()).deletedCount).to.equal(1);
    expect(await ada.possessions()).to.eql([]);
  });

  for (const [name, filter] of Object.entries(FILTERS)) {
    it(`takes a delete by ${name}, also of a document that is gone`, async () => {
      for (const count of [1, 0]) expect((await Note.deleteOne(filter())).deletedCount).to.equal(count);
      expect(await ada.possessions()).to.eql([]);
    });

    it(`takes an update and a delete by ${name} under a query helper, whatever that allows`, async () => {
      const update = async (user: any, action: string) =>
        (await Note.updateOne(filter(), { text: 'New' }).accessibleBy(user, action)).matchedCount;
      expect([
        await update(ada, 'change'),
        await update(bob, 'change'),
        await update(bob, 'anyone'),
        await update(bob, 'same'),
      ]).to.eql([1, 0, 1, 1]);
      for (const [user, count] of [
        [bob, 0],
        [ada, 1],
      ])
        expect((await Note.deleteOne(filter()).whereOwnedBy(user)).deletedCount).to.equal(count);
    });
  }

  it('judges a draft and an edit in saveAs(), and writes them on either shard', async () => {
    for (const tenant of ['m', 'z']) {
      const draft = await new Note({ tenant }).saveAs(ada, { action: 'same', owner: ada });
      await draft.set({ text: 'New' }).saveAs(ada, { action: 'change', after: 'same' });
    }
    await rejectsWith(new Note({ tenant: 'a' }).saveAs(ada, { action: 'same' }), 'FORBIDDEN');
    await rejectsWith(note.set({ text: 'His' }).saveAs(bob, { action: 'change' }), 'FORBIDDEN');
    expect(await Note.distinct('tenant', { text: 'New' })).to.have.members(['m', 'z']);
  });

  it('takes findOneAndUpdate() and findOneAndDelete() by its shard key under a query helper', async () => {
    expect(await Note.findOneAndUpdate({ tenant: 'z' }, { text: 'New' }).whereOwnedBy(bob)).to.equal(null);
    expect(await Note.findOneAndDelete({ tenant: 'z' }).whereOwnedBy(bob)).to.equal(null);
    expect((await Note.findOneAndDelete({ tenant: 'z' }).whereOwnedBy(ada)).id).to.equal(note.id);
  });
});
