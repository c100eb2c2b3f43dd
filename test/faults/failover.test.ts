import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { mongo, Types } from 'mongoose';
import { can, Owner, permitted, ref, Role } from 'mongoose-ties';
import { defineModels, ROLES } from '../../examples/blog/models';
import type { Database } from '../../support/database-types';
import type { Member } from '../../support/member';
import { configureForTest, defer } from '../support';
import { audit } from './audit';
import { mixedCalls } from './calls';
import { prepareWorld, race, startCrew } from './crew';
import { connect, eventually, PATIENCE_MS, startOwnDatabase } from './processes';
import { worldOn } from './world';

// The wide latency window has reads spread over both secondaries.
const CARELESS = '&w=1&readPreference=secondaryPreferred&localThresholdMS=60000';

async function commandOn({ host }: Member, command: mongo.Document): Promise<mongo.Document> {
  const client = new mongo.MongoClient(`mongodb://${host}`, { directConnection: true });
  try {
    return await client.db('admin').command(command);
  } finally {
    await client.close();
  }
}

async function setReplication(members: Member[], state: 'stopped' | 'running'): Promise<void> {
  const mode = state === 'stopped' ? 'alwaysOn' : 'off';
  await Promise.all(members.map((member) => commandOn(member, { configureFailPoint: 'stopReplProducer', mode })));
}

describe('a replica set of three', function () {
  this.timeout(PATIENCE_MS);
  let database: Database;
  before(async () => {
    database = await startOwnDatabase({ members: 3 });
  });

  /** The primary and then the others, once all three have every write so far. */
  function settledMembers(): Promise<[Member, Member, Member]> {
    return eventually(async () => {
      const primary = database.members.find(({ isPrimary }) => isPrimary) ?? expect.fail('There is no primary.');
      await commandOn(primary, { appendOplogNote: 1, data: { settled: true }, writeConcern: { w: 3, wtimeout: 5000 } });
      return [primary, ...database.members.filter((member) => member !== primary)] as [Member, Member, Member];
    });
  }

  it('honours a revoke at once, though the connection reads from a secondary that has not seen it', async () => {
    const connection = await connect(database.uri('revokes') + CARELESS);
    const { User, Post } = defineModels(connection);
    await Role.using(connection).define(ROLES);
    const user = await User.create({ name: 'Ada', email: 'ada@example.com', passwordHash: '-' });
    const own = await Post.createOwnedBy(user, { title: 'Hers' });
    const open = await Post.create({ title: 'Public', published: true });
    await user.addRole('editor');
    await user.flag(open, 'like');

    const checks: (() => PromiseLike<unknown>)[] = [
      () => user.hasRole('editor'),
      () => user.hasPermission('publish_posts'),
      () => User.countDocuments().withRole('editor'),
      () => user.owns(own),
      () => Owner.currentOwner(own),
      () => user.ownables(Post).count(),
      () => user.possessions().countDocuments({ is_current: true }),
      () => Post.countDocuments().whereOwnedBy(user),
      () => can(user, 'update', own),
      () => can(null, 'view', open),
      async () => (await permitted(user, 'view', [own, open])).length,
      () => Post.countDocuments().accessibleBy(user, 'update'),
      () => user.hasFlagged(open),
    ];
    const [, behind] = await settledMembers();
    for (const check of checks) expect(await check(), String(check)).to.be.ok;

    await setReplication([behind], 'stopped');
    defer(() => setReplication([behind], 'running'));
    await user.removeRole('editor');
    await own.revokeOwnership();
    await user.unflag(open, 'like');
    await Post.updateOne({ _id: open._id }, { published: false });

    // Each read picks a secondary at random, so one that followed the connection would pass once in a million runs.
    for (let round = 0; round < 20; round++) {
      for (const check of checks) expect(await check(), String(check)).not.to.be.ok;
    }
    await eventually(async () => {
      expect(await connection.collection('ties_grants').countDocuments(), 'the stale grant').to.equal(1);
    });
  });

  it('finds its new indexes, though the connection reads from a secondary that has not seen them', async () => {
    const [, ...secondaries] = await settledMembers();
    await setReplication(secondaries, 'stopped');
    defer(() => setReplication(secondaries, 'running'));
    configureForTest({ writeConcern: { w: 1 } });
    const connection = await connect(database.uri('indexes') + CARELESS, { autoIndex: false, autoCreate: false });
    const { User, Post } = defineModels(connection);
    const [user, post] = [ref(User, new Types.ObjectId()), ref(Post, new Types.ObjectId())];

    await Owner.give(user, post);

    expect(await Owner.check(user, post)).to.equal(true);
  });

  it('leaves no trace in history of a transfer that was rolled back while others read it', async () => {
    const uri = database.uri('rollback');
    const { connection, User, Post } = await prepareWorld(await connect(uri), []);
    const doomed = worldOn(await connect(uri, { retryWrites: false }));
    const [ada, post] = [await User.findById(0), await Post.findById(0)];
    await post.ownedBy(ada);
    const [primary, ...secondaries] = await settledMembers();

    await setReplication(secondaries, 'stopped');
    const transfer = Owner.give(ref(doomed.User, 1), ref(doomed.Post, 0)).catch((error) => error);
    await eventually(async () => expect(await ada.owns(post)).to.equal(false));
    // Each of these finishes an outbox that it finds, with a write that the driver would repeat on the next primary.
    const reads = Promise.allSettled([Owner.history(post), post.ownerships(), ada.possessions()]);
    await Promise.race([reads, sleep(3000)]);
    // The driver repeats a write after a step-down always, and after a crash only if that write is first to notice it.
    await commandOn(primary, { replSetStepDown: 600, force: true, secondaryCatchUpPeriodSecs: 0 });
    expect(await transfer).to.be.instanceOf(mongo.MongoError);
    await primary.kill();
    await setReplication(secondaries, 'running');
    await reads;
    // This waits for the election, which the old primary would otherwise win with the transfer intact.
    expect(await ada.owns(post), 'the transfer was rolled back').to.equal(true);
    await primary.restart();
    await settledMembers();

    expect(await connection.collection('ties_ownerships').countDocuments(), 'rows').to.equal(1);
    const next = await Owner.give(ref(User, 2), post);
    const ends = (await Owner.history(post)).map(({ owner_id, ended_at }) => [owner_id, ended_at]);
    expect(ends).to.eql([
      [2, null],
      [0, next.created_at],
    ]);
  });

  for (const [name, title, settings] of [
    ['plain', 'rejects no call and lets nothing drift when its primary is killed under load', ''],
    ['careless', 'does so too when the connection asks for w=1 and secondaryPreferred', CARELESS],
  ] as const) {
    it(title, async () => {
      const calls = mixedCalls(1200);
      const world = await prepareWorld(await connect(database.uri(name)), calls);
      await settledMembers();
      const workers = await startCrew(database.uri(name) + settings);
      const [primary, ...secondaries] = await settledMembers();

      const during = await race(workers, calls.slice(0, 1000), async () => {
        // On loopback a write is copied at once. This leaves the primary with writes that die with it.
        await setReplication(secondaries, 'stopped');
        await sleep(1000);
        await primary.kill();
        await setReplication(secondaries, 'running');
      });
      // It comes back with those writes, and has to roll them back.
      await primary.restart();
      await settledMembers();
      const after = await race(workers, calls.slice(1000));

      const failures = [...during, ...after].flatMap(({ receipt }) => receipt!.failure ?? receipt!.reported);
      expect(failures, 'rejected calls, and errors that went to onError').to.eql([]);
      await settledMembers();
      await audit(world, [...during, ...after]);
    });
  }
});
