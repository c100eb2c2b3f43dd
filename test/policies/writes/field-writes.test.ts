import { expect } from 'chai';
import { Schema } from 'mongoose';
import { hasPolicy, isOwnable, permittedFields, policy, redact, rule, standardPolicy } from 'mongoose-ties';
import { commandsDuring, legacy, rejectsWith } from '../../support';
import { guarded, nextName, ObjectId, schemaOf, throwsSetup } from '../fixtures';
import { anyone, hr, type Office, OPEN, openOffice, refused, rowsOf } from './fixtures';

describe('field rules on writes', () => {
  let office: Office, Staff: any;
  const pathsOfStaff = () => ({
    manager: ObjectId,
    spare: Number,
    salary: { type: Number, default: 0, alias: 'wage' },
    bank: { iban: { type: String, default: 'none' }, note: String },
    jobs: [{ _id: Number, rate: { type: Number, default: 1 }, note: String }],
    card: new Schema({ pin: { type: Number, default: 1 }, note: String }),
    hash: { type: String, select: false },
  });
  const protectedPaths = ['salary', 'bank.iban', 'jobs.rate', 'card.pin', 'createdAt', 'updatedAt'];
  const fields = Object.fromEntries(protectedPaths.map((path) => [path, { view: hr, update: hr }]));

  before(async () => (office = await openOffice()));
  beforeEach(async () => {
    Staff = guarded(office.connection, pathsOfStaff(), policy({ rules: { ...OPEN, promote: anyone }, fields }), {
      timestamps: true,
    });
    await Staff.create({ spare: 9, salary: 5, jobs: [{ _id: 1 }], card: {} });
  });

  const updates: [object, string[]][] = [
    [{ salary: 5 }, ['salary']],
    [{ $set: { name: 'A', salary: 6, 'bank.iban': 'x' } }, ['salary', 'bank.iban']],
    [{ $unset: { salary: 1 } }, ['salary']],
    [{ $inc: { salary: 1 } }, ['salary']],
    [{ $max: { salary: 7 } }, ['salary']],
    [{ $push: { jobs: { _id: 2 } } }, ['jobs.rate']],
    [{ $rename: { spare: 'salary' } }, ['salary']],
    [{ $rename: { salary: 'spare' } }, ['salary']],
    [{ 'jobs.$.rate': 2 }, ['jobs.rate']],
    [{ 'jobs.$[].rate': 2 }, ['jobs.rate']],
    [{ 'jobs.0.rate': 2 }, ['jobs.rate']],
    [{ 'jobs.0': { _id: 1 } }, ['jobs.rate']],
    [{ bank: { note: 'x' } }, ['bank.iban']],
    [{ card: null }, ['card.pin']],
    [{ wage: 6 }, ['salary']],
    [{ updatedAt: new Date(0) }, ['updatedAt']],
    [[{ $set: { name: 'A' } }], protectedPaths],
  ];
  for (const [update, paths] of updates) {
    it(`refuses the narrowed update ${JSON.stringify(update)}, but not to her who may`, async () => {
      const options = { translateAliases: true, ...(!legacy && { updatePipeline: true }) };
      const send = (operation: string, user: any) =>
        Staff[operation]({ 'jobs._id': 1 }, structuredClone(update), options).accessibleBy(user, 'update');
      for (const operation of ['updateOne', 'updateMany', 'findOneAndUpdate'])
        await refused(Staff, () => send(operation, office.ada), paths);
      expect((await send('updateOne', office.hana)).matchedCount).to.equal(1);
    });
  }

  it('takes a replacement for a write of every path, also beside the mirror', async () => {
    const schema = schemaOf({ salary: Number }).plugin(
      hasPolicy,
      policy({ rules: OPEN, fields: { salary: { update: hr } } }),
    );
    const Mirrored: any = office.connection.model(nextName(), schema.plugin(isOwnable, { mirror: true }));
    await Mirrored.createOwnedBy(office.ada, {});
    for (const operation of ['replaceOne', 'findOneAndReplace']) {
      await refused(
        Staff,
        () => Staff[operation]({}, { name: 'A' }).accessibleBy(office.ada, 'update'),
        protectedPaths,
      );
      await refused(Mirrored, () => Mirrored[operation]({}, { name: 'A' }).accessibleBy(office.ada, 'update'), [
        'salary',
      ]);
      await Mirrored[operation]({}, { name: operation }).accessibleBy(office.hana, 'update');
      expect((await rowsOf(Mirrored))[0]).to.include({ name: operation, owner_type: 'User' });
    }
  });

  it('lets other paths through, with the timestamps that Mongoose adds, at no further query', async () => {
    const update = { name: 'A', 'bank.note': 'x', 'jobs.$.note': 'y' };
    const sent = await commandsDuring(office.connection, () =>
      Staff.updateOne({ 'jobs._id': 1 }, update).accessibleBy(office.ada, 'update'),
    );
    expect(sent.map(({ name }) => name)).to.eql(['aggregate', 'update']);
    expect((await rowsOf(Staff))[0].jobs[0].note).to.equal('y');
  });

  it("holds under any action, and for what the application's hooks write", async () => {
    const { connection, ada } = office;
    await refused(Staff, () => Staff.updateOne({}, { salary: 1 }).accessibleBy(ada, 'promote'), ['salary']);
    await refused(Staff, async () => (await Staff.findOne()).set({ salary: 1 }).saveAs(ada, { action: 'promote' }), [
      'salary',
    ]);
    const schema = schemaOf({ salary: Number }).plugin(
      hasPolicy,
      policy({ rules: OPEN, fields: { salary: { update: hr } } }),
    );
    schema.pre(['save', 'updateOne'], async function (this: any) {
      this.set('salary', 1);
    });
    const Hooked: any = connection.model(nextName(), schema);
    await Hooked.collection.insertOne({});
    await refused(Hooked, () => Hooked.updateOne({}, { name: 'A' }).accessibleBy(ada, 'update'), ['salary']);
    await refused(Hooked, async () => (await Hooked.findOne()).saveAs(ada), ['salary']);
    await refused(Hooked, () => new Hooked().saveAs(ada), ['salary']);
  });

  it('refuses a whole update if one of its records fails a rule that depends on the record', async () => {
    const { connection, ada, hana } = office;
    const Report = guarded(
      connection,
      pathsOfStaff(),
      policy({ rules: OPEN, fields: { salary: { update: rule.author('manager') } } }),
    );
    const [hers, other] = await Report.create([
      { name: 'A', manager: ada },
      { name: 'B', manager: hana },
    ]);
    await refused(Report, () => Report.updateMany({}, { salary: 1 }).accessibleBy(ada, 'update'), ['salary']);
    await refused(Report, () => other.set({ salary: 1, manager: ada }).saveAs(ada), ['salary']);
    await Report.updateMany({ name: 'A' }, { salary: 1 }).accessibleBy(ada, 'update');
    await hers.$inc('salary', 1).saveAs(ada);
    expect((await Report.find().sort('name')).map(({ salary }: any) => salary)).to.eql([2, 0]);
  });

  const edits: [string, (staff: any) => unknown, string][] = [
    ['a value', (staff) => (staff.salary = 6), 'salary'],
    ['an alias', (staff) => staff.set({ wage: 6 }), 'salary'],
    ['undefined', (staff) => (staff.salary = undefined), 'salary'],
    ['$inc', (staff) => staff.$inc('salary', 1), 'salary'],
    ['a parent object', (staff) => staff.set({ bank: { note: 'x' } }), 'bank.iban'],
    ['an element', (staff) => (staff.jobs[0].rate = 2), 'jobs.rate'],
    ['a push', (staff) => staff.jobs.push({ _id: 2 }), 'jobs.rate'],
    ['a subdocument', (staff) => (staff.card.pin = 2), 'card.pin'],
  ];
  for (const [title, edit, path] of edits) {
    it(`refuses saveAs after ${title}, also when it is tried again`, async () => {
      const staff = await Staff.findOne();
      edit(staff);
      await refused(Staff, () => staff.saveAs(office.ada), [path]);
      await refused(Staff, () => staff.saveAs(office.ada), [path]);
      const before = await rowsOf(Staff);
      await staff.saveAs(office.hana);
      expect(await rowsOf(Staff)).not.to.eql(before);
    });
  }

  it('does not count defaults, timestamps or an unchanged value as her writes', async () => {
    const { ada } = office;
    await new Staff({
      name: 'A',
      salary: undefined,
      bank: { note: 'x' },
      jobs: [{ _id: 1, note: 'y' }],
      card: {},
    }).saveAs(ada);
    await new Staff({ name: 'A', salary: 0, card: { pin: 1 } }).saveAs(ada);
    await (await Staff.findOne({ salary: 5 })).set({ name: 'B', salary: 5, 'jobs.0.note': 'z' }).saveAs(ada);
    const { insertedId } = await Staff.collection.insertOne({});
    await (await Staff.findById(insertedId)).set({ name: 'C' }).saveAs(ada);
    expect(await Staff.distinct('name')).to.have.members(['A', 'B', 'C']);
  });

  it("covers a draft by a path's update rule, unless it has one for create", async () => {
    const { connection, ada } = office;
    const given = {
      wage: 1,
      bank: { iban: 'x' },
      jobs: [{ _id: 1 }, { _id: 2, rate: 2 }],
      card: { pin: 2 },
      createdAt: new Date(0),
    };
    await refused(Staff, () => new Staff(given).saveAs(ada), protectedPaths.slice(0, -1));
    await refused(Staff, () => new Staff().set({ salary: undefined }).saveAs(ada), ['salary']);
    await refused(Staff, () => new Staff().set({ bank: { iban: 'x' } }).saveAs(ada), ['bank.iban']);
    await refused(Staff, () => new Staff().set('bank', { note: 'drops the default' }).saveAs(ada), ['bank.iban']);
    const Once = guarded(
      connection,
      pathsOfStaff(),
      policy({ rules: OPEN, fields: { salary: { create: anyone, update: hr } } }),
    );
    const once = await new Once({ salary: 1 }).saveAs(ada);
    await refused(Once, () => once.set({ salary: 2 }).saveAs(ada), ['salary']);
  });

  it('counts a change inside a default, of a draft and of a record that lacks the path', async () => {
    const job = new Schema({ salary: Number, grade: Number, since: { type: Date, default: Date.now } });
    const paths = {
      job: { type: job, default: () => ({ grade: 1 }) },
      extra: { type: Schema.Types.Mixed, default: () => ({ level: 1 }) },
    };
    const Hire = guarded(
      office.connection,
      paths,
      policy({ rules: OPEN, fields: { job: { update: hr }, extra: { update: hr } } }),
    );
    const stored = async () => Hire.findById((await Hire.collection.insertOne({})).insertedId);
    const changes: [(hire: any) => unknown, string][] = [
      [(hire) => (hire.job.salary = 9), 'job'],
      [(hire) => (hire.job.grade = undefined), 'job'],
      [(hire) => (hire.extra.level = 9), 'extra'],
      [(hire) => delete hire.extra.level, 'extra'],
    ];
    for (const make of [async () => new Hire(), stored]) {
      await (await make()).set({ name: 'Untouched' }).saveAs(office.ada);
      for (const [change, path] of changes) {
        const hire = (await make()).set({ name: 'A' });
        change(hire);
        await refused(Hire, () => hire.saveAs(office.ada), [path]);
      }
    }
  });

  it('refuses a changed _id, which would put the values of one record under the rights to another', async () => {
    const other = await Staff.create({});
    const staff = (await Staff.findOne({ salary: 5 })).set({ _id: other.id, name: 'A' });
    await refused(Staff, () => staff.saveAs(office.root), ['_id']);
    await rejectsWith(redact(office.ada, staff), 'INVALID_SUBJECT', /_id was changed/);
    await other.set({ _id: other.id, name: 'A' }).saveAs(office.ada);
  });

  it('stores no draft with the _id null, which could then be given to no owner', async () => {
    const { ada } = office;
    await refused(Staff, () => new Staff({ _id: null }).saveAs(ada, { owner: ada }), ['_id'], 'INVALID_INPUT');
    await refused(Staff, () => Staff.createOwnedBy(ada, { _id: null }), ['_id'], 'INVALID_INPUT');
  });

  it("passes Mongoose's options on to save()", async () => {
    const staff = await Staff.findOne();
    const { updatedAt } = staff;
    await staff.set({ name: 'A' }).saveAs(office.ada, { timestamps: false });
    expect((await Staff.findOne({ name: 'A' })).updatedAt).to.eql(updatedAt);
  });

  it('refuses a rule that would protect nothing', () => {
    const paths = { reviews: { type: Map, of: new Schema({ score: Number }) } };
    for (const path of ['reviews.score', 'reviews.*.score', 'reviews.$*.score'])
      throwsSetup(
        () => guarded(office.connection, paths, policy({ rules: OPEN, fields: { [path]: { view: hr } } })),
        /whole Map/,
      );
    throwsSetup(() => policy({ rules: OPEN, fields: { reviews: {} } }), /rules by action/);
  });

  describe('permittedFields', () => {
    const open = ['name', 'manager', 'spare', 'bank.note', 'jobs._id', 'jobs.note', 'card.note', 'card._id'];

    it('gives the paths that she may view or write, of a record, a draft or every record', async () => {
      const { ada, hana } = office;
      const staff = await Staff.findOne();
      for (const target of [staff, Staff]) {
        expect(await permittedFields(ada, 'view', target)).to.have.members([...open, '_id', '__v']);
        expect(await permittedFields(ada, 'update', target)).to.have.members([...open, 'hash']);
      }
      expect(await permittedFields(ada, 'create', new Staff())).to.have.members([...open, 'hash', '_id']);
      expect(await permittedFields(hana, 'update', staff)).to.have.members([...open, 'hash', ...protectedPaths]);
    });

    it('gives none without the action, and for a model none that depends on the record', async () => {
      const { connection, ada, hana } = office;
      const own = rule.author('manager');
      const Report = guarded(
        connection,
        pathsOfStaff(),
        policy({ rules: { view: own, update: hr }, fields: { salary: { view: own } } }),
      );
      const report = await Report.create({ manager: ada });
      expect(await permittedFields(ada, 'view', report)).to.include('salary');
      expect(await permittedFields(ada, 'view', Report))
        .to.include('name')
        .and.not.include('salary');
      expect([await permittedFields(hana, 'view', report), await permittedFields(ada, 'update', Report)]).to.eql([
        [],
        [],
      ]);
    });
  });

  describe('mistakes', () => {
    const declaring = (wrong: any) => () =>
      guarded(office.connection, pathsOfStaff(), standardPolicy({ fields: wrong }));

    it('are refused as the model is compiled, since each would leave a field open', () => {
      throwsSetup(declaring({ salry: { view: hr } }), /"salry", which its schema lacks/);
      throwsSetup(declaring({ 'jobs.0.rate': { view: hr } }), /which its schema lacks/);
      throwsSetup(declaring({ wage: { view: hr } }), /alias. Name its path, "salary"/);
      throwsSetup(declaring({ id: { update: hr } }), /virtual/);
      throwsSetup(declaring({ salary: { veiw: hr } }), /action "veiw"/);
      throwsSetup(declaring({ salary: hr }), /rules by action/);
      throwsSetup(declaring({ salary: { view: true } }), /to be a rule/);
      throwsSetup(declaring({ salary: { view: rule.author('boss') } }), /"boss"/);
    });

    it("wait for the first use where the path may be a discriminator's", async () => {
      const Base = guarded(office.connection, {}, policy({ rules: OPEN, fields: { bonus: { update: hr } } }), {
        discriminatorKey: 'kind',
      });
      await rejectsWith(new Base().saveAs(office.ada), 'INVALID_SETUP', /"bonus", which its schema lacks/);
      const Boss = Base.discriminator(nextName(), new Schema({ bonus: Number }));
      await refused(Base, () => new Boss({ bonus: 1 }).saveAs(office.ada), ['bonus']);
    });
  });
});
