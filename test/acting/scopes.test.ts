import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { expect } from 'chai';
import { actAs, asSystem, currentActor, events, Flag, migrate, Owner, ref, Role, rule, seed } from 'mongoose-ties';
import { commandsDuring, configureForTest, listenTo, rejectsWith, replicaSet } from '../support';
import {
  type Company,
  hr,
  likeable,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  schemaOf,
  threeNotes,
} from './fixtures';

describe('who a call acts as', () => {
  let company: Company;
  let ada: any, bob: any, Note: any, notes: any[];
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
    Note = company.notes({}, {}, (schema) => likeable(ownable(schema)));
    notes = await threeNotes(Note, company);
  });
  const visible = async () => namesOf(await Note.find());

  it('is the user of the innermost actAs, a guest for null, and nobody under asSystem', async () => {
    expect(currentActor()).to.equal(undefined);
    await actAs(ada, async () => {
      expect(currentActor()).to.equal(ada);
      expect(await visible()).to.eql(['hers', 'public']);
      expect(await actAs(bob, visible)).to.eql(['public', 'secret']);
      expect(await actAs(null, async () => [currentActor(), await visible()])).to.eql([null, ['public']]);
      expect(await asSystem(async () => [currentActor(), (await visible()).length])).to.eql([undefined, 3]);
      expect(currentActor()).to.equal(ada);
    });
    expect(await actAs(ref(company.User, ada.id), visible)).to.eql(['hers', 'public']);
  });

  it('refuses undefined, a user of no model, work that is no function and an unknown option', async () => {
    await rejectsWith(actAs(undefined as any, visible), 'INVALID_SUBJECT', /pass null/);
    await rejectsWith(actAs({ id: ada.id }, visible), 'INVALID_SUBJECT');
    await rejectsWith(actAs(ada, Note.find()), 'INVALID_SETUP', /function/);
    await rejectsWith(asSystem(Note.find()), 'INVALID_SETUP', /function/);
    await rejectsWith(actAs(ada, visible, { limits: () => true } as any), 'INVALID_SETUP', /no option "limits"/);
  });

  it('gives what asSystem has left running the enclosing actor, or none', async () => {
    const leave = () => asSystem(() => ({ later: setTimeout(5).then(async () => [currentActor(), await visible()]) }));
    expect(await (await actAs(ada, leave)).later).to.eql([ada, ['hers', 'public']]);
    configureForTest({ requireActor: true });
    await rejectsWith((await leave()).later, 'NO_ACTOR');
  });

  describe('for something lazy', () => {
    const builders: Record<string, () => any> = {
      query: () => Note.find(),
      aggregation: () => Note.aggregate([{ $match: {} }]),
    };
    for (const [kind, build] of Object.entries(builders)) {
      it(`is the builder of the ${kind}, where it runs with no actor or as the system`, async () => {
        const built = () => actAs(ada, () => ({ lazy: build() }));
        expect(namesOf(await (await built()).lazy)).to.eql(['hers', 'public']);
        const { lazy } = await built();
        expect(namesOf(await asSystem(() => lazy))).to.eql(['hers', 'public']);
        expect(namesOf(await Readable.from((await built()).lazy.cursor()).toArray())).to.eql(['hers', 'public']);
      });

      it(`is both the builder and the runner of the ${kind}`, async () => {
        const { lazy } = await actAs(ada, () => ({ lazy: build() }));
        expect(namesOf(await actAs(bob, () => lazy))).to.eql(['public']);
        const ofSystem = await asSystem(() => ({ lazy: build() }));
        expect(namesOf(await actAs(bob, () => ofSystem.lazy))).to.eql(['public', 'secret']);
      });
    }

    it('is the builder of a clone, a Listing, and the children of a model with no policy', async () => {
      const Board: any = company.connection.model(
        'Board',
        schemaOf({ notes: [{ type: ObjectId, ref: Note.modelName }] }),
      );
      await Board.create({ notes });
      await bob.flagMany(notes, 'bookmark');
      const lazy = await actAs(ada, () => ({
        query: Note.find(),
        listing: bob.flaggedItems('bookmark', Note),
        board: Board.findOne().populate('notes'),
        cursor: Board.find().populate('notes').cursor(),
      }));
      const found = [
        await lazy.query.clone(),
        await lazy.listing,
        (await lazy.board).notes,
        (await lazy.cursor.next()).notes,
      ];
      for (const each of found) expect(namesOf(each)).to.eql(['hers', 'public']);
    });
  });

  it('is the actor in hooks, nobody in listeners, and the system in the functions of a policy', async () => {
    const seen: Record<string, unknown> = {};
    const countingAll = rule.where(async () => {
      seen.policy = [currentActor(), await Note.countDocuments()];
      return { name: 'a' };
    });
    const Memo = company.model({}, { rules: { view: countingAll } }, (schema) =>
      schema.pre('find', async () => void (seen.hook = [currentActor(), await Note.countDocuments()])),
    );
    listenTo('flagged', () => (seen.listener = currentActor()));
    await actAs(ada, () => Promise.all([Memo.find(), once(events, 'flagged'), ada.flag(notes[0], 'like')]));
    expect(seen).to.eql({ policy: [undefined, 3], hook: [ada, 2], listener: undefined });
  });

  describe('under requireActor, with no actor', () => {
    beforeEach(() => configureForTest({ requireActor: true }));

    it('refuses whatever an actor would have had judged, and names the fix', async () => {
      const { User } = company;
      const calls = [
        () => Note.find(),
        () => Note.find().accessibleBy(ada),
        () => Note.find().cursor(),
        () => Note.aggregate([{ $match: {} }]),
        () => User.aggregate([{ $unionWith: Note.collection.name }]),
        () => Note.create({}),
        () => Note.create([{}, {}]),
        () => new Note({ author: ada }).saveAs(ada),
        () => Note.insertMany([{}]),
        () => Note.bulkSave([new Note()]),
        () => Note.bulkWrite([{ deleteMany: { filter: {} } }]),
        () => notes[0].deleteOne(),
        () => Note.watch(),
        () => ada.flag(notes[0], 'favorite'),
        () => Owner.give(ada, notes[0]),
        () => ada.addRole('hr'),
        () => Role.using(company.connection).create({ name: 'New' }),
      ];
      for (const call of calls) await refused(Note, call, 'NO_ACTOR', /enforcePolicies.*actAs.*asSystem/);
    });

    it('lets checks, start-up and models with no policy go on', async () => {
      const { connection, User } = company;
      await Role.using(connection).define({ late: {} });
      await seed({ connection });
      await migrate({ connection });
      await Note.syncIndexes();
      expect(await User.aggregate([{ $count: 'users' }])).to.eql([{ users: 4 }]);
      expect(await User.countDocuments()).to.equal(4);
      expect(await ada.can('view', notes[0])).to.equal(true);
      expect(await Flag.getFlagCount(notes[2], 'like')).to.equal(0);
    });
  });

  describe('her grants', () => {
    let File: any;
    before(async () => {
      File = company.model({}, { rules: { view: hr } });
      await File.create({ name: 'file' });
    });
    const loadsDuring = async (work: () => unknown) =>
      (await commandsDuring(company.connection, work)).filter(({ collection }) => collection === 'ties_grants').length;

    it('are loaded once for five queries and a check', async () => {
      const work = async () => {
        await Promise.all([Note.find(), Note.countDocuments(), File.findOne()]);
        await Note.find().accessibleBy(bob);
        await Note.aggregate([{ $match: {} }]);
        await bob.can('view', notes[0]);
      };
      expect(await loadsDuring(() => actAs(bob, work))).to.equal(1);
    });

    it('are loaded again at once after a change by this process', async () => {
      await actAs(bob, async () => {
        expect(await File.countDocuments()).to.equal(0);
        await asSystem(() => bob.addRole('hr'));
        expect(await File.countDocuments()).to.equal(1);
        await asSystem(() => bob.removeRole('hr'));
        expect(await File.countDocuments()).to.equal(0);
      });
    });

    it('are loaded again a second after a change by another', async () => {
      await bob.addRole('hr');
      await actAs(bob, async () => {
        expect(await File.countDocuments()).to.equal(1);
        await company.connection.collection('ties_grants').deleteMany({ holder_id: bob._id });
        await setTimeout(1010);
        expect(await File.countDocuments()).to.equal(0);
      });
    });

    if (replicaSet) {
      it('are those of a transaction inside it, and not after its abort', async () => {
        await actAs(bob, async () => {
          expect(await File.countDocuments()).to.equal(0);
          const session = await company.connection.startSession();
          session.startTransaction();
          await asSystem(() => bob.addRole('hr', { session }));
          expect(await File.countDocuments({}, { session })).to.equal(1);
          await session.endSession();
          expect(await File.countDocuments()).to.equal(0);
        });
      });
    }
  });
});

describe('a limit', () => {
  let company: Company, Note: any;

  before(async () => {
    company = await openCompany();
    Note = company.notes({ rank: { type: Number, default: 1 } });
    await threeNotes(Note, company);
  });

  it('that refuses "view" leaves only the id of what a write returns', async () => {
    const writing = (write: () => unknown) => actAs(company.ada, write, { limit: (action) => action !== 'view' });
    const updated: any = await writing(() => Note.findOneAndUpdate({ name: 'hers' }, {}, { returnDocument: 'after' }));
    expect(Object.keys(updated?.toJSON() ?? { _id: 1 })).to.eql(['_id']);
    const changed: any = await writing(() => Note.findOneAndUpdate({ name: 'hers' }, { rank: 2 }));
    expect(Object.keys(changed.toJSON())).to.eql(['_id']);
    expect(await writing(() => Note.findOneAndDelete({ rank: 2 }).lean())).to.eql({ _id: changed._id });
  });

  it('that gives a promise is an error', async () => {
    const limit: any = () => Promise.resolve(true);
    await rejectsWith(
      actAs(company.ada, () => Note.find(), { limit }),
      'INVALID_SETUP',
      /promise/,
    );
  });
});
