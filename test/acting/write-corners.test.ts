import { inspect } from 'node:util';
import { expect } from 'chai';
import { mongo, Types } from 'mongoose';
import { actAs, hasPolicy, isOwnable, Owner, policy, ref, rule } from 'mongoose-ties';
import { nextName } from '../policies/fixtures';
import { commandsDuring, configureForTest, failCommand, replicaSet } from '../support';
import {
  anyone,
  author,
  cannotBeJudged,
  type Company,
  hr,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  rowsOf,
  schemaOf,
  threeNotes,
} from './fixtures';

describe("the corners of an actor's writes", () => {
  let company: Company, ada: any, bob: any;

  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
  });

  const asAda = <Result>(work: () => Result) => actAs(ada, work);
  const OWNED = { rules: { create: anyone, view: rule.owner(), update: rule.owner() } };
  const set = (filter: object, update: object) => ({ updateOne: { filter, update } });

  describe('a bulkWrite', () => {
    const belowTen = rule.allOf(author, rule.where({ n: { $lt: 10 } }));
    const unlocked = rule.allOf(author, rule.where({ locked: { $ne: true } }));

    const DEPENDENT: Record<string, () => object[]> = {
      'finds what it has renamed': () => [set({ name: 'hers' }, { name: 'z' }), set({ name: 'z' }, { n: 5 })],
      'updates all after an insert': () => [
        { insertOne: { document: { author: ada._id, n: 1 } } },
        { updateMany: { filter: { author: ada._id }, update: { n: 5 } } },
      ],
      'deletes what it has locked': () => [
        set({ name: 'hers' }, { locked: true }),
        { deleteOne: { filter: { name: 'hers' } } },
      ],
      'deletes the first match twice': () => [{ deleteOne: { filter: {} } }, { deleteOne: { filter: {} } }],
    };

    for (const [name, operations] of Object.entries(DEPENDENT)) {
      it(`is refused if it ${name}, and skips nothing in silence`, async () => {
        const Note = company.notes({ n: Number, locked: Boolean }, { rules: { update: belowTen, delete: unlocked } });
        for (const [at, name] of ['hers', 'public'].entries())
          await Note.create({ name, n: 1, author: [ada, bob][at], isPublic: true });
        await asAda(() => cannotBeJudged(Note, () => Note.bulkWrite(operations())));
      });
    }

    it('may rename several records, insert others and delete a third kind', async () => {
      const Note = company.notes({ n: Number }, { rules: { update: belowTen } });
      await Note.insertMany(['a', 'b', 'c'].map((name) => ({ name, author: ada, n: 1 })));
      await asAda(() =>
        Note.bulkWrite([
          { insertOne: { document: { name: 'd', author: ada._id } } },
          { deleteOne: { filter: { name: 'c' } } },
          set({ name: 'a' }, { name: 'x', n: 2 }),
          set({ name: 'b' }, { name: 'y', n: 2 }),
        ]),
      );
      expect(namesOf(await rowsOf(Note))).to.eql(['d', 'x', 'y']);
    });

    it('does not name all that she owns in each operation', async () => {
      const Note = company.model({ n: Number }, OWNED, ownable);
      await asAda(() => Note.insertMany(Array.from({ length: 50 }, (_, at) => ({ name: String(at) }))));
      const last = await Note.findOne({ name: '49' });
      const sent = await commandsDuring(company.connection, () =>
        asAda(() => Note.bulkWrite([set({ name: '1' }, { n: 1 }), set({ name: '2' }, { n: 1 })])),
      );
      expect(JSON.stringify(sent.find(({ name }) => name === 'update'))).not.to.include(last.id);
      expect(await Note.countDocuments({ n: 1 })).to.equal(2);
    });
  });

  it('a batch does not put a folder inside itself', async () => {
    configureForTest({ strict: true });
    const name = nextName();
    const view = rule.anyOf(author, rule.via('parent', 'view'));
    const schema = schemaOf({ author: { type: ObjectId, ref: 'User' }, parent: { type: ObjectId, ref: name } });
    const rules = { view, create: author, update: author, delete: author };
    const Folder: any = company.connection.model(name, schema.plugin(hasPolicy, policy({ rules })));
    const [a, b] = await Folder.create([{ author: ada }, { author: ada }]);
    const x = new Types.ObjectId();
    await asAda(async () => {
      const swap = [set({ _id: a._id }, { parent: b._id }), set({ _id: b._id }, { parent: a._id })];
      await refused(Folder, () => Folder.bulkWrite(swap), 'INVALID_INPUT');
      const drafts = [{ parent: x }, { _id: x, parent: x }].map((draft) => ({ ...draft, author: ada }));
      await refused(Folder, () => Folder.insertMany(drafts), 'INVALID_INPUT');
    });
  });

  it('a lean insert under the text of a stored id does not make that document hers', async () => {
    const Note = company.model({}, OWNED, ownable);
    const his = await actAs(bob, () => Note.create({}));
    await asAda(() => refused(Note, () => Note.insertMany([{ _id: his.id }], { lean: true }), 'INVALID_INPUT'));
    expect(await bob.owns(his)).to.equal(true);
  });

  it('the error of a batch holds no hidden value', async () => {
    const Note = company.notes({ token: { type: String, default: 'a secret' } }, { fields: { token: { view: hr } } });
    const [{ _id }] = await threeNotes(Note, company);
    const draft = () => ({ _id, author: ada._id });
    const writes = [
      () => Note.insertMany([draft()]),
      () => Note.bulkWrite([{ insertOne: { document: draft() } }]),
      () => Note.bulkSave([new Note(draft())]),
    ];
    for (const write of writes) {
      const error: any = await asAda(write).catch((failure) => failure);
      expect(error.code).to.equal(11000);
      expect(JSON.stringify(error) + inspect(error, { depth: 8 })).not.to.include('a secret');
    }
  });

  it('create() judges a draft again that the hook of an earlier one has changed', async () => {
    let second: any;
    const Note = company.notes({}, {}, (schema) => schema.post('save', () => second.set({ author: bob })));
    second = new Note({ name: 'second', author: ada });
    const error: any = await asAda(() =>
      Note.create([{ name: 'first', author: ada }, second], { ordered: true }),
    ).catch((failure) => failure);
    expect([error.code, namesOf(await rowsOf(Note))]).to.eql(['FORBIDDEN', ['first']]);
    second = { set: () => undefined };
    const stored = await Note.findOne();
    await asAda(() => cannotBeJudged(Note, () => Note.create([{ author: ada }, stored])));
  });

  it('a document is masked also if its post hook fails', async () => {
    const fail = (schema: any) => schema.post('save', () => Promise.reject(new Error('no mail')));
    const Note = company.notes(
      { token: { type: String, default: 'a secret' } },
      { fields: { token: { view: hr } } },
      fail,
    );
    const note = new Note({ author: ada });
    await asAda(() => note.save()).catch(() => undefined);
    expect([note.isNew, note.token]).to.eql([false, undefined]);
  });

  it('a hint chooses the record that is judged and written', async () => {
    const update = rule.allOf(author, rule.where({ n: { $lt: 10 } }));
    const Note = company.notes({ n: Number }, { rules: { update } }, (schema) => schema.index({ name: -1 }));
    await Note.createIndexes();
    await Note.insertMany(['a', 'c'].map((name) => ({ name, author: ada, n: 1 })));
    await asAda(() => Note.updateOne({}, { n: 2 }, { hint: { name: -1 } }));
    expect(namesOf(await Note.find({ n: 2 }))).to.eql(['c']);
  });

  it('two updateMany that are each allowed do not together break the rule', async () => {
    const update = rule.where({ $or: [{ a: 1 }, { b: 1 }] });
    const Note = company.model({ a: Number, b: Number }, { rules: { view: anyone, update } });
    for (let round = 0; round < 10; round++) {
      await Note.deleteMany();
      await Note.insertMany([1, 2].map(() => ({ a: 1, b: 1 })));
      await asAda(() => Promise.allSettled([Note.updateMany({}, { a: 0 }), Note.updateMany({}, { b: 0 })]));
      expect((await rowsOf(Note)).map(({ a, b }) => a + b)).to.eql([1, 1]);
    }
  });

  it('$pull with $in works on a list that the rule reads', async () => {
    const update = rule.author('editors');
    const Note = company.model({ editors: [{ type: ObjectId, ref: 'User' }] }, { rules: { view: anyone, update } });
    await Note.create({ editors: [ada, bob] });
    await asAda(async () => {
      await refused(Note, () => Note.updateOne({}, { $pull: { editors: { $in: [ada.id] } } }));
      await Note.updateOne({}, { $pull: { editors: { $in: [bob.id] } } });
    });
    expect((await rowsOf(Note))[0].editors).to.eql([ada._id]);
  });

  describe('where each discriminator has a policy of its own', () => {
    let Base: any, Strict: any, Lax: any, his: any;

    beforeEach(async () => {
      Base = company.connection.model(nextName(), schemaOf({}).plugin(isOwnable));
      const child = (each: any) =>
        Base.discriminator(
          nextName(),
          schemaOf({}).plugin(hasPolicy, policy({ rules: { create: each, view: each, update: each, transfer: each } })),
        );
      [Strict, Lax] = [child(rule.owner()), child(rule.role('authenticated'))];
      his = await Strict.createOwnedBy(bob, { name: 'his' });
    });

    it("a sibling's name does not lend its policy", async () => {
      const posing = () => Lax.hydrate({ _id: his._id }).set({ name: 'hers' });
      await asAda(async () => {
        await refused(Base, () => Owner.give(ada, ref(Lax, his._id)));
        await refused(Base, () => posing().save());
        await refused(Base, () => Lax.bulkSave([posing()]));
        await refused(Base, () => Base.insertMany([{ __t: [Strict.modelName] }], { lean: true }), 'INVALID_INPUT');
      });
      expect(await bob.owns(his)).to.equal(true);
    });

    it('a thing that is named by its base is judged by its own policy', async () => {
      await actAs(bob, () => Owner.transfer(bob, ada, ref(Base, his._id)));
      expect(await ada.owns(his)).to.equal(true);
    });
  });

  if (!replicaSet) return;

  it('what is stored despite an error of the write concern is hers', async () => {
    const Note = company.model({}, OWNED, ownable);
    await Note.init();
    const failure = {
      failCommands: ['insert'],
      namespace: Note.collection.collection.namespace,
      writeConcernError: { code: 64, errmsg: 'waiting for replication timed out' },
    };
    for (const write of [() => Note.create({}), () => Note.insertMany([{}, {}])]) {
      const error = await failCommand(company.connection, failure, () => asAda(write).catch((each) => each));
      expect(error).to.be.instanceOf(mongo.MongoServerError);
    }
    expect(await asAda(() => Note.countDocuments())).to.equal(3);
  });

  for (const [name, save] of Object.entries<(Note: any, note: any, session: any) => unknown>({
    save: (_, note, session) => note.save({ session }),
    bulkSave: (Note, note, session) => Note.bulkSave([note], { session }),
  })) {
    it(`a transaction that is tried again keeps a field that she may write and not view, in ${name}`, async () => {
      const Note = company.notes({ pin: Number }, { fields: { pin: { view: hr } } });
      await Note.init();
      const note = new Note({ author: ada, pin: 1 });
      const savedAtSecondTry = async (): Promise<number> => {
        let tries = 0;
        await asAda(() =>
          company.connection.transaction(async (session) => {
            await save(Note, note, session);
            if (++tries === 1) throw new mongo.MongoServerError({ errorLabels: ['TransientTransactionError'] });
          }),
        );
        expect([tries, note.pin]).to.eql([2, undefined]);
        return (await rowsOf(Note))[0].pin;
      };
      expect(await savedAtSecondTry()).to.equal(1);
      note.pin = 2;
      expect(await savedAtSecondTry()).to.equal(2);
    });
  }
});
