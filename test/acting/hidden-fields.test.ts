import { Readable } from 'node:stream';
import { expect } from 'chai';
import { actAs, asSystem, attachTies, hasPolicy, Owner, policy, redact, rule } from 'mongoose-ties';
import { commandsDuring } from '../support';
import {
  anyone,
  author,
  AUTHOR,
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
  subschema,
} from './fixtures';

const OPEN = { create: anyone, view: anyone, update: anyone, delete: anyone };
const json = (value: unknown) => JSON.parse(JSON.stringify(value));

describe('a field that the actor may not view', () => {
  let company: Company;
  let ada: any, bob: any, Staff: any;
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
  });

  /** Ada may view the `salary` and each `rate` of her own record. Only HR may view a `review`. */
  beforeEach(async () => {
    const job = subschema({ title: String, rate: { type: Number, default: 7, required: true } });
    Staff = company.model(
      {
        ...AUTHOR,
        salary: { type: Number, default: 1, required: true },
        jobs: [job],
        review: { text: { type: String, default: 'none' }, marks: [Number] },
      },
      {
        rules: OPEN,
        fields: { salary: { view: author }, 'jobs.rate': { view: author }, review: { view: hr }, band: { view: hr } },
      },
      (schema) => schema.virtual('band').get(() => 'B'),
    );
    await Staff.create([
      {
        name: 'hers',
        author: ada,
        salary: 100,
        jobs: [{ title: 'a', rate: 11 }],
        review: { text: 'SECRET', marks: [1] },
      },
      {
        name: 'his',
        author: bob,
        salary: 900,
        jobs: [{ title: 'b', rate: 99 }],
        review: { text: 'SECRET', marks: [2] },
      },
    ]);
  });

  const shown = (record: any) => {
    const { salary, jobs, review, band } = json(record.toJSON?.({ virtuals: true }) ?? record);
    return [
      salary,
      jobs.map(({ title, rate }: any) => [title, rate]),
      review && Object.keys(review).length > 0 ? review : undefined,
      band,
    ];
  };
  const HERS = [100, [['a', 11]], undefined, undefined];
  const HIS = [undefined, [['b', undefined]], undefined, undefined];

  it('is absent from every document and row of a read, and gets no default', async () => {
    const reads: Record<string, () => any> = {
      find: () => Staff.find().sort('name'),
      lean: () => Staff.find().sort('name').lean(),
      selected: () => Staff.find().sort('name').select('salary jobs review'),
      'without its id': () => Staff.find().sort('name').select('-_id').lean(),
      cursor: () => Readable.from(Staff.find().sort('name').cursor()).toArray(),
      findOne: () => Promise.all(['hers', 'his'].map((name) => Staff.findOne({ name }))),
      aggregate: () => Staff.aggregate([{ $sort: { name: 1 } }]),
      redact: async () => redact(ada, await Staff.find().sort('name')),
    };
    for (const [way, read] of Object.entries(reads))
      expect((await actAs(ada, read)).map(shown), way).to.eql([HERS, HIS]);
    expect(await actAs(ada, () => Staff.findOne({ name: 'his' }).select('name salary -_id').lean())).to.eql({
      name: 'his',
    });
    expect((await actAs(ada, () => Staff.findOne({ name: 'his' }))).isSelected('salary')).to.equal(false);
  });

  it('is absent from what a write hands back', async () => {
    const writes: Record<string, () => any> = {
      'findOneAndUpdate, before': () => Staff.findOneAndUpdate({ name: 'his' }, { name: 'his' }),
      'findOneAndUpdate, after': () =>
        Staff.findOneAndUpdate({ name: 'his' }, { name: 'his' }, { returnDocument: 'after', lean: true }),
      'with nothing to update': () => Staff.findOneAndUpdate({ name: 'his' }, {}),
      metadata: async () =>
        (await Staff.findOneAndUpdate({ name: 'his' }, { name: 'his' }, { includeResultMetadata: true })).value,
      save: async () => (await asSystem(() => Staff.findOne({ name: 'his' }))).save(),
      findOneAndDelete: () => Staff.findOneAndDelete({ name: 'his' }),
      create: () => Staff.create({ jobs: [{ title: 'b' }] }),
      'create of several': async () => (await Staff.create([{ jobs: [{ title: 'b' }] }, {}]))[0],
      insertMany: async () => (await Staff.insertMany([{ jobs: [{ title: 'b' }] }]))[0],
      'lean insertMany': async () =>
        (await Staff.insertMany([{ salary: 5, jobs: [{ title: 'b', rate: 1 }] }], { lean: true }))[0],
    };
    for (const [way, write] of Object.entries(writes)) expect(shown(await actAs(ada, write)), way).to.eql(HIS);
    expect(shown(await actAs(ada, () => Staff.findOneAndDelete({ name: 'hers' })))).to.eql(HERS);
  });

  it('is judged on the row as it was, when a write returns that', async () => {
    const before = await actAs(ada, () => Staff.findOneAndUpdate({ name: 'his' }, { author: ada }));
    expect(shown(before)).to.eql(HIS);
  });

  it('is kept by a save, and by a second one', async () => {
    await actAs(ada, async () => {
      const his = await Staff.findOne({ name: 'his' });
      his.jobs[0].title = 'c';
      await his.save();
      await his.set('name', 'his too').save();
    });
    const [, { name, salary, jobs, review }] = await rowsOf(Staff);
    expect([name, salary, jobs[0].title, jobs[0].rate, review]).to.eql([
      'his too',
      900,
      'c',
      99,
      { text: 'SECRET', marks: [2] },
    ]);
  });

  it('is not erased by a replacement, a new list or a pipeline', async () => {
    await actAs(ada, async () => {
      const his = await Staff.findOne({ name: 'his' });
      expect(await refused(Staff, () => Staff.replaceOne({ name: 'his' }, json(his)))).to.include.members([
        'salary',
        'review',
      ]);
      expect(await refused(Staff, () => Staff.updateMany({}, { $unset: { salary: 1 } }))).to.eql(['salary']);
      expect(await refused(Staff, () => Staff.updateMany({}, [{ $unset: 'salary' }], { updatePipeline: true }))).to.eql(
        ['salary'],
      );
      expect(await refused(Staff, () => his.set('jobs', json(his.jobs)).markModified('jobs') ?? his.save())).to.eql([
        'jobs.rate',
      ]);
    });
  });

  it('limits whatever reads it to the records on which she may view it', async () => {
    const reads: Record<string, () => any> = {
      filter: () => Staff.find({ salary: { $gt: 0 } }),
      'negated filter': () => Staff.find({ $nor: [{ salary: 1 }] }),
      'in an element': () => Staff.find({ jobs: { $elemMatch: { rate: { $gt: 0 } } } }),
      'by position': () => Staff.find({ 'jobs.0.rate': { $gt: 0 } }),
      $expr: () => Staff.find({ $expr: { $gt: ['$salary', 0] } }),
      sort: () => Staff.find().sort('-salary'),
      projection: () => Staff.find().select({ name: 1, pay: '$salary' }).lean(),
      'projection of an element': () => Staff.find().select({ name: 1, jobs: { $elemMatch: { rate: 99 } } }),
      'hint by keys': () => Staff.find().hint({ salary: 1 }),
      'hint by name': () => Staff.find().hint('pay'),
      'a filter that looks like a helper’s': () =>
        Staff.find({ $and: [{ $and: [{ $and: [{ $and: [{ salary: { $gt: 0 } }] }] }] }] }),
    };
    await Staff.collection.createIndex({ salary: 1 }, { name: 'pay' });
    for (const [way, read] of Object.entries(reads)) expect(namesOf(await actAs(ada, read)), way).to.eql(['hers']);
    await actAs(ada, async () => {
      expect(await Staff.distinct('salary')).to.eql([100]);
      expect(await Staff.countDocuments({ salary: 900 })).to.equal(0);
      expect((await Staff.updateMany({ salary: 900 }, { name: 'x' })).matchedCount).to.equal(0);
      const byRate = { arrayFilters: [{ 'job.rate': 99 }] };
      expect((await Staff.updateMany({}, { 'jobs.$[job].title': 'x' }, byRate)).modifiedCount).to.equal(0);
      await Staff.updateMany({}, [{ $set: { name: { $toString: '$salary' } } }], { updatePipeline: true });
      expect(namesOf(await Staff.find())).to.eql(['100', 'his']);
    });
  });

  it('does not limit what reads only its neighbours', async () => {
    const filters = [
      { 'jobs.title': /./ },
      { jobs: { $elemMatch: { title: /./ } } },
      { jobs: { $size: 1 } },
      { $comment: 'x' },
    ];
    for (const filter of filters) expect(await actAs(ada, () => Staff.countDocuments(filter))).to.equal(2);
  });

  it('is named in a refusal, if her grants rule it out on every record', async () => {
    await Staff.collection.createIndex({ 'review.text': 'text' });
    const reads = [
      () => Staff.find({ 'review.text': 'SECRET' }),
      () => Staff.find().sort('review.marks'),
      () => Staff.distinct('review'),
      () => Staff.find({ $text: { $search: 'SECRET' } }),
      () => Staff.find({ $where: 'this.name' }),
      () => Staff.find({ $expr: { $bsonSize: '$$ROOT' } }),
      () => Staff.updateMany({}, { $rename: { 'review.text': 'name' } }),
    ];
    for (const read of reads) expect(await refused(Staff, () => actAs(ada, read))).to.include('review');
    expect(await actAs(company.hana, () => Staff.countDocuments({ $text: { $search: 'SECRET' } }))).to.equal(2);
  });

  it('costs one query for each rule that depends on the record, for a list or a batch of a cursor', async () => {
    await Staff.insertMany(Array.from({ length: 50 }, () => ({})));
    for (const read of [() => Staff.find(), () => Readable.from(Staff.find().cursor()).toArray()]) {
      const sent = await commandsDuring(company.connection, () => actAs(bob, read));
      expect(sent.filter(({ collection }) => collection === Staff.collection.name)).to.have.length(2);
    }
  });

  it('does not count against her own accessibleBy, whose rule reads it', async () => {
    const Tip = company.notes({}, { fields: { author: { view: hr } } });
    await Tip.create([
      { name: 'hers', author: ada },
      { name: 'his', author: bob, isPublic: true },
    ]);
    await actAs(ada, async () => {
      const query = Tip.find().accessibleBy(ada, 'update');
      expect([namesOf(await query), await query.clone().countDocuments()]).to.eql([['hers'], 1]);
      expect(await refused(Tip, () => Tip.find().accessibleBy(bob, 'update'))).to.eql(['author']);
    });
  });

  it('is hidden in each entry of a Map, and where it is a populated virtual', async () => {
    const card = subschema({ label: String, pin: String }).plugin(
      hasPolicy,
      policy({ rules: OPEN, fields: { pin: { view: hr } } }),
    );
    const Wallet = company.model(
      { cards: { type: Map, of: card }, boss: { type: ObjectId, ref: 'User' } },
      { rules: OPEN, fields: { chief: { view: hr } } },
      (schema) => schema.virtual('chief', { ref: 'User', localField: 'boss', foreignField: '_id', justOne: true }),
    );
    await Wallet.create({ cards: { visa: { label: 'Visa', pin: 'SECRET' } }, boss: bob });
    await actAs(ada, async () => {
      const [document, row] = [
        await Wallet.findOne().populate('chief'),
        await Wallet.findOne().populate('chief').lean(),
      ];
      for (const each of [document, row, document.toJSON({ virtuals: true })]) {
        expect(each.chief).to.equal(undefined);
        expect(JSON.stringify(each))
          .to.include('Visa')
          .and.not.match(/SECRET|Bob/);
      }
    });
  });

  for (const [kind, plugin] of Object.entries({ 'with the mirror': mirrored, 'without it': ownable })) {
    it(`is not given away by the calls for owners and counts, ${kind}`, async () => {
      const fields = { owner: { view: rule.owner() }, flag_counts: { view: rule.owner() } };
      const Post = company.model({}, { rules: OPEN, fields }, (schema) => likeable(plugin(schema)));
      const [hers, his] = [
        await Post.createOwnedBy(ada, { name: 'hers' }),
        await Post.createOwnedBy(bob, { name: 'his' }),
      ];
      await bob.flagMany([hers, his], 'like');
      await actAs(ada, async () => {
        expect((await Owner.loadOwners([hers, his])).map((owner) => owner?.name)).to.eql(['Ada', undefined]);
        expect(await Post.find().whereOwnedBy(bob)).to.eql([]);
        expect(namesOf(await Post.find().whereOwnedBy(ada))).to.eql(['hers']);
        for (const options of [{}, { since: 0 }])
          expect((await Post.mostFlagged('like', options)).map(({ document }: any) => document.name)).to.eql(['hers']);
      });
    });
  }

  it('is left out of an owner, who is still summarised where she may not view him, and stays on her own document', async () => {
    const rules = { view: rule.where((user: any) => ({ _id: user._id })), update: anyone };
    const Person = company.model({ email: String }, { rules, fields: { email: { view: hr } } });
    const [me, him] = await Person.create([
      { name: 'Me', email: 'me@' },
      { name: 'Him', email: 'him@' },
    ]);
    const Post = company.model({}, { rules: OPEN }, ownable);
    const posts = [await Post.createOwnedBy(me), await Post.createOwnedBy(him)];
    await actAs(me, async () => {
      const sent = await attachTies(posts, { user: me, ownership: { ownerFields: ['name', 'email'] } });
      expect(sent.map(({ ownership }: any) => ownership.owner)).to.eql([
        { id: me.id, name: 'Me' },
        { id: him.id, name: 'Him' },
      ]);
      expect([(await posts[0].currentOwner()).email, await posts[1].currentOwner()]).to.eql([undefined, null]);
      expect((await me.set('name', 'Myself').save()).email).to.equal('me@');
    });
  });
});
