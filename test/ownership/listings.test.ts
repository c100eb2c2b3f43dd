import { expect } from 'chai';
import { Owner } from 'mongoose-ties';
import { configureForTest, rejectsWith } from '../support';
import { make, names, numbered, World } from './fixtures';

describe('what an owner has', () => {
  const world = new World();
  let ada: any, bob: any, team: any, hers: any, his: any, ours: any, unowned: any;

  beforeEach(async () => {
    [[ada, bob], [team], [hers, his, ours, unowned]] = await Promise.all([
      world.users('ada', 'bob'),
      world.teams('team'),
      world.posts('hers', 'his', 'ours', 'unowned'),
    ]);
    await Promise.all([hers.ownedBy(ada), his.ownedBy(ada), ours.ownedBy(team)]);
    await his.ownedBy(bob);
  });

  describe('ownables()', () => {
    it('lists current things of one model or of all, newest first', async () => {
      const [plain] = await make(world.Plain, 'plain');
      await Owner.give(ada, team);
      await Owner.give(ada, plain);
      expect(names(await ada.ownables())).to.deep.equal(['plain', 'team', 'hers']);
      expect(names(await ada.ownables(world.Post))).to.deep.equal(['hers']);
      expect(names(await ada.ownables('Team'))).to.deep.equal(['team']);
    });

    it('pages, streams and counts things that were given in one moment', async () => {
      await Owner.giveMany(team, await world.posts(...numbered(24)));
      const all = names(await team.ownables());
      const [paged, streamed]: any[][] = [[], []];
      for (let after; after !== null;) {
        const page: any = await team.ownables().page({ limit: 7, after });
        paged.push(...page.items);
        after = page.next;
      }
      for await (const post of team.ownables(world.Post)) streamed.push(post);
      expect(all).to.have.members([...numbered(24), 'ours']);
      expect([names(paged), names(streamed), await team.ownables().count()]).to.deep.equal([all, all, 25]);
    });

    it('takes where, select and lean, and leaves out what is gone', async () => {
      await Owner.giveMany(ada, [his, ours, ...world.refs(1)]);
      const options = { where: { name: { $ne: 'his' } }, select: '_id', lean: true };
      expect(await ada.ownables(world.Post, options)).to.have.deep.members([{ _id: hers._id }, { _id: ours._id }]);
      expect(await ada.ownables().count()).to.equal(3);
    });

    it('refuses a model that it does not know', () => {
      for (const model of [null, 'Nothing']) {
        expect(() => ada.ownables(model))
          .to.throw()
          .with.property('code', 'INVALID_INPUT');
      }
    });
  });

  describe('whereOwnedBy()', () => {
    const owned = (owners: unknown, options?: object): any => world.Post.find().whereOwnedBy(owners, options);

    it('keeps the documents of one owner, or of any in a list', async () => {
      expect(names(await owned(ada))).to.deep.equal(['hers']);
      expect(names(await owned([ada, team, ada, null]))).to.have.members(['hers', 'ours']);
    });

    it('keeps only what both of two calls allow', async () => {
      expect(names(await owned([ada, team]).whereOwnedBy([team, bob]))).to.deep.equal(['ours']);
    });

    for (const chain of [false, true]) {
      it(`is not widened by an $or before or after it, with chain ${chain}`, async () => {
        const or = (): object[] => [{ _id: his._id }, { _id: hers._id }];
        const queries = [
          world.Post.find({ $or: or() }).whereOwnedBy(ada, { chain }),
          world.Post.find().or(or()).whereOwnedBy(ada, { chain }),
          owned(ada, { chain }).or(or()),
          owned(ada, { chain }).find({ $or: or() }),
          owned(ada, { chain }).where('$and', [{ $or: or() }]),
          owned(ada, { chain }).where({ _id: { $in: [his._id, hers._id] } }),
        ];
        for (const query of queries) expect(names(await query)).to.deep.equal(['hers']);
      });

      it(`finds nothing for a guest, owned or unowned, with chain ${chain}`, async () => {
        await ours.revokeOwnership();
        for (const guest of [null, undefined]) {
          for (const owners of [guest, [guest], []]) expect(await owned(owners, { chain })).to.be.empty;
          for (const post of [hers, ours, unowned]) expect(await post.isOwnedBy(guest, { chain })).to.equal(false);
        }
        expect(await world.Post.deleteMany().whereOwnedBy(null, { chain })).to.include({ deletedCount: 0 });
      });
    }

    it('narrows every kind of read', async () => {
      expect(await world.Post.findById(his._id).whereOwnedBy(ada)).to.equal(null);
      expect(await world.Post.countDocuments().whereOwnedBy(ada)).to.equal(1);
      expect(await owned(ada).distinct('name')).to.deep.equal(['hers']);
      expect(names(await owned(ada).clone())).to.deep.equal(['hers']);
      const streamed = [];
      for await (const post of owned(ada).cursor()) streamed.push(post);
      expect(names(streamed)).to.deep.equal(['hers']);
    });

    it('narrows updates and deletes', async () => {
      expect(await world.Post.updateMany({}, { name: 'mine' }).whereOwnedBy(ada)).to.include({ modifiedCount: 1 });
      expect(await world.Post.findByIdAndUpdate(his._id, { name: 'mine' }).whereOwnedBy(ada)).to.equal(null);
      expect(await world.Post.deleteMany().whereOwnedBy(ada)).to.include({ deletedCount: 1 });
      expect(await Owner.history(hers)).to.be.empty;
      expect(names(await owned(bob))).to.deep.equal(['his']);
    });

    it('looks up the owner when the query runs', async () => {
      const query = owned(ada);
      await hers.ownedBy(bob);
      expect(await query).to.be.empty;
    });

    it('refuses an upsert', async () => {
      const upsert = world.Post.updateOne({ name: 'new' }, { name: 'new' }, { upsert: true });
      await rejectsWith(upsert.whereOwnedBy(ada), 'INVALID_INPUT', /upsert/);
    });

    it('refuses a bare id for an owner', () => {
      expect(() => owned(ada._id))
        .to.throw()
        .with.property('code', 'INVALID_SUBJECT');
    });

    it('refuses holdings past the limit on ids, which ownables() still lists', async () => {
      configureForTest({ limits: { ids: 2 } });
      await ours.ownedBy(ada);
      expect(await owned(ada)).to.have.length(2);
      await his.ownedBy(ada);
      await rejectsWith(owned(ada), 'LIMIT_EXCEEDED', /Listing/);
      expect(await ada.ownables()).to.have.length(3);
    });
  });

  describe('among many other records', () => {
    /** The most index keys or rows that one of the action's commands on the library's collection examined. */
    async function examined(action: () => PromiseLike<unknown>): Promise<number> {
      const database = world.connection.db!;
      await database.command({ profile: 2 });
      await action();
      await database.command({ profile: 0 });
      const profile = database.collection('system.profile');
      const entries = await profile.find({ ns: `${database.databaseName}.ties_ownerships` }).toArray();
      await profile.drop();
      expect(entries).not.to.be.empty;
      return Math.max(...entries.flatMap(({ keysExamined = 0, docsExamined = 0 }) => [keysExamined, docsExamined]));
    }

    it('is found without reading them', async () => {
      await Owner.giveMany(bob, await world.posts(...numbered(200)));
      for (let turn = 0; turn < 30; turn++) await unowned.ownedBy(turn % 2 ? bob : team);
      const calls: Record<string, () => PromiseLike<unknown>> = {
        check: () => bob.owns(unowned),
        transfer: () => Owner.transfer(bob, team, unowned),
        revoke: () => Owner.revoke(bob, his),
        'a page of one model': () => bob.ownables(world.Post).page({ limit: 5 }),
        'a page of every model': () => bob.ownables().page({ limit: 5 }),
        whereOwnedBy: () => world.Post.find().whereOwnedBy(ada, { chain: true }),
        history: () => Owner.history(his),
        possessions: () => ada.possessions(),
      };
      for (const [name, call] of Object.entries(calls)) expect(await examined(call), name).to.be.at.most(12);
    });
  });
});
