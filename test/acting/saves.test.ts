import { expect } from 'chai';
import { actAs, asSystem, Owner, rule } from 'mongoose-ties';
import { commandsDuring, failCommand, rejectsWith, replicaSet } from '../support';
import {
  anyone,
  author,
  cannotBeJudged,
  type Company,
  hr,
  mirrored,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  rowsOf,
  signedIn,
  threeNotes,
} from './fixtures';

const INSERTS: Record<string, (Model: any, rows: object[], options?: any) => Promise<unknown>> = {
  create: (Model, rows, options) => Model.create(rows, options),
  'ordered create': (Model, rows, options) => Model.create(rows, { ...options, ordered: true }),
  insertMany: (Model, rows, options) => Model.insertMany(rows, options),
  'lean insertMany': (Model, rows, options) => Model.insertMany(rows, { ...options, lean: true }),
  bulkSave: (Model, rows, options) =>
    Model.bulkSave(
      rows.map((row) => new Model(row)),
      options,
    ),
  bulkWrite: (Model, rows, options) =>
    Model.bulkWrite(
      rows.map((document) => ({ insertOne: { document } })),
      options,
    ),
};

describe("an actor's saves", () => {
  let company: Company;
  let ada: any, bob: any;
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
  });
  const asAda = (work: () => unknown) => actAs(ada, work);
  const readsDuring = async (work: () => unknown) =>
    (await commandsDuring(company.connection, () => asAda(work))).filter(({ name }) =>
      ['find', 'aggregate'].includes(name),
    ).length;

  it('are judged as by saveAs, after the hooks', async () => {
    const Note = company.notes({ pay: Number }, { fields: { pay: { update: hr } } }, (schema) =>
      schema.pre('save', function (this: any) {
        if (this.name === 'gift') this.author = bob;
      }),
    );
    const [hers, open] = await threeNotes(Note, company);
    await asAda(async () => {
      expect(await refused(Note, () => Note.create({ author: bob }))).to.eql(['author']);
      await refused(Note, () => Note.insertOne({ name: 'gift', author: ada }));
      await refused(Note, () => new Note({ author: bob }).save({ middleware: false }));
      await refused(Note, () => open.set('name', 'new').save());
      expect(await refused(Note, () => hers.set('pay', 1).save())).to.eql(['pay']);
      const made = await new Note({ author: ada }).save();
      expect(await made.set('name', 'new').save()).to.equal(made);
    });
    expect(namesOf(await rowsOf(Note))).to.eql(['hers', 'new', 'public', 'secret']);
  });

  it('take the action of her own saveAs, but not "view", and not the rights of another user', async () => {
    const Note = company.notes({}, { rules: { review: signedIn } });
    const [, open] = await threeNotes(Note, company);
    open.name = 'new';
    await asAda(async () => {
      await refused(Note, () => open.saveAs(ada, { action: 'view' }));
      await refused(Note, () => open.saveAs(bob));
      await refused(Note, () => open.saveAs(company.root, { action: 'review' }));
      await open.saveAs(ada, { action: 'review' });
    });
    expect(namesOf(await rowsOf(Note))).to.include('new');
  });

  it('give her the document back even if she may not view it', async () => {
    const Report = company.model({}, { rules: { create: anyone, view: hr } });
    expect((await actAs(null, () => Report.create({ name: 'spam' }))).name).to.equal('spam');
  });

  it('judge her own document as it is stored', async () => {
    const rules = { update: rule.where((user: any) => ({ name: user.isBoss ? { $ne: 'x' } : 'nobody' })) };
    const Person = company.model({ isBoss: Boolean }, { rules });
    const me = (await Person.create({ name: 'Me' })).set('isBoss', true);
    await refused(Person, () => actAs(me, () => me.save()));
    await refused(Person, () => actAs(me, () => Person.bulkSave([me])));
  });

  for (const [way, insert] of Object.entries(INSERTS)) {
    describe(`of a batch, by ${way}`, () => {
      let Post: any, folders: any[];
      const rows = (count: number, more: object = {}) =>
        Array.from({ length: count }, (_, at) => ({ folder: folders[at % 2]._id, ...more }));
      before(async () => {
        const Folder = company.notes();
        folders = await Folder.create([ada, ada, bob].map((user) => ({ author: user })));
        const fields = {
          folder: { type: ObjectId, ref: Folder.modelName },
          pay: { type: Number, default: 1 },
          token: String,
        };
        const rules = { create: rule.via('folder', 'update'), view: rule.owner() };
        Post = company.model(
          fields,
          { rules, fields: { pay: { update: hr }, token: { update: rule.via('folder', 'update') } } },
          mirrored,
        );
        await Post.createCollection();
      });

      it('are refused whole', async () => {
        await refused(Post, () => asAda(() => insert(Post, [...rows(2), { folder: folders[2]._id }])));
        expect(await refused(Post, () => asAda(() => insert(Post, [...rows(2), ...rows(1, { pay: 9 })])))).to.eql([
          'pay',
        ]);
        const { _id } = new Post();
        await refused(Post, () => asAda(() => insert(Post, [{ _id, folder: folders[2]._id }, ...rows(1, { _id })])));
      });

      it('are judged in as many queries for 20 as for 2, and become hers', async () => {
        const sent = (count: number) => readsDuring(() => insert(Post, rows(count, { token: 't' })));
        await sent(2);
        expect(await sent(20)).to.equal(await sent(2));
        expect(await actAs(ada, () => Post.countDocuments())).to.equal(24);
        expect(await Post.countDocuments({ owner_id: ada._id })).to.equal(24);
      });

      it('do not make her the owner of a record whose id she has named', async () => {
        const his = await Post.createOwnedBy(bob, {});
        const { _id } = new Post();
        await rejectsWith(
          asAda(() => insert(Post, [...rows(1, { _id }), ...rows(1, { _id: his._id })])),
          11000,
        );
        expect([await Owner.check(bob, his), await Owner.check(ada, await Post.findById(_id))]).to.eql([true, true]);
      });

      if (replicaSet) {
        it('leave nothing when their transaction is aborted', async () => {
          const owned = await ada.possessions().countDocuments();
          const work = async (session: any) => {
            await insert(Post, rows(2), { session, ordered: true });
            await insert(Post, rows(2, { pay: 9 }), { session, ordered: true });
          };
          await refused(Post, () => asAda(() => company.connection.transaction(work)));
          expect(await ada.possessions().countDocuments()).to.equal(owned);
        });
      }
    });
  }

  it('count a protected value that a hook of a batch puts somewhere else', async () => {
    const encode = (record: any) => Object.assign(record, { coded: String(record.pay), pay: undefined });
    const withHook = (add: (schema: any) => void) =>
      company.notes({ pay: Number, coded: String }, { fields: { pay: { update: hr } } }, add);
    const [OnValidate, OnSave, OnInsert] = [
      withHook((schema) =>
        schema.pre('validate', function (this: any) {
          encode(this);
        }),
      ),
      withHook((schema) =>
        schema.pre('save', function (this: any) {
          encode(this);
        }),
      ),
      withHook((schema) =>
        schema.pre(
          'insertMany',
          async (first: any, second: any) => void (typeof first === 'function' ? second : first).forEach(encode),
        ),
      ),
    ];
    const cases = [
      [OnValidate, 'insertMany'],
      [OnValidate, 'bulkWrite'],
      [OnSave, 'create'],
      [OnSave, 'bulkSave'],
      [OnInsert, 'insertMany'],
    ];
    for (const [Model, way] of cases) {
      const rows = [1, 2].map((pay) => ({ author: ada._id, pay }));
      expect(await refused(Model, () => asAda(() => INSERTS[way]!(Model, rows))), way).to.eql(['pay']);
    }
  });

  it("keep Mongoose's own outcomes for an invalid document among several", async () => {
    const Note = company.notes({ name: { type: String, required: true } });
    const list = () => ['a', undefined, 'b'].map((name) => ({ name, author: ada }));
    const outcomes = await actAs(ada, () => Note.create(list(), { aggregateErrors: true }));
    expect(outcomes.map(({ name }: any) => name)).to.eql(['a', 'ValidationError', 'b']);
    await Note.deleteMany({});
    expect(await asAda(() => Note.create(list(), { ordered: true })).catch(({ name }) => name)).to.equal(
      'ValidationError',
    );
    expect(namesOf(await rowsOf(Note))).to.eql(['a']);
  });

  describe('of edits, by bulkSave', () => {
    let Note: any;
    const edited = async (count: number, changes: object) =>
      (await Note.find({ author: ada }).limit(count)).map((note: any) => note.set(changes));
    before(async () => {
      const fields = { pay: { update: hr }, 'part.code': { view: hr }, isLocked: { update: hr } };
      Note = company.notes(
        { pay: Number, part: { code: String, size: Number }, isLocked: { type: Boolean, default: false } },
        { fields },
      );
      await Note.collection.insertMany(Array.from({ length: 20 }, () => ({ author: ada._id, part: { code: 'x' } })));
      await Note.create({ name: 'his', author: bob });
    });

    it('are refused whole for one record, field, result or erased value', async () => {
      const withOne = async (last: any) => Note.bulkSave([...(await edited(2, { name: 'new' })), last]);
      const lastOfHers = () => asSystem(() => Note.findOne({ author: ada }).skip(5));
      await asAda(async () => {
        await refused(Note, async () =>
          withOne((await asSystem(() => Note.findOne({ name: 'his' }))).set('name', 'x')),
        );
        expect(await refused(Note, async () => withOne((await lastOfHers()).set('pay', 1)))).to.eql(['pay']);
        expect(await refused(Note, async () => withOne((await lastOfHers()).set('author', bob)))).to.eql(['author']);
        expect(await refused(Note, async () => withOne((await lastOfHers()).set('part', { size: 1 })))).to.eql([
          'part.code',
        ]);
        await cannotBeJudged(Note, async () => withOne((await edited(1, { name: 'again' }))[0]));
      });
    });

    it('are judged in as many queries for 20 as for 2', async () => {
      const sent = (count: number) =>
        readsDuring(async () => Note.bulkSave(await edited(count, { name: `n${count}`, isPublic: count > 2 })));
      expect(await sent(2)).to.equal(await sent(20));
      expect(await Note.countDocuments({ name: 'n20', 'part.code': 'x' })).to.equal(20);
    });

    it('do not write a record that has left her hands since it was judged', async () => {
      const [note] = await edited(1, { name: 'late' });
      const slowly = { failCommands: ['update'], blockConnection: true, blockTimeMS: 400 };
      const outcome = await failCommand(company.connection, slowly, async () => {
        const client = company.connection.getClient();
        const handOver = ({ commandName }: any) => {
          if (commandName !== 'update') return;
          client.off('commandStarted', handOver);
          void Note.collection.findOneAndUpdate({ _id: note._id }, { $set: { author: bob._id } });
        };
        client.on('commandStarted', handOver);
        return asAda(() => Note.bulkSave([note])).catch(({ name }) => name);
      });
      expect([outcome, await Note.countDocuments({ name: 'late' })]).to.eql(['MongooseBulkSaveIncompleteError', 0]);
    });
  });

  describe('of a new isOwnable document', () => {
    let Post: any;
    let seenByHook: unknown;
    before(() => {
      const rules = { create: anyone, view: rule.owner({ groups: true }) };
      Post = company.model(
        { key: String },
        { rules, fields: { key: { view: rule.owner({ groups: true }) } } },
        (schema) =>
          ownable(schema).post(
            'save',
            async (post: any) => void (seenByHook = await post.constructor.countDocuments({ _id: post._id })),
          ),
      );
    });

    it('make it hers, by her, before the hooks that follow', async () => {
      const post = await actAs(ada, () => Post.create({ key: 'k' }));
      const [record] = await Owner.history(post);
      expect([record!.owner_id, record!.by_id, seenByHook, post.key]).to.eql([ada._id, ada._id, 1, 'k']);
      expect(await Owner.history(await actAs(null, () => Post.create({})))).to.eql([]);
    });

    it('give it to a group of hers that createOwnedBy or saveAs names, and to nobody else', async () => {
      const { red, blue } = company;
      await asAda(async () => {
        for (const post of [
          await Post.createOwnedBy(red, { key: 'k' }, { by: bob }),
          await new Post({ key: 'k' }).saveAs(ada, { owner: red }),
        ])
          expect([post.key, ...(await post.ownerships()).map(({ owner_id, by_id }: any) => [owner_id, by_id])]).to.eql([
            'k',
            [red._id, ada._id],
          ]);
        for (const other of [blue, bob]) {
          await refused(Post, () => Post.createOwnedBy(other, {}));
          await refused(Post, () => new Post().saveAs(ada, { owner: other }));
        }
      });
    });

    it('leave no document if its ownership cannot be written', async () => {
      const failure = { failCommands: ['findAndModify'], errorCode: 2 };
      await failCommand(company.connection, failure, () => refused(Post, () => asAda(() => Post.create({})), 2 as any));
    });

    it('are refused if the server would not say whether it was stored', async () => {
      await cannotBeJudged(Post, () => asAda(() => Post.insertMany([{}], { writeConcern: { w: 0 } })));
    });
  });

  it('let a hook set a protected field only under asSystem', async () => {
    const Note = company.notes(
      { views: Number },
      { rules: { view: author }, fields: { views: { update: hr } } },
      (schema) => schema.post('save', (note: any) => asSystem(() => note.updateOne({ views: 1 }))),
    );
    await asAda(() => Note.create({ author: ada }));
    expect((await rowsOf(Note))[0].views).to.equal(1);
  });
});
