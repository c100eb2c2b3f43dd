import { expect } from 'chai';
import { Schema } from 'mongoose';
import { isOwnable, Owner } from 'mongoose-ties';
import { commandsDuring, failCommand, rejectsWith } from '../support';
import { FATAL, hear, type Heard, named, names, pastOwners, reportedErrors, World } from './fixtures';

describe('changing owners in bulk', () => {
  const world = new World();
  let ada: any, bob: any, cy: any;

  beforeEach(async () => {
    [ada, bob, cy] = await world.users('ada', 'bob', 'cy');
  });

  const held = (owner: any): Promise<number> => owner.possessions().countDocuments({ is_current: true });

  it('counts only the things that change owner, each once', async () => {
    const [unowned, hers, his, released] = await world.posts('unowned', 'hers', 'his', 'released');
    await Promise.all([hers.ownedBy(ada), his.ownedBy(bob), released.ownedBy(ada)]);
    await released.revokeOwnership();
    const [team] = await world.teams('team');
    const things = [unowned, hers, his, released, team, his.toObject()];
    expect(await Owner.giveMany(ada, things)).to.equal(4);
    expect(names(await Owner.loadOwners(things))).to.deep.equal(Array(6).fill('ada'));
    expect([await Owner.giveMany(ada, things), await Owner.giveMany(ada, [])]).to.deep.equal([0, 0]);
  });

  it('leaves the records and the events that single calls leave', async () => {
    const [single, bulk] = await world.posts('single', 'bulk');
    const heard = hear();
    const cause = { by: cy, meta: { why: 'audit' } };
    await Owner.give(ada, single, cause);
    await Owner.giveMany(ada, [bulk], cause);
    await Owner.give(bob, single, cause);
    await Owner.giveMany(bob, [bulk], cause);
    await Owner.transfer(bob, cy, single, cause);
    await Owner.transferAll(bob, cy, cause);

    const unique = new Set(['id', 'ownable_id', 'created_at', 'updated_at', 'ended_at']);
    const shape = (record: object | null): unknown =>
      record && Object.entries(record).map(([key, value]) => [key, unique.has(key) ? value === null : value]);
    const told = (post: any): unknown[] =>
      heard
        .filter(({ record }) => post._id.equals(record.ownable_id))
        .map(({ name, record, previous }: Heard) => [name, shape(record), shape(previous)]);
    expect(told(bulk)).to.have.length(3).and.deep.equal(told(single));
    expect((await Owner.history(bulk)).map(shape)).to.deep.equal((await Owner.history(single)).map(shape));
  });

  it('transfers only what the owner has now', async () => {
    const [kept, sold, dropped] = await world.posts('kept', 'sold', 'dropped');
    await Owner.giveMany(ada, [kept, sold, dropped]);
    await Promise.all([sold.ownedBy(cy), dropped.revokeOwnership()]);
    expect(await Owner.transferAll(ada, ada)).to.equal(0);
    expect(await Owner.transferAll(ada, bob)).to.equal(1);
    expect(names(await Owner.loadOwners([kept, sold, dropped]))).to.deep.equal(['bob', 'cy', null]);
  });

  it('transfers the things of one model, given as a model or a name', async () => {
    const [[team], post] = await Promise.all([world.teams('team'), world.post()]);
    await Owner.giveMany(ada, [team, post]);
    expect(await Owner.transferAll(ada, bob, { model: world.Post })).to.equal(1);
    expect(await Owner.transferAll(ada, cy, { model: 'Team' })).to.equal(1);
    expect(names(await Owner.loadOwners([post, team]))).to.deep.equal(['bob', 'cy']);
  });

  it("transfers a discriminator's things without those of its base", async () => {
    const Asset = await world.model('Asset', named(isOwnable));
    const Car = Asset.discriminator('Car', new Schema({}));
    const things = [await Asset.createOwnedBy(ada), await Car.createOwnedBy(ada)];
    expect(await Owner.transferAll(ada, bob, { model: Car })).to.equal(1);
    expect(names(await Owner.loadOwners(things))).to.deep.equal(['ada', 'bob']);
  });

  it('leaves the receiver with its owner, since nothing owns itself', async () => {
    const [[team], post] = await Promise.all([world.teams('team'), world.post()]);
    await Owner.giveMany(ada, [team, post]);
    expect(await Owner.transferAll(ada, team)).to.equal(1);
    expect(names(await Owner.chain(post))).to.deep.equal(['team', 'ada']);
  });

  describe('over several batches', function () {
    this.timeout(120_000);
    const COUNT = 2100;
    let things: any[];

    beforeEach(async () => {
      things = world.refs(COUNT);
      expect(await Owner.giveMany(ada, things)).to.equal(COUNT);
    });

    it('moves everything, and never reads or writes more than a batch at a time', async () => {
      let changed;
      const sent = await commandsDuring(world.connection, async () => (changed = await Owner.transferAll(ada, bob)));
      expect([changed, await held(ada), await held(bob)]).to.deep.equal([COUNT, 0, COUNT]);
      const sizes = sent.map(
        ({ command }) => command.updates?.length ?? command.cursor?.batchSize ?? command.batchSize,
      );
      expect(Math.max(...sizes)).to.equal(1000);
      expect(sent.filter(({ name }) => name === 'update')).to.have.length(9);
      expect(await ada.possessions().countDocuments()).to.equal(COUNT);
    });

    it('goes on from where an interruption left it, with one record and one event for each thing', async () => {
      const heard = hear();
      reportedErrors();
      // The first batch moves, and then fails to be archived.
      const failure = { failCommands: ['update'], mode: { skip: 1 }, errorCode: FATAL };
      await failCommand(world.connection, failure, () => rejectsWith(Owner.transferAll(ada, bob), FATAL));
      expect(await held(bob)).to.equal(1000);
      expect(await Owner.transferAll(ada, bob)).to.equal(COUNT - 1000);
      expect(await Owner.transferAll(ada, bob)).to.equal(0);
      expect(heard).to.have.length(COUNT);
      expect(new Set(heard.map(({ record }) => String(record.ownable_id))).size).to.equal(COUNT);
      expect([await ada.possessions().countDocuments(), await held(bob)]).to.deep.equal([COUNT, COUNT]);
      expect(await pastOwners(things[0])).to.deep.equal(['bob', 'ada']);
    });
  });
});
