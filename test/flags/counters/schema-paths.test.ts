import { setImmediate } from 'node:timers/promises';
import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { flagable } from 'mongoose-ties';
import { defer, rejectsWith } from '../../support';
import { flagableModel, openSite, type Site, some, stored, storedCounters, ZEROS } from '../fixtures';

describe('flags: counters on unusual schemas', () => {
  let site: Site;
  let ada: any;
  let serial = 0;
  before(async () => {
    site = await openSite();
    [ada] = await some(site.User, 1);
  });

  const compile = (schema: Schema<any>): any => site.connection.model(`Model${++serial}`, schema);
  const derive = (base: any, schema = new Schema({})): any => base.discriminator(`Model${++serial}`, schema);
  const counting = (counters: boolean | string[], paths = {}): Schema<any> =>
    new Schema({ title: String, ...paths }).plugin(flagable, { counters });

  /** The names that the warnings of an action say were left out. */
  async function leftOutDuring(action: () => unknown): Promise<string[]> {
    await setImmediate();
    const names: string[] = [];
    const listeners = process.listeners('warning');
    process.removeAllListeners('warning').on('warning', ({ message }) => names.push(/"(.*?)"/.exec(message)![1]!));
    defer(() => {
      process.removeAllListeners('warning');
      for (const listener of listeners) process.on('warning', listener);
    });
    action();
    await setImmediate();
    return names;
  }

  describe('discriminators', () => {
    it("keep their base's counters, under its name", async () => {
      const Base = compile(counting(true));
      const Child = derive(Base);
      const [child] = await Child.insertMany([{ flag_score: 9 }]);
      expect((await ada.flag(child, 'upvote')).target_type).to.equal(Base.modelName);
      await ada.flag(await Base.findById(child.id).lean(), 'upvote');
      await Child.updateOne({}, { flag_score: 9 });
      await Child.bulkWrite([{ updateOne: { filter: {}, update: { title: 'a', flag_score: 9 } } }]);
      await child.set('flag_score', 9).save();
      expect(await storedCounters(child)).to.deep.equal({ ...ZEROS, upvote: 1, score: 1 });
      expect(await Child.recountFlags()).to.equal(0);
    });

    it('keep counters of their own, which their siblings do not get', async () => {
      const Base = compile(new Schema({}));
      const [Child, Sibling] = [derive(Base, counting(['like'])), derive(Base)];
      const documents = [await Child.create({}), await Sibling.create({}), await Base.create({})];
      await ada.flagMany(documents, 'like');
      expect(await Child.recountFlags()).to.equal(0);
      const rows = await Promise.all(documents.map(stored));
      expect(rows.map((row) => row.flag_counts)).to.deep.equal([{ like: 1 }, undefined, undefined]);
    });

    it("add their own counters to their base's", async () => {
      const Base = compile(counting(['like']));
      const child = await derive(Base, counting(['bookmark'])).create({ flag_counts: { like: 9 } });
      for (const type of ['like', 'bookmark']) await ada.flag(child, type);
      expect(await storedCounters(child)).to.deep.equal({ like: 1, bookmark: 1, score: 0 });
      expect(await Base.mostFlagged('like')).to.have.length(1);
    });

    for (const counters of [false, ['follow']]) {
      it(`are guarded against writes through a flagable base with ${counters ? 'other' : 'no'} counters`, async () => {
        const Base = compile(counting(counters));
        const __t = derive(Base, counting(['like'])).modelName;
        const forged = () => ({ __t, title: 'a', flag_counts: { like: 9 }, flag_score: 9 });
        await Base.create(forged());
        await Base.insertMany([forged()]);
        await Base.insertMany([{ __t }], { lean: true });
        await Base.bulkWrite([{ insertOne: { document: forged() } }]);
        const upsert = { upsert: true, setDefaultsOnInsert: false };
        await Base.updateOne({ __t, _id: new Types.ObjectId() }, { title: 'a' }, upsert);
        await Base.updateMany({ __t }, forged());
        await Base.bulkWrite([{ updateMany: { filter: { __t }, update: forged() } }]);
        await Base.replaceOne({ __t }, forged());
        expect(await Base.collection.countDocuments({ 'flag_counts.like': 0, flag_score: 0 })).to.equal(5);
      });
    }

    it('have an allow-list of their own, also when read through the base', async () => {
      const Base = compile(counting(false));
      await derive(Base, new Schema({}).plugin(flagable, { types: ['like'] })).create({});
      await rejectsWith(ada.flag(await Base.findOne().lean(), 'follow'), 'FLAG_NOT_ALLOWED');
    });

    it('are ranked by their flags when one has taken the field for itself', async () => {
      const Base = compile(counting(['like']));
      let Child: any;
      await leftOutDuring(() => (Child = derive(Base, new Schema({ flag_counts: { like: Number } }))));
      await ada.flag(await Child.create({ flag_counts: { like: 50 } }), 'like');
      expect((await Base.mostFlagged('like')).map(({ count }: any) => count)).to.deep.equal([1]);
    });
  });

  describe("a path of the application's", () => {
    const orders: Record<string, (paths: object) => Schema<any>> = {
      before: (paths) => counting(['upvote'], paths),
      after: (paths) => counting(['upvote']).add(paths),
    };
    for (const [order, schemaWith] of Object.entries(orders)) {
      it(`named flag_score wins, with one warning, when added ${order} the plugin`, async () => {
        let Model: any;
        const names = await leftOutDuring(() => (Model = compile(schemaWith({ flag_score: String }))));
        const document = await Model.create({ flag_score: 'high' });
        await ada.flag(document, 'upvote');
        await document.updateOne({ flag_score: 'low' });
        expect(await Model.recountFlags()).to.equal(0);
        expect(await storedCounters(document)).to.deep.equal({ upvote: 1, score: 'low' });
        expect(names).to.deep.equal(['flag_score']);
      });

      for (const [kind, definition, first, second] of [
        ['text', String, 'few', 'many'],
        ['nested', { red: Number }, { red: 1 }, { red: 2 }],
      ] as const) {
        it(`named flag_counts wins as ${kind}, with one warning, when added ${order} the plugin`, async () => {
          let Model: any;
          const names = await leftOutDuring(() => (Model = compile(schemaWith({ flag_counts: definition }))));
          const document = await Model.create({ flag_counts: first });
          await document.updateOne({ flag_counts: second });
          await ada.flag(document, 'upvote');
          expect(await stored(document)).to.deep.include({ flag_counts: second, flag_score: 1 });
          expect(await Model.mostFlagged('upvote')).to.have.length(1);
          expect(names).to.deep.equal(['flag_counts']);
        });
      }
    }

    it('wins in silence when omit names it', async () => {
      const schema = new Schema({ flag_score: String });
      const options = { counters: true, omit: ['flag_score'] };
      expect(await leftOutDuring(() => compile(schema.plugin(flagable, options)))).to.deep.equal([]);
    });

    it('with a similar name is not guarded', async () => {
      const document = await compile(counting(true, { flag_scores: Number })).create({ flag_scores: 1 });
      await document.updateOne({ $inc: { flag_scores: 1 } });
      expect((await stored(document)).flag_scores).to.equal(2);
    });
  });

  it('counts once when the plugin is applied twice, or the schema is cloned', async () => {
    const [document] = await some(compile(counting(true).plugin(flagable).clone()), 1);
    await ada.flag(document, 'like');
    await document.updateOne({ 'flag_counts.like': 9 });
    expect(await storedCounters(document)).to.deep.equal({ ...ZEROS, like: 1, score: 0 });
  });

  it("counts under strict: 'throw' and a typeKey of the schema's own", async () => {
    const schema = new Schema({ title: { $type: String } }, { strict: 'throw', typeKey: '$type' });
    const document = await compile(schema.plugin(flagable, { counters: ['like'] })).create({});
    await ada.flag(document, 'like');
    await document.set('title', 'a').save();
    expect(await storedCounters(document)).to.deep.equal({ like: 1, score: 0 });
  });

  it("ignores what the application's earlier hooks write", async () => {
    const schema = new Schema<any>({ title: String });
    schema.pre('save', function () {
      this.set('flag_score', 9);
    });
    schema.pre('updateOne', function () {
      this.set('flag_score', 9);
    });
    const document = await compile(schema.plugin(flagable, { counters: true })).create({});
    await document.set('title', 'a').save();
    await document.updateOne({ title: 'b' });
    expect(await stored(document)).to.include({ title: 'b', flag_score: 0 });
  });

  for (const name of ['type', 'id', '_id', 'two words', '👍', '+1', '-1', '100', 'length', 'get', 'toJSON']) {
    it(`counts a type named ${name}`, async () => {
      const Model = flagableModel(site.connection, `Model${++serial}`, { types: [name], counters: [name] });
      const document = await Model.create({});
      await ada.flag(document, name);
      await document.set('title', 'a').save();
      const [{ document: loaded, count }] = await Model.mostFlagged(name);
      expect([count, JSON.parse(JSON.stringify(loaded)).flag_counts]).to.deep.equal([1, { [name]: 1 }]);
      expect(await Model.recountFlags()).to.equal(0);
    });
  }
});
