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

  it('select keeps the other fields of flaggers and owners out of a response', async () => {
    const post = await connection.model('Post').createOwnedBy(ada, {});
    await ada.flag(post, 'like');
    await User.collection.updateMany({}, { $set: { email: 'private@example.com' } });
    const shown = [await post.flaggers('like', User, { select: 'name' }), await post.owners({ select: 'name' })];
    for (const users of shown) expect(JSON.parse(JSON.stringify(users))).to.eql([{ _id: ada.id, name: 'Ada' }]);
  });

  it("a document's own ownership key hides the author of an anonymous post", async () => {
    const toJSON = { transform: (_: unknown, json: any) => (json.anonymous ? { ...json, ownership: null } : json) };
    const Post: any = connection.model(nextName(), postSchema({ anonymous: Boolean }, { toJSON }));
    for (const anonymous of [true, false]) await Post.createOwnedBy(ada, { anonymous });
    const posts = await Post.find().sort('_id');
    const send = serve((app) => app.get('/', attachOwnership(), (_, res) => void res.json(posts)));
    const { body } = await send(bob, 'get', '/');
    expect([body[0].ownership, body[1].ownership.owner.name]).to.eql([null, 'Ada']);
  });
});
