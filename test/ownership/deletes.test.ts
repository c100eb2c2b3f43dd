import { expect } from 'chai';
import { Schema } from 'mongoose';
import softDelete from 'mongoose-delete';
import { hasOwnables, isOwnable, Owner, tracked } from 'mongoose-ties';
import { rejectsWith } from '../support';
import { expectOrderly, hear, make, named, names, numbered, pastOwners, World } from './fixtures';

const DELETES: Record<string, (model: any, document: any) => PromiseLike<unknown>> = {
  "a document's deleteOne": (_, document) => document.deleteOne(),
  deleteOne: (model, { _id }) => model.deleteOne({ _id }),
  deleteMany: (model, { _id }) => model.deleteMany({ _id: { $in: [_id] } }),
  'find().deleteMany': (model, { _id }) => model.find({ _id }).deleteMany(),
  findOneAndDelete: (model, { _id }) => model.findOneAndDelete({ _id }).select('-_id'),
  findByIdAndDelete: (model, { id }) => model.findByIdAndDelete(id),
  'deleteOne in bulkWrite': (model, { _id }) => model.bulkWrite([{ deleteOne: { filter: { _id } } }]),
  'deleteMany in bulkWrite': (model, { _id }) => model.bulkWrite([{ deleteMany: { filter: { _id: { $in: [_id] } } } }]),
};

describe('ownership and deletes', () => {
  const world = new World();
  const restricted = (): Schema => named(isOwnable).plugin(hasOwnables, { onDelete: 'restrict' });
  let Firm: any, ada: any, bob: any, post: any, other: any;

  before(async () => {
    Firm = await world.model('Firm', restricted());
  });

  beforeEach(async () => {
    [[ada, bob], [post, other]] = await Promise.all([world.users('ada', 'bob'), world.posts('post', 'other')]);
  });

  it('announces each ended ownership once when owners and their things are deleted at the same moment', async () => {
    const [owners, things] = await Promise.all([world.users(...numbered(20)), world.posts(...numbered(20))]);
    await Promise.all(owners.map((owner, index) => Owner.give(owner, things[index])));
    const heard = hear();
    await Promise.all(owners.flatMap((owner, index) => [owner.deleteOne(), things[index].deleteOne()]));
    expect(heard.map(({ record }) => String(record.ownable_id))).to.have.members(things.map(({ id }) => id));
  });

  for (const [name, remove] of Object.entries(DELETES)) {
    describe(`by ${name}`, () => {
      it("removes a thing's records, and no others", async () => {
        for (const user of [ada, bob]) await Owner.giveMany(user, [post, other]);
        const heard = hear();
        await remove(world.Post, post);
        expect(await world.rows.countDocuments({ ownable_id: post._id })).to.equal(0);
        expect(await pastOwners(other)).to.deep.equal(['bob', 'ada']);
        expect(heard.map(({ name, record }) => [name, record.owner_id])).to.deep.equal([['ownershipRevoked', bob._id]]);
      });

      it("ends an owner's ownerships and keeps the history", async () => {
        await Owner.giveMany(ada, [post, other]);
        await other.ownedBy(bob);
        const before = await Owner.history(other);
        await remove(world.User, ada);
        const history = await Owner.history(post);
        expect(history).to.have.length(1);
        expect(history[0]).to.deep.include({ owner_id: ada._id, is_current: false, owner: null });
        expectOrderly(history);
        expect(await Owner.history(other)).to.deep.equal(before);
      });

      it('is refused under restrict until the owner has nothing', async () => {
        const [firm] = await make(Firm, 'firm');
        await post.ownedBy(firm);
        expect(await rejectsWith(remove(Firm, firm), 'STILL_OWNS', /Firm.*Post/)).to.include({ status: 409 });
        expect(await pastOwners(post)).to.deep.equal(['firm']);
        await Owner.transferAll(firm, ada);
        await remove(Firm, firm);
        expect(await pastOwners(post)).to.deep.equal(['ada', null]);
      });
    });
  }

  it('cleans up on both sides of a document that owns and is owned', async () => {
    const team = await world.Team.createOwnedBy(ada);
    await Owner.giveMany(team, [post, other]);
    const heard = hear();
    await team.deleteOne();
    expect(heard.map(({ record }) => record.ownable_id)).to.have.deep.members([team._id, post._id, other._id]);
    expect(await ada.possessions()).to.be.empty;
    expect(await team.possessions().distinct('is_current')).to.deep.equal([false]);
    expect(await world.Post.countDocuments({ _id: [post._id, other._id] })).to.equal(2);
  });

  it('leaves nothing for a new document with the same id, even of an unfinished history', async () => {
    await post.ownedBy(ada);
    await world.withoutArchiving(() => post.ownedBy(bob));
    await Promise.all([post.deleteOne(), other.ownedBy(bob)]);
    await bob.deleteOne();
    const [newPost, newBob] = [await world.Post.create({ _id: post._id }), await world.User.create({ _id: bob._id })];
    expect([await newPost.ownerships(), await ada.possessions(), await newBob.ownables()]).to.eql([[], [], []]);
  });

  it('keeps an unfinished history when the owner goes', async () => {
    await post.ownedBy(ada);
    await world.withoutArchiving(() => post.ownedBy(bob));
    await bob.deleteOne();
    expect(await pastOwners(post)).to.deep.equal([null, 'ada']);
  });

  it('announces each ownership of an owner with more than a batch of them', async function () {
    this.timeout(120_000);
    await Owner.giveMany(ada, world.refs(1100));
    const heard = hear();
    await ada.deleteOne();
    expect([heard.length, new Set(heard.map(({ record }) => record.id)).size]).to.deep.equal([1100, 1100]);
    expect(await ada.possessions().countDocuments({ is_current: true })).to.equal(0);
  });

  it('cleans up for a model that is only tracked', async () => {
    const [shelf, book] = await make(await world.model('Tracked', named(tracked)), 'shelf', 'book');
    await Promise.all([Owner.give(shelf, post), Owner.give(ada, book)]);
    await shelf.constructor.deleteMany();
    expect([await Owner.check(shelf, post), await Owner.history(book)]).to.deep.equal([false, []]);
  });

  describe('under restrict', () => {
    it('deletes nothing in a deleteMany or a bulkWrite whose last owner is refused', async () => {
      const firms = await make(Firm, ...numbered(1100).map(() => 'many'));
      await Promise.all([post.ownedBy(firms.at(-1)), firms[0].ownedBy(ada)]);
      await rejectsWith(Firm.deleteMany({ name: 'many' }), 'STILL_OWNS');
      const operations = [firms[0], firms.at(-1)].map(({ _id }) => ({ deleteOne: { filter: { _id } } }));
      await rejectsWith(Firm.bulkWrite(operations), 'STILL_OWNS');
      expect(await Firm.countDocuments({ name: 'many' })).to.equal(1100);
      expect(await ada.owns(firms[0])).to.equal(true);
    });

    it('allows a delete that takes what is owned with it', async () => {
      const [parent, child] = await make(Firm, 'group', 'group');
      await child.ownedBy(parent);
      await rejectsWith(parent.deleteOne(), 'STILL_OWNS');
      expect(await Firm.deleteMany({ name: 'group' })).to.include({ deletedCount: 2 });
    });

    it('is not held up by a record whose thing is gone', async () => {
      const [firm] = await make(Firm, 'firm');
      await post.ownedBy(firm);
      await world.Post.collection.deleteOne({ _id: post._id });
      expect(await firm.deleteOne()).to.include({ deletedCount: 1 });
    });

    it('holds for a discriminator that is deleted through its base', async () => {
      const Party = await world.model('Party', named(hasOwnables));
      const Bank = Party.discriminator('Bank', new Schema({}).plugin(hasOwnables, { onDelete: 'restrict' }));
      const [[party], [bank]] = await Promise.all([make(Party, 'party'), make(Bank, 'bank')]);
      await Promise.all([post.ownedBy(party), other.ownedBy(bank)]);
      await rejectsWith(Party.deleteMany(), 'STILL_OWNS');
      expect(await Party.deleteMany({ name: 'party' })).to.include({ deletedCount: 1 });
    });
  });

  describe('with mongoose-delete', () => {
    let Folder: any, top: any, folder: any;

    before(async () => {
      Folder = await world.model('Folder', restricted().plugin(softDelete, { overrideMethods: 'all' }));
    });

    beforeEach(async () => {
      top = await Folder.createOwnedBy(ada, { name: 'top' });
      folder = await Folder.createOwnedBy(top, { name: 'folder' });
      await post.ownedBy(folder);
    });

    const softDeletes: Record<string, () => Promise<unknown>> = {
      "a document's delete": () => folder.delete(),
      delete: () => Folder.delete({ _id: folder._id }),
      deleteById: () => Folder.deleteById(folder._id),
    };

    for (const [name, remove] of Object.entries(softDeletes)) {
      it(`changes no record by ${name}, so that a restore loses nothing`, async () => {
        const rows = (): Promise<unknown> => world.rows.find({ ownable_id: { $in: [folder._id, post._id] } }).toArray();
        const [before, heard] = [await rows(), hear()];
        await remove();
        expect(await Folder.findById(folder._id)).to.equal(null);
        await Folder.restore({ _id: folder._id });
        expect([await rows(), heard]).to.deep.equal([before, []]);
        expect(names(await Owner.chain(post))).to.deep.equal(['folder', 'top', 'ada']);
        expect(names(await top.ownables())).to.deep.equal(['folder']);
      });
    }

    it('hides the document while its ownerships hold', async () => {
      await folder.delete();
      expect([await top.ownables(), await top.ownables(Folder).count()]).to.deep.equal([[], 0]);
      expect(await Folder.find().whereOwnedBy(top)).to.be.empty;
      expect(names(await Folder.findDeleted().whereOwnedBy(top))).to.deep.equal(['folder']);
      expect([await post.currentOwner(), await post.owners(), await pastOwners(post)]).to.eql([null, [], [null]]);
      expect(names(await Owner.chain(post))).to.deep.equal(['top', 'ada']);
      expect([await post.isOwnedBy(folder), await ada.owns(post, { chain: true })]).to.deep.equal([true, true]);
      await rejectsWith(post.ownedBy(bob, { ifUnowned: true }), 'ALREADY_OWNED');
    });

    it('counts a hidden thing under restrict, and hands it over with the rest', async () => {
      await folder.delete();
      await rejectsWith(top.deleteOne(), 'STILL_OWNS');
      expect(await Owner.transferAll(top, bob, { model: Folder })).to.equal(1);
      expect(await top.deleteOne()).to.include({ deletedCount: 1 });
    });

    it('cleans up when a hidden document is deleted for good', async () => {
      await Promise.all([folder.delete(), post.revokeOwnership()]);
      expect(await Folder.deleteMany({ _id: folder._id, deleted: true })).to.include({ deletedCount: 1 });
      expect(await Owner.history(folder)).to.be.empty;
    });
  });
});
