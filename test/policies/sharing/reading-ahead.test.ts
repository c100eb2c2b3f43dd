import { mock } from 'node:test';
import { expect } from 'chai';
import { type Connection, Schema, Types } from 'mongoose';
import { actAs, can, hasPolicy, isOwnable, permitted, policy, ref, Role, rule } from 'mongoose-ties';
import { allHints, Trail } from '../../../lib/core/reading-ahead/hints';
import { commandsDuring, configureForTest, defer, failCommand, replicaSet } from '../../support';
import { namesOf, nextName, ObjectId } from '../fixtures';
import { crowd, type Drive, here, inFolder, openDrive } from './drive';

const SOCKETS = 5;

/** With too few sockets, a command would wait for another's. */
async function fillPool(connection: Connection): Promise<void> {
  const client = connection.getClient();
  const sockets = new Set<unknown>();
  const onSent = ({ connectionId }: any) => sockets.add(connectionId);
  const slow = { failCommands: ['ping'], mode: 'alwaysOn' as const, blockConnection: true, blockTimeMS: 50 };
  client.on('commandStarted', onSent);
  await failCommand(connection, slow, async () => {
    for (let round = 0; round < 100 && sockets.size < SOCKETS; round++)
      await Promise.all(Array.from({ length: SOCKETS }, () => client.db().command({ ping: 1 })));
  });
  client.off('commandStarted', onSent);
  expect(sockets.size, 'sockets').to.be.at.least(SOCKETS);
}

/** The commands of a call, with those that were under way together in one list. */
async function wavesDuring(connection: Connection, call: () => unknown): Promise<string[][]> {
  const client = connection.getClient();
  await fillPool(connection);
  const waves: string[][] = [];
  let isAnswered = true;
  const onSent = ({ commandName, command }: any) => {
    if (isAnswered) waves.push([]);
    isAnswered = false;
    waves.at(-1)!.push(`${commandName} ${command[commandName]}`);
  };
  const onAnswered = () => (isAnswered = true);
  client.on('commandStarted', onSent).on('commandSucceeded', onAnswered);
  await call();
  client.off('commandStarted', onSent).off('commandSucceeded', onAnswered);
  return waves.map((wave) => wave.sort());
}

describe('reading ahead', () => {
  let drive: Drive;
  const waves = (call: () => unknown) => wavesDuring(drive.connection, call);
  const sent = async (call: () => unknown) => (await waves(call)).flat().sort();
  /** What a call sends once it has left its hints. */
  const wavesWithHints = async (call: () => unknown) => {
    await call();
    return waves(call);
  };
  const modelWith = (view: any, fields: object = {}): any =>
    drive.connection.model(
      nextName(),
      new Schema({ name: String, folder: inFolder, ...fields }, { collection: 'things' }).plugin(
        hasPolicy,
        policy({ rules: { view } }),
      ),
    );

  beforeEach(async () => {
    drive = await openDrive({ read: rule.anyOf(here, rule.via('folder', 'view')) });
  });

  describe('a check through groups and folders', () => {
    it('sends four plain finds at once, whether it allows or refuses', async () => {
      const { ada, doc, Doc, Folder } = drive;
      const hidden = await Doc.create({ folder: (await Folder.create({ parent: await Folder.create({}) }))._id });
      for (const [record, answer] of [
        [doc, true],
        [hidden, false],
      ]) {
        expect(await wavesWithHints(async () => expect(await ada.can('read', record)).to.equal(answer))).to.eql([
          ['find docs', 'find folders', 'find ties_grants', 'find ties_roles'],
        ]);
      }
    });

    it('needs no hint for a document in hand, and learns one for a ref()', async () => {
      const { ada, doc, Doc, plans } = drive;
      await ada.can('read', doc);
      const [fresh, named] = await Doc.create([{ folder: plans._id }, { folder: plans._id }]);
      expect(await waves(() => ada.can('read', fresh))).to.have.length(1);
      expect(await wavesWithHints(() => ada.can('read', ref(Doc, named._id)))).to.have.length(1);
    });

    it('starts on the record and on her grants together, also with no hint', async () => {
      const [first] = await waves(() => drive.ada.can('read', drive.doc));
      expect(first).to.eql(['aggregate ties_grants', 'find docs', 'find folders']);
    });

    it('shares its finds with the checks that start in the same turn, each with its own answer', async () => {
      const { ada, bob, doc, Doc, Team } = drive;
      await bob.addRole('member', { in: await Team.create({}) });
      const hidden = await Doc.create({});
      const checks = () =>
        Promise.all([ada, bob].flatMap((user) => [doc, hidden].map((each) => user.can('read', each))));
      expect(await wavesWithHints(async () => expect(await checks()).to.eql([true, false, false, false]))).to.eql([
        ['find docs', 'find folders', 'find ties_grants', 'find ties_roles'],
      ]);
    });

    it('does not join a find that was sent before it began', async () => {
      const { connection, ada, doc, engineering } = drive;
      await ada.can('read', doc);
      const slow = {
        failCommands: ['find'],
        namespace: `${connection.name}.folders`,
        blockConnection: true,
        blockTimeMS: 500,
      };
      await failCommand(connection, slow, async () => {
        const earlier = ada.can('read', doc);
        await connection.collection('ties_grants').deleteOne({ holder_id: engineering._id });
        expect(await ada.can('read', doc)).to.equal(false);
        await earlier;
      });
    });

    it("uses what a teammate's check has learnt", async () => {
      const { ada, bob, backend, doc } = drive;
      await bob.addRole('member', { in: backend });
      await ada.can('read', doc);
      const ofGrants = (await sent(() => bob.can('read', doc))).filter((command) => command.includes('ties_'));
      expect(ofGrants).to.eql(['aggregate ties_grants', 'find ties_grants', 'find ties_roles']);
    });

    it('keeps the one aggregation for a user with no group, and for one who has left hers', async () => {
      const { ada, bob, backend } = drive;
      expect(await wavesWithHints(() => bob.hasRole('viewer'))).to.eql([['aggregate ties_grants']]);
      await ada.hasRole('viewer');
      await ada.removeRole('member', { in: backend });
      expect(await wavesWithHints(() => ada.hasRole('viewer'))).to.eql([['aggregate ties_grants']]);
    });

    it('reads no role under roleCacheMs', async () => {
      configureForTest({ roleCacheMs: 60_000 });
      expect(await wavesWithHints(() => drive.ada.can('read', drive.doc))).to.eql([
        ['find docs', 'find folders', 'find ties_grants'],
      ]);
    });

    it('stops reading records for a user whose grants decide, and starts again when they do not', async () => {
      const { bob, doc } = drive;
      await bob.addRole('viewer');
      expect(await wavesWithHints(() => bob.can('read', doc))).to.eql([['aggregate ties_grants']]);
      await bob.removeRole('viewer');
      expect(await bob.can('read', doc)).to.equal(false);
      expect(await waves(() => bob.can('read', doc))).to.have.length(1);
    });

    it('leaves a rule.where() to the server', async () => {
      const Thing = modelWith(rule.allOf(rule.via('folder', 'view'), rule.where({ name: 'Open' })));
      const [open, shut] = await Thing.create(['Open', 'Shut'].map((name) => ({ name, folder: drive.plans._id })));
      expect(await permitted(drive.ada, 'view', [open, shut])).to.eql([open]);
      expect((await waves(() => can(drive.ada, 'view', open))).at(-1)).to.eql(['find things']);
    });

    it('compares an author without a second read', async () => {
      const Thing = modelWith(rule.anyOf(rule.author('by'), rule.via('folder', 'view')), { by: ObjectId });
      const thing = await Thing.create({ by: drive.bob._id, folder: drive.plans._id });
      expect(
        await wavesWithHints(async () => expect(await can(drive.bob, 'view', thing)).to.equal(true)),
      ).to.have.length(1);
    });

    it('leaves a value that is no plain id to the server', async () => {
      const Thing = modelWith(rule.anyOf(rule.author('by'), rule.via('folder', 'view')), { by: ObjectId });
      const id = drive.bob._id;
      const { insertedIds } = await Thing.collection.insertMany([
        { by: [[id]] },
        { by: { id } },
        { by: [null, id] },
        { by: String(id) },
      ]);
      const things = Object.values(insertedIds).map((each) => ref(Thing, each));
      const answers = await Promise.all(things.map((thing) => can(drive.bob, 'view', thing)));
      expect(answers).to.eql([false, false, true, false]);
      expect(await Thing.countDocuments().accessibleBy(drive.bob)).to.equal(1);
    });
  });

  describe('a list', () => {
    it('reads her grants and her folders at once, and then its page', async () => {
      const list = async () =>
        expect(namesOf(await drive.Doc.find().accessibleBy(drive.ada, 'read'))).to.eql(['Roadmap']);
      expect(await wavesWithHints(list)).to.eql([
        ['find folders', 'find ties_grants', 'find ties_roles'],
        ['find docs'],
      ]);
    });

    it('does the same under an actor', async () => {
      const list = () => actAs(drive.ada, () => drive.Folder.find().sort('name').limit(5));
      expect(await wavesWithHints(list)).to.eql([
        ['find folders', 'find ties_grants', 'find ties_roles'],
        ['find folders'],
      ]);
    });

    it('reads ahead upwards if it names its folder', async () => {
      const list = () => drive.Doc.find({ folder: drive.plans._id }).accessibleBy(drive.ada, 'read');
      expect(await wavesWithHints(list)).to.eql([
        ['find folders', 'find ties_grants', 'find ties_roles'],
        ['find docs'],
      ]);
    });

    it("reads a mirror's doubtful rows beside her grants", async () => {
      const schema = new Schema({})
        .plugin(isOwnable, { mirror: true })
        .plugin(hasPolicy, policy({ rules: { view: rule.owner() } }));
      const Card: any = drive.connection.model('Card', schema);
      await Card.init();
      await Card.createOwnedBy(drive.bob, {});
      expect(
        await wavesWithHints(async () => expect(await Card.find().accessibleBy(drive.bob)).to.have.length(1)),
      ).to.eql([['aggregate ties_grants', 'find ties_ownerships'], ['find cards']]);
    });

    it('finds all the members of nested groups with one query, for thatCan', async () => {
      const people = async () => expect(namesOf(await drive.User.find().thatCan('read', drive.doc))).to.eql(['Ada']);
      expect((await wavesWithHints(people)).slice(-2)).to.eql([['find ties_grants'], ['find users']]);
      expect(await waves(people)).to.have.length(4);
    });
  });

  describe('sees at once what another client has written', () => {
    const grants = () => drive.connection.collection('ties_grants');
    const roles = () => drive.connection.collection<any>('ties_roles');
    const setParent = (folder: any, parent: unknown) =>
      drive.Folder.collection.updateOne({ _id: folder._id }, { $set: { parent } });

    /** Whether Ada may read the document, once every way of asking has said the same. */
    async function answer(): Promise<boolean> {
      const { ada, doc, Doc, User } = drive;
      const answers = [
        await ada.can('read', doc),
        await ada.can('read', ref(Doc, doc._id)),
        (await Doc.countDocuments().accessibleBy(ada, 'read')) === 1,
        namesOf(await User.find().thatCan('read', doc)).includes('Ada'),
      ];
      expect(new Set(answers).size, answers.join()).to.equal(1);
      return answers[0]!;
    }

    const TAKING: Record<string, () => Promise<unknown>> = {
      'she leaves her team': () => grants().deleteOne({ holder_id: drive.ada._id }),
      'her team leaves its department': () => grants().deleteOne({ holder_id: drive.backend._id }),
      'the share is revoked': () => grants().deleteOne({ role: 'viewer' }),
      'a membership expires': () =>
        grants().updateOne({ holder_id: drive.backend._id }, { $set: { expires_at: new Date(1) } }),
      'the role loses its permission': () => roles().updateOne({ _id: 'viewer' }, { $set: { permissions: [] } }),
      'the role is no membership any more': () => roles().updateOne({ _id: 'member' }, { $unset: { membership: 1 } }),
      'the role is deleted': () => roles().deleteOne({ _id: 'viewer' }),
      'the folder moves out': () => setParent(drive.plans, null),
      'the folder becomes its own parent': () => setParent(drive.plans, drive.plans._id),
      'the shared folder is deleted': () => drive.Folder.collection.deleteOne({ _id: drive.root._id }),
      'the document moves out, though the copy in hand has not': () =>
        drive.Doc.collection.updateOne({}, { $set: { folder: new Types.ObjectId() } }),
      'the document is deleted': () => drive.Doc.collection.deleteOne({}),
    };
    for (const [title, write] of Object.entries(TAKING)) {
      it(`and refuses when ${title}`, async () => {
        expect([await answer(), await answer()]).to.eql([true, true]);
        await write();
        expect(await answer()).to.equal(false);
      });
    }

    it('and allows through a group, an inherited role and a folder that no hint names', async () => {
      const { ada, backend, engineering, root, plans, Team, Folder, connection } = drive;
      await engineering.removeRole('viewer', { in: root });
      expect([await answer(), await answer()]).to.eql([false, false]);
      await Role.using(connection).create({ id: 'heir', name: 'Heir', inherits: ['viewer'] });
      const [company, top] = [await Team.create({}), await Folder.create({})];
      await company.addRole('heir', { in: top });
      await setParent(root, top._id);
      await backend.addRole('lead', { in: company });
      expect(await answer()).to.equal(true);
      expect(await ada.can('view', plans)).to.equal(true);
    });

    it('and is not misled by a folder that was set on the copy in hand', async () => {
      const { ada, Doc, plans } = drive;
      const hidden = await Doc.create({});
      hidden.folder = plans._id;
      expect(await ada.can('read', hidden)).to.equal(false);
    });

    it('and goes on when a hinted group has gained more grants than one read takes', async () => {
      const { ada, doc, engineering } = drive;
      await answer();
      await crowd(drive, engineering, 1500);
      expect(await ada.can('read', doc)).to.equal(true);
      const limits = (await commandsDuring(drive.connection, () => ada.can('read', doc)))
        .filter(
          ({ name, collection, command }) => name === 'find' && collection === 'ties_grants' && command.limit === 1001,
        )
        .map(({ command }) => command.filter);
      expect(JSON.stringify(limits), 'the next read ahead')
        .to.include(drive.backend.id)
        .and.not.include(engineering.id);
    });
  });

  it('finds a record whose id is a number too large for JavaScript to print exactly', async () => {
    const Thing = modelWith(rule.via('folder', 'view'), { _id: Number });
    const things = await Thing.create([2 ** 60, 1e30, 0.5].map((_id) => ({ _id, folder: drive.plans._id })));
    for (const thing of things) expect(await can(drive.ada, 'view', thing), thing.id).to.equal(true);
  });

  it('is not failed by a huge id on a copy in hand, and nor are the checks beside it', async () => {
    const viewInBox = policy({ rules: { view: rule.anyOf(here, rule.via('box', 'view')) } });
    const schema = new Schema({ _id: String, box: { type: String, ref: 'Box' } }).plugin(hasPolicy, viewInBox);
    const Box: any = drive.connection.model('Box', schema);
    const [outer, edited, plain] = await Box.create([
      { _id: 'outer' },
      { _id: 'a', box: 'outer' },
      { _id: 'b', box: 'outer' },
    ]);
    await drive.bob.addRole('viewer', { in: outer });
    edited.box = 'x'.repeat(18_000_000);
    expect(await Promise.all([edited, plain].map((box) => drive.bob.can('view', box)))).to.eql([true, true]);
  });

  it('fails with the error of a read that it needs, and not of one that it does not', async () => {
    const { connection, ada, bob, doc } = drive;
    await bob.addRole('administrator');
    const failure = {
      failCommands: ['find'],
      mode: 'alwaysOn' as const,
      namespace: `${connection.name}.folders`,
      errorCode: 8,
    };
    await failCommand(connection, failure, async () => {
      expect(await bob.can('read', doc)).to.equal(true);
      expect(await ada.can('read', doc).catch((error: any) => error.code)).to.equal(8);
    });
  });

  it("answers while an application's test fakes the timers", async () => {
    mock.timers.enable({ apis: ['setImmediate'] });
    defer(() => mock.timers.reset());
    expect(await drive.ada.can('read', drive.doc)).to.equal(true);
  });

  it('sends one command at a time in a session', async () => {
    const { connection, ada, doc } = drive;
    await ada.can('read', doc);
    const session = await connection.startSession();
    const inTurn = await waves(async () => expect(await ada.can('read', doc, { session })).to.equal(true));
    await session.endSession();
    expect(inTurn.map(({ length }) => length)).to.eql([1, 1, 1, 1, 1]);
  });

  if (replicaSet) {
    it("sees a transaction's own changes, and none of them once it has aborted", async () => {
      const { connection, ada, doc, plans, Folder, Doc } = drive;
      await ada.can('read', doc);
      const session = await connection.startSession();
      session.startTransaction();
      expect(await ada.can('read', doc, { session })).to.equal(true);
      await Folder.updateOne({ _id: plans._id }, { parent: null }, { session });
      expect(await ada.can('read', doc, { session })).to.equal(false);
      expect(await Doc.countDocuments().accessibleBy(ada, 'read', { session })).to.equal(0);
      await session.abortTransaction();
      await session.endSession();
      expect(await ada.can('read', doc)).to.equal(true);
    });
  }

  it('keeps the hints of 1,000 databases apart, and within one bound', () => {
    const trail = new Trail('test');
    const subjects = Array.from({ length: 30 }, () => ({ type: 'Team', id: new Types.ObjectId() }));
    const tenants = Array.from({ length: 1000 }, (_, index) => drive.connection.useDb(`tenant_${index}`));
    for (const tenant of tenants) for (let user = 0; user < 20; user++) trail.note(tenant, `User\0#${user}`, subjects);
    const groupsIn = (tenant: Connection) => {
      const found = new Map([['User\0#0', { type: 'User', id: 0 }]]);
      trail.follow(tenant, found);
      return found.size - 1;
    };

    expect(allHints.calculatedSize).to.be.within(15_000_000, 16_000_000);
    expect([tenants[0]!, tenants[999]!, drive.connection].map(groupsIn)).to.eql([0, 30, 0]);
    allHints.clear();
  });
});
