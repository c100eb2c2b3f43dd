import { expect } from 'chai';
import { Schema } from 'mongoose';
import { asModel, can, hasPolicy, isOwnable, policy, redact, ref, rule } from 'mongoose-ties';
import { commandsDuring, rejectsWith } from '../../support';
import { guarded, Mixed, nextName, ObjectId, schemaOf } from '../fixtures';
import { anyone, hr, type Office, OPEN, openOffice } from './fixtures';

describe('redact', () => {
  let office: Office, Staff: any, Desk: any, bea: any, spy: any;
  const text = (value: unknown): string => JSON.stringify(value);

  before(async () => {
    office = await openOffice();
    const { connection, ada } = office;
    const schema = schemaOf(
      {
        manager: ObjectId,
        secret: Boolean,
        desk: { type: ObjectId, ref: 'Desk' },
        salary: { type: String, alias: 'wage' },
        bank: { iban: String, note: String },
        jobs: [{ rate: String, note: String }],
        card: new Schema({ pin: String, note: String }),
        scores: { type: Map, of: String },
        extra: Mixed,
        hired: Date,
      },
      { toJSON: { virtuals: true, transform: (staff: any, json: any) => ({ ...json, pay: staff.salary }) } },
    );
    schema.virtual('summary').get(function (this: any) {
      return `${this.name} ${this.bank.iban} ${this.card?.pin} ${this.scores?.get('iq')}`;
    });
    schema.virtual('rank').get(() => 'HIDDEN');
    const mayKnow = rule.anyOf(hr, rule.author('manager'));
    const paths = ['salary', 'bank.iban', 'jobs.rate', 'card.pin', 'scores.iq', 'extra.deep.key', 'rank'];
    const fields = Object.fromEntries(paths.map((path) => [path, { view: mayKnow }]));
    Staff = connection.model(
      'Staff',
      schema.plugin(hasPolicy, policy({ rules: { view: rule.not(rule.where({ secret: true })) }, fields })),
    );

    const staff = { type: ObjectId, ref: 'Staff' };
    const desks = schemaOf(
      {
        one: staff,
        many: [staff],
        byKey: { type: Map, of: staff },
        seats: [{ who: staff }],
        team: { type: ObjectId, ref: 'Team' },
      },
      { toJSON: { virtuals: true } },
    );
    desks.virtual('users', { ref: 'Staff', localField: '_id', foreignField: 'desk' });
    Desk = connection.model('Desk', desks.plugin(hasPolicy, policy({ rules: OPEN })));

    const desk = new Desk({ team: office.red });
    const hidden = {
      desk,
      salary: 'HIDDEN',
      bank: { iban: 'HIDDEN', note: 'b' },
      jobs: [{ rate: 'HIDDEN', note: 'j' }],
      card: { pin: 'HIDDEN', note: 'c' },
      scores: { iq: 'HIDDEN', golf: 's' },
      extra: { deep: { key: 'HIDDEN', note: 'e' } },
      hired: new Date(0),
    };
    [bea, spy] = await Staff.create([
      { name: 'Bea', ...hidden, desk: desk._id },
      { name: 'HIDDEN', secret: true, desk: desk._id },
    ]);
    await Staff.create({ name: 'Cy', salary: 'hers', manager: ada });
    await desk
      .set({ one: spy._id, many: [spy._id, bea._id], byKey: { a: bea._id, b: spy._id }, seats: [{ who: bea._id }] })
      .save();
  });

  for (const lean of [false, true]) {
    describe(lean ? 'of lean rows' : 'of documents', () => {
      it('hides a path wherever it lies, keeps the rest and leaves the original alone', async () => {
        const staff = await Staff.findById(bea._id).lean(lean);
        const before = text(staff);
        const copy: any = await redact(office.ada, staff);
        expect(text(copy)).not.to.include('HIDDEN');
        expect([copy.bank, copy.jobs[0].note, copy.card.note, copy.scores, copy.extra, copy.hired]).to.eql([
          { note: 'b' },
          'j',
          'c',
          { golf: 's' },
          { deep: { note: 'e' } },
          new Date(0),
        ]);
        expect(copy).not.to.have.property('salary');
        expect(text(staff)).to.equal(before);
        expect(await can(office.ada, 'view', copy)).to.equal(true);
        for (const user of [office.hana, office.root])
          expect(await redact(user, staff)).to.eql(lean ? staff : staff.toJSON());
      });

      it('judges each record, and leaves out those that she may not view at all', async () => {
        const copies = await redact(
          office.ada,
          (await Staff.find().sort('name').select('name salary').lean(lean)) as object[],
        );
        expect(copies.map(({ name, salary }) => [name, salary])).to.eql([
          ['Bea', undefined],
          ['Cy', 'hers'],
        ]);
        expect(await redact(office.ada, await Staff.findById(spy._id).lean(lean))).to.equal(null);
      });

      it('reaches populated children by their own policies', async () => {
        const desk = await Desk.findOne()
          .populate(['one', 'many', 'byKey.$*', 'seats.who', 'users', 'team'])
          .lean(lean);
        const copy: any = await redact(office.ada, desk);
        expect(text(copy)).not.to.include('HIDDEN');
        // Mongoose populates a Map as a Map, even in a lean row.
        const byKey = lean ? Object.fromEntries(copy.byKey) : copy.byKey;
        const names = [...copy.many, byKey.a, copy.seats[0].who, ...copy.users, copy.team].map(({ name }) => name);
        expect([copy.one, byKey.b, names]).to.eql([null, null, ['Bea', 'Bea', 'Bea', 'Bea', 'Red']]);
        expect(await can(office.ada, 'view', copy.many[0])).to.equal(true);
      });

      it('refuses a child that it cannot recognise', async () => {
        const desk = await Desk.findOne().populate({ path: 'one', select: '-_id' }).lean(lean);
        if (lean) desk.one = { ...desk.one };
        await rejectsWith(redact(office.ada, desk), 'INVALID_SUBJECT', /Desk\.one/);
      });

      it('shows no more of a populated owner than JSON does', async () => {
        const schema = schemaOf({})
          .plugin(isOwnable, { mirror: true })
          .plugin(hasPolicy, policy({ rules: OPEN }));
        const Post: any = office.connection.model(nextName(), schema);
        await Post.createOwnedBy(office.ada, {});
        const copy: any = await redact(null, await Post.findOne().populate('owner').lean(lean));
        expect(copy.owner).to.eql({ id: office.ada.id, name: 'Ada' });
      });
    });
  }

  it('says so when a virtual fails for lack of a hidden path', async () => {
    const schema = schemaOf({ ssn: String }, { toJSON: { virtuals: true } });
    schema.virtual('ending').get(function (this: any) {
      return this.ssn.slice(-4);
    });
    const Person = office.connection.model(
      nextName(),
      schema.plugin(hasPolicy, policy({ rules: OPEN, fields: { ssn: { view: hr } } })),
    );
    await rejectsWith(redact(office.ada, await Person.create({ ssn: '123456' })), 'INVALID_SETUP', /taken out ssn/);
  });

  it('reaches a lean child of a document', async () => {
    const copy: any = await redact(null, await Desk.findOne().populate({ path: 'many', options: { lean: true } }));
    expect(text(copy)).to.include('Bea').and.not.include('HIDDEN');
  });

  it('refuses whatever it would have to pass on whole', async () => {
    const { ada, red } = office;
    for (const value of [
      { ...bea.toObject() },
      [bea, { items: [bea] }],
      Staff.find(),
      ref(Staff, bea._id),
      new Staff(),
    ]) {
      await rejectsWith(redact(ada, value), 'INVALID_SUBJECT');
    }
    const joined = await Desk.aggregate([
      { $lookup: { from: Staff.collection.name, localField: 'many', foreignField: '_id', as: 'joined' } },
    ]);
    await rejectsWith(redact(ada, asModel(Desk, joined)), 'INVALID_SUBJECT', /Desk\.joined/);
    asModel(Staff, joined[0].joined);
    expect(text(await redact(ada, joined)))
      .to.include('Bea')
      .and.not.include('HIDDEN');
    await rejectsWith(redact(ada, red), 'INVALID_SETUP', /Team has no policy/);
    expect([await redact(ada, null), await redact(ada, [])]).to.eql([null, []]);
  });

  it('costs as many queries for 1,000 as for one, and takes the facts of a request', async () => {
    const { connection, ada } = office;
    const view = rule.allOf(
      rule.author(),
      rule.when(({ office }) => office),
    );
    const Slip = guarded(
      connection,
      { author_id: ObjectId, sum: Number },
      policy({ rules: { view: anyone }, fields: { sum: { view } } }),
    );
    const slips = await Slip.insertMany(Array.from({ length: 1000 }, () => ({ author_id: ada._id, sum: 1 })));
    for (const some of [slips.slice(0, 1), slips]) {
      expect(await commandsDuring(connection, () => redact(ada, some, { context: { office: true } }))).to.have.length(
        2,
      );
    }
    expect(await redact(ada, slips[0], { context: { office: true } })).to.include({ sum: 1 });
    expect(await redact(ada, slips[0])).not.to.have.property('sum');
  });
});
