import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Flag, Owner, tracked } from 'mongoose-ties';
import { rejectsWith } from '../../support';
import { type Blog, modelOf, openBlog, streamed } from '../fixtures';

function renameId(row: any): void {
  row.id = String(row._id);
  delete row._id;
}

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
    [
      'a transform that wraps them',
      async (Note) =>
        (
          await Note.find()
            .lean()
            .transform((items) => ({ items }))
        ).items[0],
    ],
    [
      'a transform that spreads them',
      (Note) =>
        Note.findOne()
          .lean()
          .transform((note) => ({ ...note })),
    ],
    ['a lean transform that renames _id', (Note) => Note.findOne().lean({ transform: renameId })],
    [
      'a lean insertMany',
      async (Note) => {
        const stored = await Note.collection.findOneAndDelete({});
        return (await Note.insertMany([stored], { lean: true }))[0];
      },
    ],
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

  it('keep their own model when a transform puts them in place of their parents', async () => {
    const Note = await liked();
    const Folder = modelOf(blog.connection, new Schema({ note: { type: 'ObjectId', ref: Note } }).plugin(tracked));
    await Folder.create({ note: await Note.findOne() });
    const query = Folder.find().populate('note').lean();
    expect(await ada.flagStatus(await query.transform((folders) => folders.map(({ note }) => note)))).to.eql([
      ['like'],
    ]);
  });

  it('are all listed and counted under hooks that set a default limit and rename _id', async () => {
    const schema = new Schema({});
    schema.pre('find', function () {
      if (!this.getOptions().limit) this.limit(2);
    });
    schema.post('find', function (rows) {
      if (this.mongooseOptions().lean) rows.forEach(renameId);
    });
    const Note = modelOf(blog.connection, schema.plugin(tracked));
    await ada.flagMany(await Note.create([{}, {}, {}]), 'like');
    const listing = ada.flaggedItems('like', Note, { lean: true });
    expect([(await listing).length, await listing.count()]).to.eql([3, 3]);
    expect(() => JSON.stringify({ listing })).to.throw(/Await it/);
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
