import { expect } from 'chai';
import express from 'express';
import { Schema } from 'mongoose';
import { accessFilter, authorize, can, explain, hasPolicy, permitted, policy, Role, rule } from 'mongoose-ties';
import supertest from 'supertest';
import { warningsDuring } from '../../core/fixtures';
import { workDuring } from '../../performance/profiler';
import { commandsDuring, configureForTest, rejectsWith, replicaSet } from '../../support';
import { allowed, guarded, namesOf, ObjectId, throwsSetup } from '../fixtures';
import { crowd, type Drive, here, inFolder, openDrive } from './drive';

describe('sharing through groups and folders', () => {
  let drive: Drive;

  beforeEach(async () => {
    drive = await openDrive({
      atWork: rule.allOf(
        rule.when(({ hour }) => hour && hour < 18),
        rule.via('folder', 'view'),
      ),
      named: rule.where((_, { context }) => ({ name: context.name })),
      either: rule.anyOf(
        rule.via('folder', 'view'),
        rule.where((user) => ({ name: user.name })),
      ),
      anyway: rule.anyOf(rule.where({ name: 'Roadmap' }), rule.owner({ as: (user) => user })),
      unblocked: rule.not(rule.flaggedBy('blok')),
    });
  });

  /** The check, the list and the list of people, for Ada and the document. */
  async function answers(options = {}, action = 'view'): Promise<boolean[]> {
    const { User, Doc, ada, doc } = drive;
    return [
      await can(ada, action, doc, options),
      (await Doc.countDocuments({ name: 'Roadmap' }).accessibleBy(ada, action, options)) > 0,
      namesOf(await User.find().thatCan(action, doc, options)).includes('Ada'),
    ];
  }
  const [YES, NO] = [
    [true, true, true],
    [false, false, false],
  ];

  const REVOKES: Record<string, (drive: Drive, options: object) => unknown> = {
    'the share': ({ engineering, root }, options) => engineering.removeRole('viewer', { in: root, ...options }),
    'her membership': ({ ada, backend }, options) => ada.removeRole('member', { in: backend, ...options }),
    "her group's membership": ({ backend, engineering }, options) =>
      backend.addRole('member', { in: engineering, expiresAt: 1, ...options }),
    'a move to another folder': ({ plans }, options) => plans.updateOne({ parent: null }, options),
    "a group's delete": ({ backend }, options) => backend.deleteOne(options),
    "a folder's delete": ({ plans }, options) => plans.deleteOne(options),
  };
  for (const [name, revoke] of Object.entries(REVOKES)) {
    it(`ends at once with ${name}`, async () => {
      expect(await answers()).to.eql(YES);
      if (!replicaSet) await revoke(drive, {});
      else {
        await drive.connection.transaction(async (session) => {
          await revoke(drive, { session });
          expect([await answers({ session }), await answers({ session: null })]).to.eql([NO, YES]);
        });
      }
      expect(await answers({ session: null })).to.eql(NO);
    });
  }

  it('removes the grants of a deleted group, and those in a deleted record', async () => {
    await drive.backend.deleteOne();
    await drive.root.deleteOne();
    expect(await drive.connection.collection('ties_grants').countDocuments()).to.equal(0);
  });

  it('costs as many queries for thirty records as for one', async () => {
    const { connection, User, Doc, Folder, ada, doc, root } = drive;
    const costs = async (docs: any[]) => {
      const calls = [
        () => permitted(ada, 'view', docs),
        () => Doc.find().accessibleBy(ada).limit(20),
        () => User.find().thatCan('view', doc),
      ];
      const counts = [];
      for (const call of calls) {
        await call();
        counts.push((await commandsDuring(connection, call)).length);
      }
      return counts;
    };
    const few = await costs([doc]);
    const folders = await Folder.insertMany(Array.from({ length: 30 }, () => ({ parent: root._id })));
    expect(await costs(await Doc.insertMany(folders.map(({ _id }: any) => ({ folder: _id }))))).to.eql(few);
    expect(few).to.eql([5, 5, 9]);
  });

  it('reads no more grants for a check when she and her group have hundreds of shares', async () => {
    const { connection, ada, engineering, doc, root } = drive;
    for (const holder of [ada, engineering]) await crowd(drive, holder, 600);
    expect(await answers()).to.eql(YES);
    for (const { examined, account } of await workDuring(connection, () => can(ada, 'view', doc)))
      expect(examined, account).to.be.below(120);
    expect([
      await ada.hasRole('viewer', { in: root }),
      await ada.hasRole('viewer', { in: doc }),
      (await ada.access()).hasRole('viewer', { in: root }),
    ]).to.eql([true, false, true]);
  });

  it('judges only the parents that a filter names', async () => {
    const { Doc, Folder, ada, plans, root } = drive;
    await Folder.insertMany(Array.from({ length: 10 }, () => ({ parent: root._id })));
    configureForTest({ limits: { ids: 5 } });
    expect(namesOf(await Doc.find({ folder: plans.id }).accessibleBy(ada))).to.eql(['Roadmap']);
    await rejectsWith(Doc.find().accessibleBy(ada), 'LIMIT_EXCEEDED', /Folder ids/);
  });

  it('refuses, and gives no short answer, past chainDepth', async () => {
    const { User, Doc, ada, bob, doc, root } = drive;
    await bob.addRole('viewer', { in: root });
    configureForTest({ limits: { chainDepth: 1 } });
    await rejectsWith(ada.hasRole('viewer'), 'LIMIT_EXCEEDED', /chain of groups/);
    for (const call of [
      () => can(bob, 'view', doc),
      () => Doc.find().accessibleBy(bob),
      () => User.find().thatCan('view', doc),
    ]) {
      await rejectsWith(call(), 'LIMIT_EXCEEDED', /chain of parents/);
    }
  });

  it('explains that a parent is gone', async () => {
    const { Folder, ada, plans, doc } = drive;
    await Folder.collection.deleteOne({ _id: plans._id });
    const { allowed: isAllowed, reasons } = await explain(ada, 'view', doc);
    expect(isAllowed).to.equal(false);
    expect(reasons).to.include(`Folder ${plans.id} is gone`);
  });

  it('explains by the groups and the parents that it went through', async () => {
    const { ada, backend, engineering, root, plans, doc } = drive;
    expect((await explain(ada, 'view', doc)).reasons).to.eql([
      'via(folder, view) holds',
      `Folder ${plans.id}, view: via(parent, view) holds`,
      `Folder ${plans.id}, view: Folder ${root.id}, view: permission(view_docs in _id) holds through Team ${backend.id}, a member of Team ${engineering.id}`,
    ]);
  });

  it("gives the option context to rule.when() and to a filter's function, in a guard too", async () => {
    const { Doc, ada, doc } = drive;
    expect([
      await answers({ context: { hour: 9 } }, 'atWork'),
      await answers({ context: { hour: 20 } }, 'atWork'),
      await answers({}, 'atWork'),
    ]).to.eql([YES, NO, NO]);
    expect(await Doc.countDocuments(await accessFilter(ada, 'named', Doc, { context: { name: 'Roadmap' } }))).to.equal(
      1,
    );
    const guard = authorize('atWork', Doc, { context: (req) => ({ hour: Number(req.query.hour) }) });
    const app = express()
      .set('env', 'test')
      .get(
        '/:id',
        (req, _, next) => (Object.assign(req, { user: ada }), next()),
        guard,
        (_, res) => void res.end(),
      );
    await supertest(app).get(`/${doc.id}?hour=9`).expect(200);
    await supertest(app).get(`/${doc.id}?hour=20`).expect(403);
  });

  it('refuses thatCan() only where the answer rests on a function of the user, and lists administrators', async () => {
    const { User, bob, doc, backend } = drive;
    await rejectsWith(User.find().thatCan('either', doc), 'INVALID_SETUP', /rule\.where\(user => …\) on Doc/);
    expect(namesOf(await User.find().thatCan('anyway', doc))).to.eql(['Ada', 'Bob']);
    for (const holder of [bob, backend]) await holder.addRole('administrator');
    expect(namesOf(await User.find().thatCan('atWork', doc))).to.eql(['Bob']);
  });

  it('counts the parent as a path on which her access rests, under strict mode', async () => {
    const { Doc, ada, doc, root } = drive;
    configureForTest({ strict: true });
    await rejectsWith(Doc.updateOne({ _id: doc._id }, { folder: root._id }).accessibleBy(ada, 'view'), 'FORBIDDEN');
    expect((await Doc.updateOne({ _id: doc._id }, { name: 'New' }).accessibleBy(ada, 'view')).modifiedCount).to.equal(
      1,
    );
  });

  it('follows a refPath to any model that has the action', async () => {
    const { connection, User, ada, bob, doc, plans, backend } = drive;
    const Comment = guarded(
      connection,
      { kind: String, on: { type: ObjectId, refPath: 'kind' } },
      { view: rule.via('on', 'view') },
    );
    const comments = await Comment.insertMany(
      [doc, plans, backend].map(({ _id, constructor: { modelName } }) => ({
        name: modelName,
        kind: modelName,
        on: _id,
      })),
    );
    expect([namesOf(await Comment.find().accessibleBy(ada)), namesOf(await permitted(ada, 'view', comments))]).to.eql([
      ['Doc', 'Folder'],
      ['Doc', 'Folder'],
    ]);
    expect([
      await Comment.countDocuments().accessibleBy(bob),
      namesOf(await User.find().thatCan('view', comments[0])),
    ]).to.eql([0, ['Ada']]);
  });

  it("keeps to the models in a refPath's enum", async () => {
    const { connection, ada, plans } = drive;
    guarded(connection, {}, { view: rule.where(() => expect.fail('Nothing refers to this model.')) });
    const Pin = guarded(
      connection,
      { kind: { type: String, enum: ['Folder'] }, on: { type: ObjectId, refPath: 'kind' } },
      { view: rule.via('on', 'view') },
    );
    await Pin.create({ kind: 'Folder', on: plans._id });
    expect(await Pin.countDocuments().accessibleBy(ada)).to.equal(1);
  });

  it('gives one answer for a parent whose id was imported as text', async () => {
    const { Doc, doc, plans } = drive;
    await Doc.collection.updateOne({ _id: doc._id }, { $set: { folder: plans.id } });
    expect(await answers()).to.eql(NO);
  });

  it('lets a ban reach down from any folder, as the recipe has it', async () => {
    const { connection, ada, bob } = drive;
    await Role.using(connection).define({ banned: {} });
    const fromAbove = rule.allOf(rule.where({ parent: { $ne: null } }), rule.via('parent', 'banned'));
    const rules = {
      banned: rule.anyOf(rule.role('banned', { scopePath: '_id' }), fromAbove),
      enter: rule.not(rule.via('parent', 'banned')),
    };
    const Room: any = connection.model(
      'Room',
      new Schema({ name: String, parent: { type: ObjectId, ref: 'Room' } }).plugin(hasPolicy, policy({ rules })),
    );
    const house = await Room.create({});
    const floor = await Room.create({ name: 'Floor', parent: house._id });
    await Room.create({ name: 'Study', parent: floor._id });
    await bob.addRole('banned', { in: house });
    expect([await allowed(ada, 'enter', Room), await allowed(bob, 'enter', Room)]).to.eql([['Floor', 'Study'], []]);
  });

  it('warns of a block that lacks its path', async () => {
    const declare = () => guarded(drive.connection, {}, { view: rule.not(rule.flaggedBy('block')) });
    expect((await warningsDuring(declare)).join()).to.match(/no "path".*lacks canFlag/);
  });

  it('refuses rules that have no meaning', async () => {
    const { connection, ada, doc } = drive;
    await rejectsWith(can(ada, 'unblocked', doc), 'UNKNOWN_FLAG_TYPE');
    await rejectsWith(
      guarded(connection, { folder: inFolder }, { read: rule.via('folder', 'veiw') })
        .find()
        .accessibleBy(ada, 'read'),
      'INVALID_SETUP',
      /no action "veiw"/,
    );
    throwsSetup(() => guarded(connection, { folder: ObjectId }, { view: rule.via('folder', 'view') }), /needs a ref/);
    throwsSetup(
      () => guarded(connection, { links: [new Schema({ to: inFolder })] }, { view: rule.via('links.to', 'view') }),
      /list of subdocuments/,
    );

    const rules = { view: rule.anyOf(here, rule.not(rule.via('parent', 'hide'))), hide: rule.via('parent', 'view') };
    const Loop = guarded(connection, { kind: String, parent: { type: ObjectId, refPath: 'kind' } }, rules);
    await rejectsWith(Loop.find().accessibleBy(ada, 'hide'), 'INVALID_SETUP', /leads back/);
  });
});
