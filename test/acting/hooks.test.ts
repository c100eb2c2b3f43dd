import { expect } from 'chai';
import { actAs, asSystem } from 'mongoose-ties';
import { commandsDuring } from '../support';
import { type Company, namesOf, ObjectId, openCompany, refused, rowsOf, schemaOf, threeNotes } from './fixtures';

describe('a hook that cascades under asSystem', () => {
  let company: Company, Reply: any;

  before(async () => {
    company = await openCompany();
    Reply = company.connection.model('Reply', schemaOf({ note: ObjectId }));
  });

  const deleteReplies = (note: unknown) => asSystem(() => Reply.deleteMany({ note }));
  const byFilter = function (this: any) {
    return deleteReplies(this.getFilter()._id);
  };
  const byDocument = function (this: any) {
    return deleteReplies(this._id);
  };
  const byLookUp = function (this: any) {
    return asSystem(async () => deleteReplies({ $in: await this.model.distinct('_id', this.getFilter()) }));
  };
  const ON_DOCUMENT = { document: true, query: false };

  /** Each note has one reply, with its name. */
  async function notesWith(hook: (schema: any) => unknown): Promise<any[]> {
    const Note = company.notes({}, {}, hook);
    const notes = await threeNotes(Note, company);
    await Reply.deleteMany();
    await Reply.create(notes.map(({ _id, name }) => ({ name, note: _id })));
    return [Note, ...notes];
  }

  const WAYS: Record<string, [hook: (schema: any) => unknown, write: (Note: any, note: any) => unknown]> = {
    'before deleteOne': [(s) => s.pre('deleteOne', byFilter), (Note, { _id }) => Note.deleteOne({ _id })],
    'after deleteOne': [(s) => s.post('deleteOne', byFilter), (Note, { id }) => Note.deleteOne({ _id: id })],
    'before findByIdAndDelete': [
      (s) => s.pre('findOneAndDelete', byFilter),
      (Note, { id }) => Note.findByIdAndDelete(id),
    ],
    'before deleteMany': [(s) => s.pre('deleteMany', byLookUp), (Note, { name }) => Note.deleteMany({ name })],
    'before updateOne': [
      (s) => s.pre('updateOne', byFilter),
      (Note, { id }) => Note.updateOne({ _id: id }, { isPublic: false }),
    ],
    "before a document's deleteOne": [
      (s) => s.pre('deleteOne', ON_DOCUMENT, byDocument),
      (_, note) => note.deleteOne(),
    ],
    "after a document's deleteOne": [
      (s) => s.post('deleteOne', ON_DOCUMENT, byDocument),
      (_, note) => note.deleteOne(),
    ],
    "before a document's updateOne": [
      (s) => s.pre('updateOne', ON_DOCUMENT, byDocument),
      (_, note) => note.updateOne({ isPublic: false }),
    ],
  };

  for (const [name, [hook, write]] of Object.entries(WAYS)) {
    it(`${name} reaches only the children of what she may change`, async () => {
      const [Note, hers, open, secret] = await notesWith(hook);
      await actAs(company.ada, async () => {
        await refused(Note, () => write(Note, open));
        if (name.includes('document')) await refused(Note, () => write(Note, secret));
        else await write(Note, secret);
        await write(Note, hers);
      });
      expect(namesOf(await rowsOf(Reply))).to.eql(['public', 'secret']);
    });
  }

  it('is told only of the records that she reaches, if a delete matches hidden ones too', async () => {
    const [Note] = await notesWith((schema) => schema.pre('deleteMany', byLookUp));
    const { deletedCount } = await actAs(company.ada, () => Note.deleteMany({ $and: [{ isPublic: { $ne: true } }] }));
    expect([deletedCount, namesOf(await rowsOf(Reply))]).to.eql([1, ['public', 'secret']]);
  });

  it('leaves sanitizeFilter at work', async () => {
    const [Note] = await notesWith((schema) => schema.pre('deleteMany', () => undefined));
    const filter = { _id: { $ne: null }, isPublic: null };
    const deleting = actAs(company.ada, () => Note.deleteMany(filter).setOptions({ sanitizeFilter: true }));
    expect([await deleting.catch(({ name }) => name), await Note.countDocuments()]).to.eql(['CastError', 3]);
  });

  it('costs nothing on a model that has no hook', async () => {
    const [Note, hers] = await notesWith((schema) => schema.set('timestamps', true));
    const sent = await commandsDuring(company.connection, () =>
      actAs(company.ada, async () => [await hers.updateOne({ name: 'new' }), await hers.deleteOne()]),
    );
    const onNotes = sent.filter(({ collection }) => collection === Note.collection.name).map(({ name }) => name);
    // One read judges each write, and another finds the ties of what is deleted.
    expect(onNotes).to.eql(['find', 'update', 'find', 'find', 'delete']);
  });
});
