// The recipes of "What a policy does not cover" in docs/policies.md.
import { expect } from 'chai';
import { accessFilter, attachOwnership, rule } from 'mongoose-ties';
import { openBlog, postSchema } from '../core/fixtures';
import { serve } from '../middleware/guards/app';
import { guarded, namesOf, nextName, ObjectId, schemaOf } from './fixtures';

describe('what a policy does not cover', () => {
  let connection: any, User: any, Note: any, Folder: any, ada: any, bob: any;

  before(async () => {
    ({ connection, User } = await openBlog());
    Note = guarded(connection, {}, { view: rule.owner() });
    Folder = connection.model(nextName(), schemaOf({ notes: [{ type: ObjectId, ref: Note.modelName }] }));
    [ada, bob] = await User.create([{ name: 'Ada' }, { name: 'Bob' }]);
    await Note.createOwnedBy(ada, { name: 'hers, elsewhere' });
    const notes = [await Note.createOwnedBy(ada, { name: 'hers' }), await Note.createOwnedBy(bob, { name: 'his' })];
    await Folder.create({ notes });
  });

  const WAYS: Record<string, (visible: object) => Promise<any[]>> = {
    'a populate': (visible) => Folder.find().populate({ path: 'notes', match: visible }),
    'a $lookup': (visible) => {
      const join = { from: Note.collection.name, localField: 'notes', foreignField: '_id', as: 'notes' };
      return Folder.aggregate([{ $lookup: { ...join, pipeline: [{ $match: visible }] } }]);
    },
  };
  for (const [way, load] of Object.entries(WAYS)) {
    it(`an access filter keeps ${way} to what the user may view`, async () => {
      const seenBy = async (user: any) => namesOf((await load(await accessFilter(user, 'view', Note)))[0].notes);
      expect([await seenBy(ada), await seenBy(bob), await seenBy(null)]).to.eql([['hers'], ['his'], []]);
    });
  }

  it('an access filter still holds beside another condition on the same path', async () => {
    const his = await Note.findOne({ name: 'his' });
    for (const user of [ada, null]) {
      const visible = await accessFilter(user, 'view', Note);
      expect(await Note.find({ ...visible, _id: his._id })).to.eql([]);
      expect(await Note.find(visible).where('_id').in([his._id])).to.eql([]);
    }
  });

  it("an access filter holds in a virtual's populate, which sets the foreign field", async () => {
    const schema = schemaOf({ ids: [ObjectId] });
    schema.virtual('notes', { ref: Note.modelName, localField: 'ids', foreignField: '_id' });
    const Shelf = connection.model(nextName(), schema);
    await Shelf.create({ ids: await Note.distinct('_id') });
    const shelf = await Shelf.findOne().populate({ path: 'notes', match: await accessFilter(bob, 'view', Note) });
    expect(namesOf(shelf.notes)).to.eql(['his']);
  });

  it('select keeps the other fields of flaggers and owners out of a response', async () => {
    const post = await connection.model('Post').createOwnedBy(ada, {});
    await ada.flag(post, 'like');
    await User.collection.updateMany({}, { $set: { email: 'private@example.com' } });
    const shown = [await post.flaggers('like', User, { select: 'name' }), await post.owners({ select: 'name' })];
    for (const users of shown) expect(JSON.parse(JSON.stringify(users))).to.eql([{ _id: ada.id, name: 'Ada' }]);
  });

  it("a document's own ownership key hides the author of an anonymous post", async () => {
    const hiding = {
      transform: (_: any, json: any) => (json.anonymous === false ? json : { ...json, ownership: null }),
    };
    const Post: any = connection.model(
      nextName(),
      postSchema({ anonymous: Boolean }, { toJSON: hiding, toObject: hiding }),
    );
    for (const anonymous of [true, false]) await Post.createOwnedBy(ada, { anonymous });
    const posts = await Post.find().sort('_id');
    posts.push(posts[0].toObject(), await Post.findById(posts[0]._id).select('-anonymous'));
    const send = serve((app) => app.get('/', attachOwnership(), (_, res) => void res.json(posts)));
    const { body } = await send(bob, 'get', '/');
    expect([body[0].ownership, body[1].ownership.owner.name]).to.eql([null, 'Ada']);
    expect([body[2].ownership, body[3].ownership]).to.eql([null, null]);
  });
});
