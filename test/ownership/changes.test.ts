import { expect } from 'chai';
import { asModel, Owner, ref } from 'mongoose-ties';
import { rejectsWith } from '../support';
import { expectOrderly, hear, make, names, pastOwners, RECORD_FIELDS, World } from './fixtures';

describe('changing an owner', () => {
  const world = new World();
  let ada: any, bob: any, cy: any, post: any;

  beforeEach(async () => {
    [[ada, bob, cy], post] = await Promise.all([world.users('ada', 'bob', 'cy'), world.post()]);
  });

  describe('Owner', () => {
    it('gives an unowned thing and answers with the whole record', async () => {
      const heard = hear();
      const record = await Owner.give(ada, post);
      expect(record).to.have.all.keys(RECORD_FIELDS);
      expect(record).to.deep.include({ owner_type: 'User', owner_id: ada._id, is_current: true, action: 'assigned' });
      expect(record).to.deep.include({ ownable_type: 'Post', ownable_id: post._id, updated_at: record.created_at });
      expect(record).to.include({ by_type: null, by_id: null, meta: null, ended_at: null, ended_meta: null });
      expect(heard).to.have.length(1);
      expect(heard[0]).to.deep.include({ name: 'ownershipAssigned', record, previous: null });
      expect(heard[0].connection).to.equal(world.connection);
    });

    it('treats giving an owned thing as a transfer', async () => {
      const first = await Owner.give(ada, post);
      const heard = hear();
      const record = await Owner.give(bob, post);
      expect(record.action).to.equal('transferred');
      expect([await Owner.check(ada, post), await Owner.check(bob, post)]).to.deep.equal([false, true]);
      expect(heard.map(({ name }) => name)).to.deep.equal(['ownershipTransferred']);
      const ended = { is_current: false, ended_at: record.created_at, updated_at: record.created_at };
      expect(heard[0].previous).to.deep.equal({ ...first, ...ended });
    });

    it('changes nothing when a thing goes to the owner that it has', async () => {
      const record = await Owner.give(ada, post, { meta: 'first' });
      const heard = hear();
      expect(await Owner.give(ada, post, { by: bob, meta: 'second' })).to.deep.equal(record);
      expect(await Owner.give(ada, post, { ifUnowned: true })).to.deep.equal(record);
      expect(await Owner.transfer(ada, ada, post)).to.deep.equal(record);
      expect(await Owner.history(post)).to.deep.equal([record]);
      expect(heard).to.be.empty;
    });

    it('gives with ifUnowned only while nobody has the thing', async () => {
      await Owner.give(ada, post, { ifUnowned: true });
      await rejectsWith(Owner.give(bob, post, { ifUnowned: true }), 'ALREADY_OWNED');
      await Owner.remove(post);
      expect(await Owner.give(bob, post, { ifUnowned: true })).to.include({ action: 'assigned' });
      expect(await pastOwners(post)).to.deep.equal(['bob', 'ada']);
    });

    it('transfers only from the current owner', async () => {
      await rejectsWith(Owner.transfer(ada, bob, post), 'NOT_OWNER');
      await Owner.give(ada, post);
      expect(await Owner.transfer(ada, bob, post)).to.deep.include({ owner_id: bob._id, action: 'transferred' });
      await rejectsWith(Owner.transfer(ada, cy, post), 'NOT_OWNER');
      await Owner.remove(post);
      await rejectsWith(Owner.transfer(bob, cy, post), 'NOT_OWNER');
      expect(await pastOwners(post)).to.deep.equal(['bob', 'ada']);
    });

    it('ends an ownership once and keeps its record', async () => {
      expect(await Owner.remove(post)).to.equal(false);
      await Owner.give(ada, post);
      const heard = hear();
      expect([await Owner.remove(post), await Owner.remove(post)]).to.deep.equal([true, false]);
      expect(await Owner.currentOwner(post)).to.equal(null);
      expect(await Owner.check(ada, post)).to.equal(false);
      expect(heard.map(({ name }) => name)).to.deep.equal(['ownershipRevoked']);
      expect(await Owner.history(post)).to.deep.equal([heard[0].record]);
    });

    it('revokes only from the owner that is named', async () => {
      await Owner.give(ada, post);
      expect([await Owner.revoke(bob, post), await Owner.revoke(ada, post)]).to.deep.equal([false, true]);
    });

    it('begins a new record when a former owner gets a thing back', async () => {
      await Owner.give(ada, post);
      await Owner.remove(post);
      await Owner.give(ada, post);
      const history = await Owner.history(post);
      expect(history.map(({ action }) => action)).to.deep.equal(['assigned', 'assigned']);
      expectOrderly(history);
    });

    it('keeps who and why on the record that begins and on the one that ends', async () => {
      await Owner.give(ada, post, { by: cy, meta: { why: 'new' } });
      await Owner.transfer(ada, bob, post, { by: ada, meta: { why: 'sold' } });
      await Owner.remove(post, { by: bob, meta: { why: 'lost' } });
      await Owner.give(cy, post, { by: cy, meta: { why: 'found' } });
      const causes = (await Owner.history(post)).map((record) => [
        [record.by_type, record.by_id, record.meta],
        [record.ended_by_type, record.ended_by_id, record.ended_meta],
      ]);
      const cause = (user: any, why: string): unknown[] => ['User', user._id, { why }];
      expect(causes).to.deep.equal([
        [cause(cy, 'found'), [null, null, null]],
        [cause(ada, 'sold'), cause(bob, 'lost')],
        [cause(cy, 'new'), cause(ada, 'sold')],
      ]);
    });

    it('works between models that have no plugin', async () => {
      const [shelf, box, book] = await make(world.Plain, 'shelf', 'box', 'book');
      await Owner.give(shelf, book);
      await Owner.using(world.connection).transfer(shelf, box, book);
      expect(await pastOwners(book)).to.deep.equal(['box', 'shelf']);
    });

    it('takes a subject in any of its forms for the same one', async () => {
      await Owner.give(ref(world.User, ada.id), await world.Post.findById(post._id).lean());
      expect(await Owner.check(ada.toObject(), asModel(world.Post, { _id: post.id }))).to.equal(true);
    });

    it('tells apart documents of two models that share an id', async () => {
      const team = await world.Team.create({ _id: ada._id, name: 'team' });
      await Owner.give(ada, post);
      expect(await Owner.check(team, post)).to.equal(false);
      await Owner.give(team, post);
      await Owner.give(ada, team);
      expect(names(await Owner.chain(post))).to.deep.equal(['team', 'ada']);
    });

    it('loads owners in the order of the things, with null for the unowned and the vanished', async () => {
      const [[team], [a, b, c]] = await Promise.all([world.teams('team'), world.posts('a', 'b', 'c')]);
      await Promise.all([Owner.give(ada, a), Owner.give(team, b), Owner.give(bob, c)]);
      await world.User.collection.deleteOne({ _id: bob._id });
      expect(names(await Owner.loadOwners([b, post, a, c, b]))).to.deep.equal(['team', null, 'ada', null, 'team']);
      expect(await Owner.loadOwners([])).to.deep.equal([]);
    });
  });

  describe('hasOwnables', () => {
    it('tells whether giveOwnershipTo changed anything', async () => {
      const results = [
        await ada.giveOwnershipTo(post),
        await ada.giveOwnershipTo(post),
        await bob.giveOwnershipTo(post),
      ];
      expect(results).to.deep.equal([true, false, true]);
      expect([await ada.owns(post), await bob.owns(post)]).to.deep.equal([false, true]);
    });

    it('answers false to a non-owner and changes nothing', async () => {
      const record = await Owner.give(ada, post);
      const heard = hear();
      expect(await bob.transferOwnership(post, cy)).to.equal(false);
      expect(await bob.revokeOwnershipOf(post)).to.equal(false);
      expect(await bob.takeOwnershipFrom(post)).to.equal(false);
      expect(await Owner.history(post)).to.deep.equal([record]);
      expect(heard).to.be.empty;
    });

    it('transfers and revokes for the owner', async () => {
      await ada.giveOwnershipTo(post);
      expect([await ada.transferOwnership(post, bob), await bob.revokeOwnershipOf(post)]).to.deep.equal([true, true]);
      expect(await pastOwners(post)).to.deep.equal(['bob', 'ada']);
      expect(await post.currentOwner()).to.equal(null);
    });

    it('erases only the current record with takeOwnershipFrom', async () => {
      for (const user of [ada, bob, ada]) await user.giveOwnershipTo(post);
      const heard = hear();
      expect(await ada.takeOwnershipFrom(post, { by: cy, meta: 'mistake' })).to.equal(true);
      expect(await pastOwners(post)).to.deep.equal(['bob', 'ada']);
      expect(await post.currentOwner()).to.equal(null);
      expect(heard.map(({ name }) => name)).to.deep.equal(['ownershipRevoked']);
      expect(heard[0].record).to.deep.include({ is_current: false, ended_by_id: cy._id, ended_meta: 'mistake' });
      expect(await Owner.give(cy, post)).to.include({ action: 'assigned' });
      expect(await pastOwners(post)).to.deep.equal(['cy', 'bob', 'ada']);
    });
  });

  describe('isOwnable', () => {
    for (const method of ['ownedBy', 'transferOwnershipTo']) {
      it(`assigns with ${method}, owned before or not, and gives the document back`, async () => {
        expect(await post[method](ada)).to.equal(post);
        expect(await post[method](bob)).to.equal(post);
        expect([await post.isOwnedBy(ada), await post.isOwnedBy(bob)]).to.deep.equal([false, true]);
        expect(await post.currentOwner())
          .to.be.instanceOf(world.User)
          .and.include({ name: 'bob' });
      });
    }

    it('tells whether revokeOwnership ended one', async () => {
      await post.ownedBy(ada);
      expect([await post.revokeOwnership(), await post.revokeOwnership()]).to.deep.equal([true, false]);
    });

    it('writes nothing to the document', async () => {
      const before = await world.Post.findById(post._id).lean();
      post.name = 'not saved';
      await post.ownedBy(ada);
      expect(await world.Post.findById(post._id).lean()).to.deep.equal(before);
    });
  });

  describe('costs', () => {
    it('sends one command for a first give, a check and a remove', async () => {
      expect(await world.commands(() => Owner.give(ada, post))).to.deep.equal(['findAndModify']);
      expect(await world.commands(() => Owner.check(ada, post))).to.deep.equal(['find']);
      expect(await world.commands(() => Owner.remove(post))).to.deep.equal(['findAndModify']);
    });

    it('sends three commands for a transfer, and one for a transfer that is refused', async () => {
      await Owner.give(ada, post);
      hear();
      const transfer = (): Promise<boolean> => ada.transferOwnership(post, bob);
      expect(await world.commands(transfer)).to.deep.equal(['findAndModify', 'update', 'update']);
      expect(await world.commands(transfer)).to.deep.equal(['findAndModify']);
    });

    it('loads the owners of 300 things with one query, and one for each owner model', async () => {
      const [team] = await world.teams('team');
      const things = world.refs(300);
      for (const [index, owner] of [ada, bob, team].entries()) {
        await Owner.giveMany(owner, things.slice(index * 100, (index + 1) * 100));
      }
      expect(await world.commands(() => Owner.loadOwners(things))).to.deep.equal(['find', 'find', 'find']);
    });
  });
});
