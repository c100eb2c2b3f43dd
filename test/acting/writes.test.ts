import { expect } from 'chai';
import { actAs, asSystem, hasPolicy, Owner, rule, standardAuthorPolicy } from 'mongoose-ties';
import { configureForTest, replicaSet } from '../support';
import {
  anyone,
  author,
  AUTHOR,
  cannotBeJudged,
  type Company,
  hr,
  likeable,
  mirrored,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  rowsOf,
  schemaOf,
  threeNotes,
} from './fixtures';

describe("an actor's updates and deletes", () => {
  let company: Company;
  let ada: any, bob: any;
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
  });
  const asAda = (work: () => unknown) => actAs(ada, work);

  const WRITES: Record<string, (Note: any, filter: object) => unknown> = {
    updateOne: (Note, filter) => Note.updateOne(filter, { name: 'new' }),
    updateMany: (Note, filter) => Note.updateMany(filter, { name: 'new' }),
    findOneAndUpdate: (Note, filter) => Note.findOneAndUpdate(filter, { name: 'new' }),
    replaceOne: (Note, filter) => Note.replaceOne(filter, { name: 'new', author: ada._id }),
    findOneAndReplace: (Note, filter) => Note.findOneAndReplace(filter, { name: 'new', author: ada._id }),
    deleteOne: (Note, filter) => Note.deleteOne(filter),
    deleteMany: (Note, filter) => Note.deleteMany(filter),
    findOneAndDelete: (Note, filter) => Note.findOneAndDelete(filter),
    'without middleware': (Note, filter) => Note.deleteMany(filter, { middleware: false }),
    "a document's updateOne": async (Note, filter) =>
      (await asSystem(() => Note.findOne(filter))).updateOne({ name: 'new' }),
    "a document's deleteOne": async (Note, filter) => (await asSystem(() => Note.findOne(filter))).deleteOne(),
    'an update in bulkWrite': (Note, filter) => Note.bulkWrite([{ updateMany: { filter, update: { name: 'new' } } }]),
    'a replacement in bulkWrite': (Note, filter) =>
      Note.bulkWrite([{ replaceOne: { filter, replacement: { name: 'new', author: ada._id } } }]),
    'a delete in bulkWrite': (Note, filter) => Note.bulkWrite([{ deleteOne: { filter } }]),
  };
  for (const [way, write] of Object.entries(WRITES)) {
    it(`change hers, refuse one that she may only view, and miss a hidden one: ${way}`, async () => {
      const Note = company.notes({}, {}, (schema) => likeable(mirrored(schema)));
      await threeNotes(Note, company);
      await refused(Note, () => asAda(() => write(Note, { name: 'public' })));
      await refused(Note, () => actAs(null, () => write(Note, { name: 'public' })), 'UNAUTHENTICATED');
      await asAda(() => write(Note, { name: 'secret' }));
      await asAda(() => write(Note, { name: 'hers' }));
      expect(namesOf(await rowsOf(Note))).to.eql([
        ...(/delete|middleware/i.test(way) ? [] : ['new']),
        'public',
        'secret',
      ]);
    });
  }

  it('are refused as a whole, unless accessibleBy is asked to skip', async () => {
    const Note = company.notes();
    await threeNotes(Note, company);
    await asAda(async () => {
      await refused(Note, () => Note.updateMany({}, { name: 'new' }));
      await refused(Note, () =>
        Note.bulkWrite([{ deleteOne: { filter: { name: 'hers' } } }, { deleteOne: { filter: { name: 'public' } } }]),
      );
      await refused(Note, () => Note.updateMany({}, { name: 'new' }).accessibleBy(ada, 'view'));
      await refused(Note, () => Note.updateMany({}, { name: 'new' }).accessibleBy(bob, 'update'));
      await Note.updateMany({}, { name: 'new' }).accessibleBy(ada, 'update');
    });
    expect(namesOf(await rowsOf(Note))).to.eql(['new', 'public', 'secret']);
  });

  it('go by the action that her own accessibleBy names, which may end the state that it needs', async () => {
    const Note = company.notes({ status: String }, { rules: { publish: rule.where({ status: 'draft' }) } });
    await threeNotes(Note, company, { status: 'draft' });
    const { modifiedCount } = await actAs(ada, () =>
      Note.updateOne({ name: 'public' }, { status: 'live' }).accessibleBy(ada, 'publish'),
    );
    expect(modifiedCount).to.equal(1);
  });

  it('heed field rules, also for a value that a hook puts somewhere else', async () => {
    const Note = company.notes({ pay: Number, coded: String }, { fields: { pay: { update: hr } } }, (schema) => {
      const encode = (update: any) => {
        if (update.pay === undefined) return;
        update.coded = String(update.pay);
        delete update.pay;
      };
      schema.pre('updateOne', function (this: any) {
        encode(this.getUpdate());
      });
    });
    const [hers] = await threeNotes(Note, company);
    const writes = [
      () => hers.updateOne({ pay: 9 }),
      () => Note.updateMany({ name: 'hers' }, { $inc: { pay: 1 } }),
      () => Note.bulkWrite([{ updateOne: { filter: { name: 'hers' }, update: { pay: 9 } } }]),
    ];
    for (const write of writes) expect(await refused(Note, () => asAda(write))).to.eql(['pay']);
  });

  it('clean up the ties of the record that a bulkWrite has really deleted', async () => {
    const Note = company.notes({}, {}, ownable);
    const [, hers] = await Note.create([{ author: bob }, { author: ada }], { ordered: true });
    await Owner.give(ada, hers);
    await asAda(() => Note.bulkWrite([{ deleteOne: { filter: {} } }]));
    expect([await Note.countDocuments(), await Owner.history(hers)]).to.eql([1, []]);
  });

  it('are refused where they cannot be judged', async () => {
    const Note = company.notes();
    const [hers] = await threeNotes(Note, company);
    const Kept = company.model({}, { rules: { view: anyone } });
    const fresh = new Note({ author: ada });
    await asAda(async () => {
      await cannotBeJudged(Note, () => Note.updateOne({ name: 'none' }, { author: ada }, { upsert: true }));
      await cannotBeJudged(Note, () =>
        Note.bulkWrite([{ updateOne: { filter: {}, update: { name: 'x' }, upsert: true } }]),
      );
      await cannotBeJudged(Note, () =>
        Note.bulkWrite([{ insertOne: { document: fresh } }, { deleteOne: { filter: { _id: fresh._id } } }]),
      );
      await cannotBeJudged(Note, () =>
        company.connection.bulkWrite([{ model: Note, name: 'deleteOne', filter: { _id: hers._id } }] as any),
      );
      await cannotBeJudged(Note, () => company.connection.dropCollection(Note.collection.name));
      await cannotBeJudged(Kept, () => Kept.deleteMany({}));
    });
  });

  describe('of a path that the rule reads', () => {
    let Item: any;
    beforeEach(async () => {
      const update = rule.where({ stock: { $gte: 0 }, tags: 'open' });
      Item = company.model({ stock: Number, tags: [String] }, { rules: { view: anyone, update } });
      await Item.create(['a', 'b'].map((name) => ({ name, stock: 1, tags: ['open', 'old'] })));
    });

    it('have their result judged', async () => {
      await asAda(async () => {
        expect(await refused(Item, () => Item.updateOne({}, { $inc: { stock: -2 } }))).to.eql(['stock']);
        expect(await refused(Item, () => Item.updateOne({}, { $pull: { tags: 'open' } }))).to.eql(['tags']);
        await refused(Item, () => Item.replaceOne({}, { stock: 1 }));
        await refused(Item, () => Item.updateMany({}, { stock: -1 }));
        await refused(Item, () => Item.bulkWrite([{ updateMany: { filter: {}, update: { $unset: { tags: 1 } } } }]));
        await Item.updateMany({}, { stock: 5 });
        await Item.updateOne({ name: 'a' }, { $inc: { stock: -5 }, $pull: { tags: 'old' } });
        expect(await Item.findOneAndUpdate({ name: 'none' }, { stock: -1 })).to.equal(null);
      });
      expect((await rowsOf(Item)).map(({ stock, tags }) => [stock, tags])).to.eql([
        [0, ['open']],
        [5, ['open', 'old']],
      ]);
    });

    it('take only a constant for many records, and only what can be worked out for one', async () => {
      await asAda(async () => {
        await cannotBeJudged(Item, () => Item.updateMany({}, { $inc: { stock: 1 } }));
        await cannotBeJudged(Item, () => Item.updateOne({}, { $mul: { stock: -1 } }));
        await cannotBeJudged(Item, () => Item.updateOne({ tags: 'open' }, { 'tags.$': 'shut' }));
        await cannotBeJudged(Item, () => Item.updateOne({}, [{ $set: { stock: -1 } }], { updatePipeline: true }));
        const twice = { updateOne: { filter: { name: 'a' }, update: { $inc: { stock: -1 } } } };
        await cannotBeJudged(Item, () => Item.bulkWrite([twice, structuredClone(twice)]));
      });
    });

    it('never break the rule in a race, and lose no write', async () => {
      await Item.updateOne({ name: 'a' }, { stock: 10 });
      const take = () =>
        asAda(() => Item.updateOne({ name: 'a' }, { $inc: { stock: -1 } })).then(
          ({ modifiedCount }: any) => modifiedCount,
          ({ code }: any) => code,
        );
      const outcomes = await Promise.all(Array.from({ length: 15 }, take));
      expect(outcomes.sort()).to.eql([...Array(10).fill(1), ...Array(5).fill('FORBIDDEN')]);
      await Promise.all(
        Array.from({ length: 8 }, (_, index) =>
          asAda(() => Item.updateOne({ name: 'b' }, { $push: { tags: `t${index}` } })),
        ),
      );
      expect((await rowsOf(Item)).map(({ stock, tags }) => [stock, tags.length])).to.eql([
        [0, 2],
        [1, 10],
      ]);
    });

    if (replicaSet) {
      it('see what their transaction has written', async () => {
        const twice = async (session: any) => {
          for (let count = 0; count < 2; count++)
            await Item.updateOne({ name: 'a' }, { $inc: { stock: -1 } }, { session });
        };
        await refused(Item, () => asAda(() => company.connection.transaction(twice)));
      });
    }
  });

  describe('that move a record', () => {
    let Folder: any, herFolder: any, herOther: any, hisFolder: any;
    const shared = rule.permission('write', { scopePath: '_id' });
    const inFolder = rule.via('folder', 'update');
    before(async () => {
      Folder = company.notes();
      [herFolder, herOther, hisFolder] = await Folder.create([ada, ada, bob].map((user) => ({ author: user })));
    });

    /** Ada may edit both documents, but `his` only by a share. */
    async function documents(more: object, folder: object = { type: ObjectId, ref: Folder.modelName }) {
      const edit = rule.anyOf(shared, inFolder);
      const Doc = company.model({ folder }, { rules: { view: edit, update: edit, create: inFolder, ...more } });
      const [hers, his] = await Doc.create([
        { name: 'hers', folder: herFolder },
        { name: 'his', folder: hisFolder },
      ]);
      await ada.addRole('writer', { in: hers });
      await ada.addRole('writer', { in: his });
      return Doc;
    }

    const MOVES: Record<string, (Doc: any, name: string, folder: any) => unknown> = {
      save: async (Doc, name, folder) => (await Doc.findOne({ name })).set({ folder }).save(),
      saveAs: async (Doc, name, folder) => (await Doc.findOne({ name })).set({ folder }).saveAs(ada, { after: null }),
      bulkSave: async (Doc, name, folder) => Doc.bulkSave([(await Doc.findOne({ name })).set({ folder })]),
      updateOne: (Doc, name, folder) => Doc.updateOne({ name }, { folder }),
      updateMany: (Doc, name, folder) => Doc.updateMany({ name }, { folder }),
      accessibleBy: (Doc, name, folder) =>
        Doc.updateOne({ name }, { folder }).accessibleBy(ada, 'update', { reassign: true }),
      replaceOne: (Doc, name, folder) => Doc.replaceOne({ name }, { name, folder: folder?._id }),
      bulkWrite: (Doc, name, folder) =>
        Doc.bulkWrite([{ updateOne: { filter: { name }, update: { folder: folder?._id ?? null } } }]),
    };
    for (const [way, move] of Object.entries(MOVES)) {
      it(`need "move" where it is and "create" where it goes: ${way}`, async () => {
        const Doc = await documents({ move: inFolder });
        await asAda(async () => {
          expect(await refused(Doc, () => move(Doc, 'his', herFolder))).to.eql(['folder']);
          expect(await refused(Doc, () => move(Doc, 'hers', hisFolder))).to.eql(['folder']);
          expect(await refused(Doc, () => move(Doc, 'hers', null))).to.eql(['folder']);
          await move(Doc, 'his', hisFolder);
          await move(Doc, 'hers', herOther);
        });
        expect((await rowsOf(Doc)).map(({ folder }) => folder)).to.eql([herOther._id, hisFolder._id]);
      });
    }

    it('need "delete" if the policy has no "move", and are refused if it has neither', async () => {
      const [WithDelete, Without] = [await documents({ delete: inFolder }), await documents({})];
      await asAda(async () => {
        await refused(WithDelete, () => WithDelete.updateMany({}, { folder: herOther }));
        expect((await WithDelete.updateMany({ name: 'hers' }, { folder: herOther })).modifiedCount).to.equal(1);
        await cannotBeJudged(Without, () => Without.updateOne({ name: 'hers' }, { folder: herOther }));
      });
    });

    it('need the action that saveAs names beside after: create', async () => {
      const Doc = await documents({ share: inFolder });
      const hers = (await Doc.findOne({ name: 'hers' })).set({ folder: herOther });
      await asAda(() => hers.saveAs(ada, { action: 'share', after: 'create' }));
      expect((await rowsOf(Doc))[0].folder).to.eql(herOther._id);
    });

    it('have each new parent of a list judged alone', async () => {
      const Doc = await documents({ move: inFolder }, [{ type: ObjectId, ref: Folder.modelName }]);
      await asAda(async () => {
        await refused(Doc, () => Doc.updateOne({ name: 'hers' }, { $push: { folder: hisFolder } }));
        expect((await Doc.updateOne({ name: 'hers' }, { $push: { folder: herOther } })).modifiedCount).to.equal(1);
      });
    });

    it('count the place of a field rule, so that she cannot move a record to where she sees more', async () => {
      const fields = { pay: { view: rule.role('writer', { scopePath: 'team' }) } };
      const Staff = company.model(
        { pay: Number, team: { type: ObjectId, ref: 'Team' } },
        { rules: { view: anyone, update: anyone, create: anyone, move: hr }, fields },
      );
      await Staff.create({ team: company.blue });
      await refused(Staff, () => asAda(() => Staff.updateOne({}, { team: company.red })));
    });

    it('cannot put a folder into itself, under strict mode', async () => {
      configureForTest({ strict: true });
      const edit = rule.anyOf(author, rule.via('parent', 'update'));
      const schema = schemaOf({ ...AUTHOR, parent: { type: ObjectId, ref: 'Tree' } });
      const Tree = company.connection.model(
        'Tree',
        schema.plugin(hasPolicy, standardAuthorPolicy({ authorPath: 'author', rules: { update: edit, create: edit } })),
      );
      const top = await Tree.create({ author: ada });
      const child = await Tree.create({ author: ada, parent: top });
      await refused(
        Tree,
        () => asAda(() => Tree.updateOne({ _id: top._id }, { parent: child })),
        'INVALID_INPUT',
        /inside it/,
      );
    });
  });
});
