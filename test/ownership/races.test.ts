import { expect } from 'chai';
import { hasOwnables, isOwnable, Owner, ref } from 'mongoose-ties';
import { openConnection } from '../support';
import { expectOrderly, hear, make, named, numbered, pastOwners, World } from './fixtures';

describe('racing changes of owner', () => {
  const world = new World();
  const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);
  const codes = (results: PromiseSettledResult<unknown>[]): string[] =>
    results.flatMap((result) => (result.status === 'rejected' ? [result.reason.code] : []));

  it('leave one winner and a whole history of 50 transfers from one owner', async () => {
    const [[ada, ...rivals], post] = await Promise.all([world.users('ada', ...numbered(50)), world.post()]);
    await post.ownedBy(ada);
    const heard = hear();
    const results = await Promise.allSettled(rivals.map((rival) => Owner.transfer(ada, rival, post)));
    expect(codes(results)).to.deep.equal(Array(49).fill('NOT_OWNER'));
    const winner = rivals[results.findIndex(({ status }) => status === 'fulfilled')];
    expect(await pastOwners(post)).to.deep.equal([winner.name, 'ada']);
    expectOrderly(await Owner.history(post));
    expect(heard.map(({ record }) => record.owner_id)).to.deep.equal([winner._id]);
  });

  it('leave one winner of 30 claims with ifUnowned, on a new database', async () => {
    const connection = await openConnection();
    const rivals = await make(connection.model('User', named(hasOwnables)), ...numbered(30));
    const [post] = await make(connection.model('Post', named(isOwnable)), 'post');
    const results = await Promise.allSettled(rivals.map((rival) => post.ownedBy(rival, { ifUnowned: true })));
    expect(codes(results)).to.deep.equal(Array(29).fill('ALREADY_OWNED'));
    expect(await Owner.history(post)).to.have.length(1);
  });

  it('count one change among 30 gives to the same owner', async () => {
    const [[ada], post] = await Promise.all([world.users('ada'), world.post()]);
    const heard = hear();
    const results = await Promise.all(numbered(30).map(() => ada.giveOwnershipTo(post)));
    expect([results.filter(Boolean).length, heard.length]).to.deep.equal([1, 1]);
  });

  it('keep every tenure of 40 gives, and show a reader one moment at a time', async () => {
    const [rivals, post] = await Promise.all([world.users(...numbered(40)), world.post()]);
    const heard = hear();
    const seen: any[][] = [];
    const giveAndRead = async (lane: number): Promise<void> => {
      for (const rival of rivals.slice(lane * 5, lane * 5 + 5)) {
        await post.ownedBy(rival);
        seen.push(await Owner.history(post));
      }
    };
    await Promise.all(numbered(8).map((_, lane) => giveAndRead(lane)));
    const history = await Owner.history(post);
    const ids = history.map(({ id }) => id);
    expect(ids).to.have.length(40);
    expect(heard.map(({ record }) => record.id)).to.have.members(ids);
    for (const { record, previous } of heard) expect(previous?.id).to.equal(ids[ids.indexOf(record.id) + 1]);
    for (const snapshot of [...seen, history]) {
      expectOrderly(snapshot);
      expect(snapshot[0].is_current).to.equal(true);
      expect(snapshot.map(({ id }) => id)).to.deep.equal(ids.slice(-snapshot.length));
    }
  });

  it('lose no tenure but the erased ones among gives, revokes and erasures', async () => {
    const [rivals, post] = await Promise.all([world.users(...numbered(6)), world.post()]);
    let kept = 0;
    const churn = async (user: any, lane: number): Promise<void> => {
      for (let round = 0; round < 8; round++) {
        if (await user.giveOwnershipTo(post)) kept++;
        if (lane % 2 === 0) await user.revokeOwnershipOf(post);
        else if (await user.takeOwnershipFrom(post)) kept--;
      }
    };
    await Promise.all(rivals.map(churn));
    expect(await Owner.history(post)).to.have.length(kept);
    expect(await post.ownerships().countDocuments()).to.equal(kept);
  });

  it('count and announce each thing once among equal giveMany calls', async () => {
    const [[ada], things] = [await world.users('ada'), world.refs(150)];
    const heard = hear();
    const lists = [things, things.toReversed(), things, things.toReversed()];
    expect(sum(await Promise.all(lists.map((list) => Owner.giveMany(ada, list))))).to.equal(150);
    expect(heard.map(({ record }) => String(record.ownable_id))).to.have.members(things.map(({ id }) => String(id)));
  });

  it('keep and announce every tenure of giveMany calls to different owners', async () => {
    const [rivals, things] = [await world.users(...numbered(4)), world.refs(60)];
    const heard = hear();
    const counts = await Promise.all(rivals.map((rival) => Owner.giveMany(rival, things)));
    expect(counts).to.deep.equal([60, 60, 60, 60]);
    expect(heard).to.have.length(240);
    for (const history of await Promise.all(things.map((thing) => Owner.history(thing)))) {
      expectOrderly(history);
      const told = history.map(({ id }) => heard.find(({ record }) => record.id === id)!);
      expect(told.map(({ record }) => record.is_current)).to.deep.equal([true, true, true, true]);
      expect(told.map(({ previous }) => previous?.id)).to.deep.equal([
        ...history.slice(1).map(({ id }) => id),
        undefined,
      ]);
    }
  });

  it('move each thing once among transferAll calls and single transfers', async () => {
    const [[ada, bob, cy, dee], things] = [await world.users('ada', 'bob', 'cy', 'dee'), world.refs(150)];
    await Owner.giveMany(ada, things);
    const heard = hear();
    const [toBob, toCy, ...singles] = await Promise.all([
      Owner.transferAll(ada, bob),
      Owner.transferAll(ada, cy),
      ...things.slice(-20).map((thing) => ada.transferOwnership(thing, dee).then(Number)),
    ]);
    const held = await Promise.all([bob, cy, dee].map((user) => user.possessions().countDocuments()));
    expect(held).to.deep.equal([toBob, toCy, sum(singles)]);
    expect([sum(held), heard.length, await ada.possessions().countDocuments()]).to.deep.equal([150, 150, 150]);
  });

  it("end each ownership once between an owner's delete and a transferAll", async () => {
    const [[ada, bob], things] = [await world.users('ada', 'bob'), world.refs(100)];
    await Owner.giveMany(ada, things);
    const heard = hear();
    const [moved] = await Promise.all([Owner.transferAll(ref(world.User, ada.id), bob), ada.deleteOne()]);
    expect(heard.filter(({ name }) => name === 'ownershipRevoked')).to.have.length(100 - moved);
    expect(heard).to.have.length(100);
    expect(await bob.possessions().countDocuments({ is_current: true })).to.equal(moved);
  });
});
