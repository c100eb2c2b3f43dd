import { expect } from 'chai';
import { configure, Owner } from 'mongoose-ties';
import { defer, failCommand, rejectsWith } from '../support';
import {
  expectOrderly,
  FATAL,
  hear,
  names,
  PASSWORD_HASH,
  pastOwners,
  RECORD_FIELDS,
  reportedErrors,
  World,
} from './fixtures';

describe('the history of a thing', () => {
  const world = new World();
  let ada: any, bob: any, cy: any, team: any, post: any;

  beforeEach(async () => {
    [[ada, bob, cy], [team], post] = await Promise.all([
      world.users('ada', 'bob', 'cy'),
      world.teams('team'),
      world.post(),
    ]);
  });

  async function passThrough(...owners: object[]): Promise<any[]> {
    const records = [];
    for (const owner of owners) records.push(await Owner.give(owner, post));
    return records;
  }

  it('is empty for a thing that nobody has had', async () => {
    expect([await Owner.history(post), await post.ownerships(), await post.owners()]).to.deep.equal([[], [], []]);
    expect(await Owner.ownerAt(post, new Date())).to.equal(null);
  });

  it('keeps the id of a record for its whole life', async () => {
    const ids = (await passThrough(ada, team, bob)).map(({ id }) => id).reverse();
    const history = await Owner.history(post);
    expect(history.map(({ id }) => id)).to.deep.equal(ids);
    expect(await post.ownerships()).to.deep.equal(history);
    expect(await post.ownerships().where({ id: ids[1] })).to.deep.equal([history[1]]);
  });

  it('names the owner at a moment, which at a transfer is the new one', async () => {
    await passThrough(ada, team);
    await Owner.remove(post);
    await passThrough(bob);
    const [third, second, first] = await Owner.history(post);
    const moments = [+first.created_at - 1, first.created_at, +second.created_at - 1, second.created_at.toISOString()];
    const owners = [...moments, second.ended_at!, third.created_at, '2999-01-01'].map((at) => Owner.ownerAt(post, at));
    expect(names(await Promise.all(owners))).to.deep.equal([null, 'ada', 'ada', 'team', null, 'bob', 'bob']);
  });

  it('lists each owner once, where its newest tenure stands', async () => {
    await passThrough(ada, team, bob, ada, team);
    expect(names(await post.owners())).to.deep.equal(['team', 'ada', 'bob']);
    expect(await post.owners().count()).to.equal(3);
    const first = await post.owners().page({ limit: 2 });
    const second = await post.owners().page({ limit: 2, after: first.next });
    expect([names(first.items), names(second.items), second.next]).to.deep.equal([['team', 'ada'], ['bob'], null]);
    expect(names(await post.owners({ where: { name: { $ne: 'ada' } } }))).to.deep.equal(['team', 'bob']);
  });

  it('populates owners of several models', async () => {
    await passThrough(ada, team);
    const [newer, older] = await post.ownerships().populate('owner');
    expect(newer.owner).to.be.instanceOf(world.Team);
    expect(older.owner).to.be.instanceOf(world.User).and.include({ hash: PASSWORD_HASH });
  });

  it("gives an owner's records, past and current, as a query that narrows further", async () => {
    await passThrough(ada, bob);
    await Owner.give(ada, team);
    expect(names((await ada.possessions().populate('ownable')).map(({ ownable }: any) => ownable))).to.have.members([
      'team',
      'post',
    ]);
    const past = await ada.possessions().where({ is_current: false });
    expect(past.map((record: any) => record.ownable_id)).to.deep.equal([post._id]);
    expect(await ada.possessions().or([{ owner_id: bob._id }])).to.be.empty;
  });

  it('cannot be rewritten through its query', async () => {
    await passThrough(ada);
    await rejectsWith(post.ownerships().deleteMany(), 'INVALID_INPUT');
    await rejectsWith(ada.possessions().updateMany({}, { owner_id: bob._id }), 'INVALID_INPUT');
    expect(await pastOwners(post)).to.deep.equal(['ada']);
  });

  describe("when the server's clock has gone back", () => {
    beforeEach(async () => {
      await passThrough(ada);
      const ahead = new Date(Date.now() + 3_600_000);
      await world.rows.updateOne({ ownable_id: post._id }, { $set: { created_at: ahead, updated_at: ahead } });
    });

    it('stays in order', async () => {
      await passThrough(bob, cy);
      await Owner.remove(post);
      await passThrough(team);
      expect(await pastOwners(post)).to.deep.equal(['team', 'cy', 'bob', 'ada']);
      expectOrderly(await Owner.history(post));
    });

    it('loses no tenure after the newest is erased', async () => {
      await passThrough(bob, cy);
      await cy.takeOwnershipFrom(post);
      await passThrough(team);
      expect(await pastOwners(post)).to.have.members(['team', 'bob', 'ada']);
    });
  });

  describe('straight after a crash between a change and its archiving', () => {
    let records: any[];

    beforeEach(async () => {
      await world.withoutArchiving(async () => (records = await passThrough(ada, bob, cy)));
      expect(await world.unfinished(post)).to.equal(1);
    });

    const all = ['cy', 'bob', 'ada'];
    const owners = (found: any[]): unknown => names(found.map(({ owner }) => owner));
    const reads: Record<string, [() => Promise<unknown>, unknown]> = {
      history: [() => pastOwners(post), all],
      ownerAt: [async () => (await Owner.ownerAt(post, records[1].created_at))?.get('name'), 'bob'],
      owners: [async () => names(await post.owners()), all],
      'a page of owners': [async () => names((await post.owners().page()).items), all],
      'a count of owners': [() => post.owners().count(), 3],
      ownerships: [async () => owners(await post.ownerships().populate('owner')), all],
      'a count of ownerships': [() => post.ownerships().countDocuments(), 3],
      'one of the ownerships': [
        async () => (await post.ownerships().findOne({ action: 'assigned' })).is_current,
        false,
      ],
      'distinct ownerships': [async () => (await post.ownerships().distinct('owner_id')).length, 3],
      'a cursor over ownerships': [async () => owners(await drain(post.ownerships().populate('owner').cursor())), all],
      possessions: [async () => owners(await bob.possessions().populate('owner')), ['bob']],
      'a count of possessions': [() => ada.possessions().countDocuments(), 1],
    };

    async function drain(cursor: AsyncIterable<unknown>): Promise<unknown[]> {
      const found = [];
      for await (const item of cursor) found.push(item);
      return found;
    }

    for (const [name, [read, expected]] of Object.entries(reads)) {
      it(`is whole in ${name}, which finishes the archiving`, async () => {
        expect(await read()).to.deep.equal(expected);
        expect(await world.unfinished(post)).to.equal(0);
        expect(await world.rows.countDocuments({ ownable_id: post._id })).to.equal(3);
      });
    }

    const writes: Record<string, [() => Promise<unknown>, number]> = {
      'a give that changes nothing': [() => Owner.give(cy, post), 3],
      transfer: [() => Owner.transfer(cy, team, post), 4],
      remove: [() => Owner.remove(post), 3],
      takeOwnershipFrom: [() => cy.takeOwnershipFrom(post), 2],
      giveMany: [() => Owner.giveMany(team, [post]), 4],
      transferAll: [() => Owner.transferAll(cy, team), 4],
    };

    for (const [name, [write, rows]] of Object.entries(writes)) {
      it(`is finished by ${name}`, async () => {
        await write();
        expect(await world.unfinished(post)).to.equal(0);
        expect(await world.rows.countDocuments({ ownable_id: post._id })).to.equal(rows);
      });
    }

    it('tells the next transfer which tenure it replaced', async () => {
      const heard = hear();
      await passThrough(team);
      expect(heard.map(({ previous }) => previous?.id)).to.deep.equal([records[2].id]);
    });

    it('is whole or an error, never a part, while archiving still fails', async () => {
      reportedErrors();
      await failCommand(
        world.connection,
        { failCommands: ['update'], mode: 'alwaysOn', errorCode: FATAL },
        async () => {
          expect(await pastOwners(post)).to.deep.equal(all);
          for (const read of [post.owners(), post.ownerships(), ada.possessions()]) await rejectsWith(read, FATAL);
        },
      );
    });

    it('gets one row for each tenure when many readers finish it at once', async () => {
      const counts = await Promise.all(Array.from({ length: 10 }, () => post.ownerships().countDocuments()));
      expect(counts).to.deep.equal(Array(10).fill(3));
    });
  });

  describe('in JSON', () => {
    const json = (value: unknown): any => JSON.parse(JSON.stringify(value));
    const loaded = (): Promise<any[][]> =>
      Promise.all([
        Owner.history(post),
        post.ownerships().populate('owner'),
        post.ownerships().populate('owner').lean(),
        ada.possessions().populate('owner'),
        post.ownerships().findOne({ owner_id: ada._id }).populate('owner').then(Array.of.bind(Array)),
      ]);

    beforeEach(() => passThrough(ada, bob));

    it('shows only the id and the name of an owner', async () => {
      for (const records of await loaded()) {
        expect(records.at(-1).owner.hash).to.equal(PASSWORD_HASH);
        expect(json(records).at(-1)).to.have.all.keys([...RECORD_FIELDS, 'owner']);
        expect(json(records).at(-1).owner).to.deep.equal({ id: ada.id, name: 'ada' });
      }
    });

    it('shows the configured fields of an owner', async () => {
      await ada.updateOne({ email: 'ada@example.com' });
      configure({ ownerFields: { User: ['email'] } });
      defer(() => configure({ ownerFields: ['name'] }));
      for (const records of await loaded()) {
        expect(json(records).at(-1).owner).to.deep.equal({ id: ada.id, email: 'ada@example.com' });
      }
    });

    it('carries no owner through a spread', async () => {
      for (const records of await loaded()) expect(json({ ...records[0] })).to.have.all.keys(RECORD_FIELDS);
    });

    it('has no field of the storage in a result or an event', async () => {
      const heard = hear();
      const results = [await Owner.give(cy, post), await Owner.transfer(cy, ada, post)];
      await Owner.giveMany(bob, [post]);
      await Owner.remove(post);
      const announced = heard.flatMap(({ record, previous }) => (previous ? [record, previous] : [record]));
      expect(announced).to.have.length(7);
      for (const record of [...results, ...announced, ...(await post.ownerships()), ...(await bob.possessions())]) {
        expect(json(record)).to.have.all.keys(RECORD_FIELDS);
      }
      const [asked] = await post.ownerships().select('_id latest outbox ended_in action');
      expect(asked).to.deep.equal({ action: 'transferred' });
    });
  });
});
