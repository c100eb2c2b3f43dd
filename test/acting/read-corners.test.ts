import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { actAs, asSystem, authorize, enforcePolicies, errorHandler, hasPolicy, policy, rule } from 'mongoose-ties';
import { quietApp, serve } from '../middleware/responses/http';
import { nextName } from '../policies/fixtures';
import { configureForTest, rejectsWith } from '../support';
import {
  anyone,
  AUTHOR,
  author,
  cannotBeJudged,
  type Company,
  hr,
  namesOf,
  ObjectId,
  openCompany,
  rowsOf,
  schemaOf,
  subschema,
  threeNotes,
} from './fixtures';

describe("the corners of an actor's reads", () => {
  let company: Company, ada: any, bob: any, root: any;

  before(async () => {
    company = await openCompany();
    ({ ada, bob, root } = company);
  });

  const asAda = <Result>(work: () => Result) => actAs(ada, work);
  const HERS = ['hers', 'public'];

  async function notes(extend?: (schema: any) => unknown): Promise<any> {
    const Note = company.notes({}, {}, extend);
    await threeNotes(Note, company);
    return Note;
  }

  it('the options "out" and "explain" are refused, also from a model with no policy', async () => {
    const Note = await notes();
    const out = Note.collection.name;
    await asAda(async () => {
      for (const Model of [Note, company.Team]) {
        await cannotBeJudged(Note, () => Model.aggregate([{ $match: {} }]).option({ out }));
        await cannotBeJudged(Note, () => Model.countDocuments().setOptions({ out }));
      }
      await cannotBeJudged(Note, () => Note.aggregate([{ $match: {} }]).option({ explain: false }));
    });
  });

  it('$geoNear cannot overwrite a path that the rule reads', async () => {
    const view = rule.where({ level: { $lt: 5 } });
    const Spot = company.model({ level: Number, at: { type: [Number], index: '2d' } }, { rules: { view } });
    await Spot.createIndexes();
    await Spot.create({ level: 9, at: [0, 0] });
    const near = (distanceField: string) => Spot.aggregate([{ $geoNear: { near: [0, 0], distanceField } }]);
    await asAda(async () => {
      await cannotBeJudged(Spot, () => near('level'));
      expect(await near('distance')).to.eql([]);
    });
  });

  describe('a query', () => {
    it('is judged when it runs after its cursor has failed, or beside its cursor', async () => {
      let isFailing = true;
      const Note = await notes((schema) =>
        schema.pre('find', () => (isFailing ? Promise.reject(new Error('no')) : sleep(1))),
      );
      await asAda(async () => {
        const query = Note.find();
        await query
          .cursor()
          .on('error', () => undefined)
          .next()
          .catch(() => undefined);
        isFailing = false;
        expect(namesOf(await query)).to.eql(HERS);
        const twice = Note.find();
        const cursors = [twice.cursor(), twice.cursor()];
        expect(namesOf(await asSystem(() => twice.exec()))).to.eql(HERS);
        for (const cursor of cursors) expect(namesOf(await cursor.toArray())).to.eql(HERS);
      });
    });

    it('remembers her through a clone, and through options that are replaced', async () => {
      const Note = await notes();
      const base = Note.find();
      const [ofRoot] = await actAs(root, () => [Note.find()]);
      const queries = await asAda(() => [base.clone(), ofRoot.clone(), Note.find().setOptions({}, true)]);
      for (const query of queries) expect(namesOf(await asSystem(() => query))).to.eql(HERS);
    });
  });

  describe('a cursor', () => {
    it('of one actor is not read by another', async () => {
      const Note = await notes();
      for (const cursor of await actAs(root, () => [Note.find().cursor(), Note.aggregate([{ $match: {} }]).cursor()])) {
        await rejectsWith(
          asAda(() => cursor.next()),
          'INVALID_SETUP',
          /another actor/,
        );
        expect(await actAs(root, () => cursor.next())).to.have.property('name');
      }
    });

    it('of the system stays unjudged, however long its hooks take', async () => {
      const Note = await notes((schema) => schema.pre('find', () => sleep(5)));
      await asAda(() => Note.find());
      configureForTest({ requireActor: true });
      expect(await (await asSystem(() => Note.find().cursor())).toArray()).to.have.length(3);
    });
  });

  describe('populate', () => {
    it('leaves out a hidden list and a hidden count, also in copies', async () => {
      const Reply = company.model({ note: ObjectId }, { rules: { view: anyone } });
      const joined = { ref: Reply.modelName, localField: '_id', foreignField: 'note' };
      const hidden = { view: author };
      const Note = company.notes(
        { pay: { type: Number, default: 1 } },
        { fields: { replies: hidden, total: hidden, pay: hidden } },
        (schema) => {
          schema.virtual('replies', joined);
          schema.virtual('total', { ...joined, count: true });
          schema.set('toJSON', { virtuals: true });
        },
      );
      const all = await threeNotes(Note, company);
      await Reply.insertMany(all.map(({ _id }) => ({ note: _id })));
      const Shelf = company.model({ note: { type: ObjectId, ref: Note.modelName } }, { rules: { view: anyone } });
      await Shelf.create({ note: all[1] });
      await asAda(async () => {
        const [hers, open] = await Note.find().sort('name').populate('replies total');
        expect([hers.replies.length, hers.total]).to.eql([1, 1]);
        const { note } = await Shelf.findOne().populate({ path: 'note', clone: true, populate: 'replies' });
        for (const each of [open, open.$clone(), await open.populate('replies'), note])
          expect(each.toJSON()).to.include({ name: 'public' }).and.not.have.any.keys('replies', 'total', 'pay');
      });
    });

    it('keeps her edits of what she may write and not view', async () => {
      const fields = { pin: Number, jobs: [subschema({ rate: Number })] };
      const Note = company.notes(fields, { fields: { pin: { view: hr }, 'jobs.rate': { view: hr } } });
      await Note.create({ author: ada, pin: 1, jobs: [{ rate: 1 }] });
      await asAda(async () => {
        const note = (await Note.findOne()).set({ pin: 2 });
        note.jobs.push({ rate: 2 });
        await (await note.populate('author')).save();
      });
      const [{ pin, jobs }] = await rowsOf(Note);
      expect([pin, jobs.map(({ rate }: any) => rate)]).to.eql([2, [1, 2]]);
    });
  });

  describe('a base model with no policy', () => {
    const privately = (fields: object = {}) =>
      schemaOf({ ...AUTHOR, ...fields }).plugin(hasPolicy, policy({ rules: { view: author } }));

    it("judges another spelling of a discriminator's name, which its collection's collation would match", async () => {
      const name = nextName();
      await company.connection.createCollection(name, { collation: { locale: 'en', strength: 2 } });
      const Base: any = company.connection.model(name, schemaOf({}), name);
      const Memo = Base.discriminator(`${name}Memo`, privately());
      await Memo.create({ author: bob });
      expect(await asAda(() => Base.find({ __t: Memo.modelName.toLowerCase() }))).to.eql([]);
    });

    it("is read with the rules of a discriminator's subdocuments", async () => {
      const Base: any = company.connection.model(nextName(), schemaOf({}));
      const job = subschema({ title: String, rate: Number }).plugin(
        hasPolicy,
        policy({ rules: {}, fields: { rate: { view: hr } } }),
      );
      const Memo = Base.discriminator(nextName(), privately({ job }));
      await Memo.create({ author: ada, job: { title: 'cook', rate: 5 } });
      const [row] = await asAda(() => Base.find().lean());
      expect(row.job).to.include({ title: 'cook' }).and.not.have.property('rate');
    });
  });

  it('a guard finds its record by a hidden token', async () => {
    const Invite = company.model({ token: String }, { rules: { view: anyone }, fields: { token: { view: hr } } });
    await Invite.create({ name: 'come', token: 'abc' });
    const app = quietApp().use((req, _res, next) => next(void Object.assign(req, { user: ada })), enforcePolicies());
    app.get(
      '/:token',
      authorize('view', Invite, { by: 'token' }),
      (_req, res) => void res.json(Object.values(res.locals)[0]),
    );
    const { json } = await (await serve(app.use(errorHandler())))({ path: '/abc' });
    expect(json).to.include({ name: 'come' }).and.not.have.property('token');
  });
});
