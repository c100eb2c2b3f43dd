import { expect } from 'chai';
import mongoose, { type ClientSession } from 'mongoose';
import { hasOwnables, Owner } from 'mongoose-ties';
import { commandsDuring, defer, failCommand, rejectsWith, replicaSet } from '../support';
import { expectOrderly, FATAL, hear, make, named, names, numbered, pastOwners, World } from './fixtures';

describe('ownership in a session', () => {
  const world = new World();
  let ada: any, bob: any, post: any, session: ClientSession;

  beforeEach(async () => {
    [[ada, bob], post] = await Promise.all([world.users('ada', 'bob'), world.post()]);
    await post.ownedBy(ada);
    session = await world.connection.startSession();
    defer(() => session.endSession());
  });

  const writes: Record<string, (options?: object) => PromiseLike<unknown>> = {
    give: (options) => Owner.give(bob, post, options),
    transfer: (options) => Owner.transfer(ada, bob, post, options),
    remove: (options) => Owner.remove(post, options),
    revoke: (options) => Owner.revoke(ada, post, options),
    takeOwnershipFrom: (options) => ada.takeOwnershipFrom(post, options),
    giveMany: (options) => Owner.giveMany(bob, [post], options),
    transferAll: (options) => Owner.transferAll(ada, bob, options),
    createOwnedBy: (options) => world.Post.createOwnedBy(ada, {}, options),
    "an owner's delete": (options) => world.User.deleteOne({ _id: ada._id }, options),
    "a thing's delete": (options) => world.Post.deleteMany({ _id: post._id }, options),
  };

  /** Every read, each as the names of the owners that it finds or as whether it finds bob. */
  async function readAll(options?: object): Promise<unknown[]> {
    const chain = { ...options, chain: true };
    const owners = (records: any[]): unknown => names(records.map(({ owner }) => owner));
    return [
      owners(await Owner.history(post, options)),
      owners(await post.ownerships(options).populate('owner')),
      names(await post.owners(options)),
      names([await post.currentOwner(options), await Owner.ownerAt(post, '2999-01-01', options)]),
      names([...(await Owner.chain(post, options)), ...(await Owner.loadOwners([post], options))]),
      await post.isOwnedBy(bob, chain),
      await bob.ownables(undefined, options).count(),
      await bob.possessions(options).countDocuments(),
      await world.Post.countDocuments().whereOwnedBy(bob, chain),
    ];
  }
  const [BOTH, BOB] = [
    ['bob', 'ada'],
    ['bob', 'bob'],
  ];
  const AFTER_TRANSFER = [BOTH, BOTH, BOTH, BOB, BOB, true, 1, 1, 1];

  it('sends every command of a change and of each read in the session that it is given', async () => {
    const sent = await commandsDuring(world.connection, async () => {
      await Owner.transferAll(ada, bob, { session });
      expect(await readAll({ session })).to.deep.equal(AFTER_TRANSFER);
    });
    for (const { command } of sent) expect(command.lsid).to.deep.equal(session.id);
  });

  if (!replicaSet) return;

  const state = async (): Promise<unknown> => [
    await world.rows.find({ owner_id: { $in: [ada._id, bob._id] } }).toArray(),
    await world.Post.countDocuments(),
  ];

  for (const [name, write] of Object.entries(writes)) {
    it(`undoes ${name} with an abort, and announces it only after a commit`, async () => {
      const [before, heard] = [await state(), hear()];
      session.startTransaction();
      await write({ session });
      await session.abortTransaction();
      expect(await state()).to.deep.equal(before);
      session.startTransaction();
      await write({ session });
      expect(heard).to.be.empty;
      await session.commitTransaction();
      expect(heard).to.have.length(1);
      expect(await state()).not.to.deep.equal(before);
    });
  }

  it('shows a change to reads inside the transaction and to none outside', async () => {
    const before = await readAll();
    session.startTransaction();
    await Owner.give(bob, post, { session });
    expect(await readAll({ session })).to.deep.equal(AFTER_TRANSFER);
    expect(await readAll()).to.deep.equal(before);
  });

  it('follows the session of a document', async () => {
    session.startTransaction();
    const loaded = await world.Post.findById(post._id).session(session);
    await loaded.ownedBy(bob);
    expect([await loaded.isOwnedBy(bob), await post.isOwnedBy(bob)]).to.deep.equal([true, false]);
  });

  it('follows transactionAsyncLocalStorage', async () => {
    mongoose.set('transactionAsyncLocalStorage', true);
    defer(() => mongoose.set('transactionAsyncLocalStorage', false));
    const before = await state();
    const work = async (): Promise<void> => {
      await Owner.transferAll(ada, bob);
      expect(await readAll()).to.deep.equal(AFTER_TRANSFER);
      await world.Post.createOwnedBy(bob);
      throw Object.assign(new Error('Changed my mind.'), { code: 'ABORT' });
    };
    await rejectsWith(world.connection.transaction(work), 'ABORT');
    expect(await state()).to.deep.equal(before);
  });

  it('goes on after a refusal, and keeps several changes in order', async () => {
    const [firm] = await make(await world.model('Firm', named().plugin(hasOwnables, { onDelete: 'restrict' })), 'firm');
    await session.withTransaction(async () => {
      await rejectsWith(Owner.give(bob, post, { ifUnowned: true, session }), 'ALREADY_OWNED');
      await rejectsWith(Owner.transfer(bob, ada, post, { session }), 'NOT_OWNER');
      await Owner.give(firm, post, { session });
      await rejectsWith(firm.constructor.deleteMany({}, { session }), 'STILL_OWNS');
      await Owner.give(bob, post, { session });
    });
    expect(await pastOwners(post)).to.deep.equal(['bob', 'firm', 'ada']);
    expectOrderly(await Owner.history(post));
  });

  it('throws a failure to archive, which has ended the transaction', async () => {
    session.startTransaction();
    await failCommand(world.connection, { failCommands: ['update'], errorCode: FATAL }, () =>
      rejectsWith(Owner.give(bob, post, { session }), FATAL),
    );
  });

  it('leaves one winner and one event among transactions that transfer the same thing', async () => {
    const [rivals, heard] = [await world.users(...numbered(5)), hear()];
    const attempt = (rival: object): Promise<boolean> =>
      world.connection.transaction((own) => ada.transferOwnership(post, rival, { session: own }));
    const results = await Promise.all(rivals.map(attempt));
    expect([results.filter(Boolean).length, heard.length]).to.deep.equal([1, 1]);
    expect(await pastOwners(post)).to.deep.equal([String(results.indexOf(true)), 'ada']);
  });

  it('keeps every tenure when transactions race to give a thing for the first time', async () => {
    const [rivals, fresh] = [await world.users(...numbered(5)), await world.post()];
    await Promise.all(
      rivals.map((rival) => world.connection.transaction((own) => fresh.ownedBy(rival, { session: own }))),
    );
    expect(await pastOwners(fresh)).to.have.members(numbered(5));
  });
});
