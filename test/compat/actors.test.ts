import { expect } from 'chai';
import autopopulate from 'mongoose-autopopulate';
import softDelete from 'mongoose-delete';
import leanVirtuals from 'mongoose-lean-virtuals';
import paginate from 'mongoose-paginate-v2';
import { actAs, rule } from 'mongoose-ties';
import { type Company, hr, namesOf, ObjectId, openCompany, refused, threeNotes } from '../acting/fixtures';
import { runScript } from '../core/fixtures';
import { freshDatabaseUri } from '../support';

for (const order of ['cache first', 'actor first']) {
  describe(`an actor beside a query cache, ${order}`, () => {
    let run: any;

    before(async function () {
      this.timeout(60_000);
      run = await runScript(require.resolve('./cached-actors'), freshDatabaseUri(), order);
    });

    it("never gets another's answer, and leaves none of hers for the system", () => {
      const own = ['mira,otto', 'mira', 'otto', 'mira,otto'];
      const refusals = ['mira,otto', 'INVALID_SETUP', 'INVALID_SETUP', 'mira,otto'];
      expect(run.seen).to.eql({
        find: own,
        aggregate: own,
        populate: own,
        lookup: own,
        ownKey: refusals,
        ownKeyOfAggregate: refusals,
        ownKeyOfPopulate: refusals,
        ownKeyOfLookup: refusals,
      });
      expect(run.afterDelete, 'the cache was at work').to.equal('mira,otto');
    });

    it("Mongoose's classes are not wrapped until there is an actor", () => {
      expect(run.isUntouched).to.equal(true);
    });
  });
}

describe('an actor beside other plugins', () => {
  let company: Company;

  before(async () => void (company = await openCompany()));

  const HIDDEN_SALARY = { fields: { salary: { view: hr } } };

  it('mongoose-paginate-v2 pages and counts what she may view', async () => {
    const Note = company.notes({ salary: Number }, HIDDEN_SALARY, (schema) => schema.plugin(paginate));
    await threeNotes(Note, company, { salary: 5 });
    for (const options of [{}, { lean: true }, { useEstimatedCount: true }]) {
      const page = await actAs(company.ada, () => Note.paginate({}, { sort: '-name', limit: 1, ...options }));
      expect([namesOf(page.docs), page.totalDocs, page.docs[0].salary]).to.eql([['public'], 2, undefined]);
    }
    expect((await actAs(company.ada, () => Note.find().paginate())).totalDocs).to.equal(2);
  });

  it('mongoose-autopopulate gives the children that she may view, and a save keeps the others', async () => {
    const Note = company.notes({ salary: Number }, HIDDEN_SALARY);
    const notes = await threeNotes(Note, company, { salary: 5 });
    const fields = { notes: [{ type: ObjectId, ref: Note.modelName, autopopulate: true }] };
    const Shelf = company.notes(fields, {}, (schema) => schema.plugin(autopopulate));
    await Shelf.collection.insertOne({ author: company.ada._id, notes: notes.map(({ _id }) => _id) });
    await actAs(company.ada, async () => {
      const shelf = await (await Shelf.findOne()).set({ name: 'renamed' }).save();
      expect(namesOf(shelf.notes)).to.eql(['hers', 'public']);
      expect(JSON.stringify(shelf)).not.to.include('salary');
      const created = await Shelf.create({ author: company.ada, notes: notes.map(({ _id }) => _id) });
      expect(namesOf(created.notes)).to.eql(['hers', 'public']);
    });
    expect((await Shelf.collection.findOne({ name: 'renamed' })).notes).to.have.length(3);
  });

  it('mongoose-lean-virtuals computes nothing from a hidden field', async () => {
    const Note = company.notes({ salary: Number }, HIDDEN_SALARY, (schema) => {
      schema.virtual('pay').get(function (this: any) {
        return `${this.salary} a day`;
      });
      schema.plugin(leanVirtuals);
    });
    await threeNotes(Note, company, { salary: 5 });
    const payAs = async (user: any) => (await actAs(user, () => Note.findOne().lean({ virtuals: true }))).pay;
    expect([await payAs(company.ada), await payAs(company.hana)]).to.eql(['undefined a day', '5 a day']);
  });

  describe('mongoose-delete', () => {
    const softly = (schema: any) => schema.plugin(softDelete, { overrideMethods: 'all' });

    it('deletes, lists and restores as her', async () => {
      const Note = company.notes({}, {}, softly);
      const [hers, open, secret] = await threeNotes(Note, company);
      await secret.delete();
      await actAs(company.ada, async () => {
        await refused(Note, () => open.delete());
        await refused(Note, () => Note.delete({}));
        await Note.deleteById(hers._id);
        expect([namesOf(await Note.find()), namesOf(await Note.findDeleted())]).to.eql([['public'], ['hers']]);
        expect(namesOf(await Note.aggregateWithDeleted([{ $match: {} }]))).to.eql(['hers', 'public']);
        await Note.restore({ name: { $ne: 'public' } });
      });
      expect(namesOf(await Note.findDeleted())).to.eql(['secret']);
    });

    it('follows a field rule on "deleted"', async () => {
      const Note = company.notes({}, { fields: { deleted: { update: rule.role('hr') } } }, softly);
      const [hers] = await threeNotes(Note, company);
      await actAs(company.ada, async () => {
        expect(await refused(Note, () => Note.deleteById(hers._id))).to.eql(['deleted']);
        expect(await refused(Note, () => hers.delete())).to.eql(['deleted']);
      });
    });
  });
});
