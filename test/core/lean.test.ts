import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Flag, Owner, tracked } from 'mongoose-ties';
import { rejectsWith } from '../support';
import { type Blog, modelOf, openBlog, streamed } from './fixtures';

describe('plain copies of a tracked document', () => {
  let blog: Blog, ada: any;
  before(async () => {
    blog = await openBlog();
    ada = await blog.User.create({});
  });

  async function liked(options: object = {}): Promise<any> {
    const Note = modelOf(blog.connection, new Schema({ text: String }, options).plugin(tracked));
    await ada.flag(await Note.create({ text: 'a' }), 'like');
    return Note;
  }

  const COPIES: [string, (Note: any) => Promise<unknown>][] = [
    ['find', async (Note) => (await Note.find().lean())[0]],
    ['a cursor', async (Note) => (await streamed(Note.find().lean().cursor()))[0]],
    ['findOneAndUpdate', (Note) => Note.findOneAndUpdate({}, { text: 'b' }, { lean: true })],
    ['findOneAndReplace', (Note) => Note.findOneAndReplace({}, { text: 'b' }).lean()],
    [
      'includeResultMetadata',
      async (Note) => (await Note.findOneAndUpdate({}, { text: 'b' }, { includeResultMetadata: true }).lean()).value,
    ],
    ['middleware: false', (Note) => Note.findOne({}, null, { middleware: false }).lean()],
    ['a frozen result', async (Note) => Object.freeze(await Note.findOne().lean())],
    ['hydrate()', async (Note) => Note.hydrate(await Note.collection.findOne())],
    ['a transform that drops _id', async (Note) => (await Note.findOne()).toJSON({ transform: () => ({ text: 'a' }) })],
  ];
  for (const [name, copyOf] of COPIES) {
    it(`are subjects when they come from ${name}`, async () => {
      expect(await ada.hasFlagged(await copyOf(await liked()))).to.equal(true);
    });
  }

  it("are subjects under the schema's own lean option", async () => {
    expect(await ada.hasFlagged(await (await liked({ lean: true })).findOne())).to.equal(true);
  });

  it('are subjects as populated children, of a parent with no plugin too', async () => {
    const Note = await liked();
    const Folder = modelOf(blog.connection, new Schema({ note: { type: Schema.Types.ObjectId, ref: Note } }));
    await Folder.create({ note: await Note.findOne() });
    const folders = [
      await Folder.findOne().populate('note').lean(),
      (await Folder.findOne().populate('note')).toObject(),
    ];
    expect(await ada.flagStatus(folders.map(({ note }) => note))).to.eql([['like'], ['like']]);
  });

  it('carry nothing that the application can see', async () => {
    const Note = await liked();
    const raw = await Note.collection.findOne();
    for (const copy of [await Note.findOne().lean(), (await Note.findOne()).toObject()]) {
      expect(copy).to.eql(raw);
      expect(Reflect.ownKeys(copy)).to.have.members(Object.keys(raw));
    }
  });

  it('are not known for a model with no plugin, whose documents still work through the facades', async () => {
    const Bare = modelOf(blog.connection, new Schema({}));
    const document = await Bare.create({});
    await Owner.give(ada, document);
    expect(await Owner.check(ada, document)).to.equal(true);
    await rejectsWith(Flag.flag(ada, await Bare.findOne().lean(), 'like'), 'INVALID_SUBJECT', /tracked/);
  });
});
