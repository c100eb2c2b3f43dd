import { expect } from 'chai';
import { Schema } from 'mongoose';
import { isOwnable } from 'mongoose-ties';
import { modelOf } from '../../core/fixtures';
import { expectExactLists, mirrorOn, openSite, type Site } from './fixtures';

describe("the application's writes to a mirrored model", () => {
  let site: Site, Post: any, ada: any, eve: any, forged: Record<string, unknown>;

  before(async () => {
    ({ Post } = site = await openSite());
    [ada, eve] = await site.User.create([{}, {}]);
    forged = { title: 'New', owner_type: 'User', owner_id: eve._id, owner_stamp: new Date('2100-01-01') };
  });
  beforeEach(() => Post.deleteMany());

  const CHANGES: Record<string, (post: any) => unknown> = {
    'save()': (post) => post.set(forged).save(),
    'overwrite()': (post) => post.overwrite({ title: 'New' }).save(),
    'bulkSave()': (post) => Post.bulkSave([post.set(forged)]),
    'updateOne()': ({ _id }) => Post.updateOne({ _id }, forged),
    $unset: ({ _id }) => Post.updateMany({ _id }, { title: 'New', $unset: { owner_id: 1, owner_stamp: 1 } }),
    'findOneAndUpdate() with upsert': ({ _id }) => Post.findOneAndUpdate({ _id }, { $set: forged }, { upsert: true }),
    'a pipeline': ({ _id }) => Post.updateOne({ _id }, [{ $set: forged }], { updatePipeline: true }),
    'a pipeline with a new root': ({ _id }) =>
      Post.updateOne({ _id }, [{ $replaceWith: { _id, ...forged } }], { updatePipeline: true }),
    'replaceOne()': ({ _id }) => Post.replaceOne({ _id }, forged),
    'replaceOne() without the paths': (post) => post.replaceOne({ title: 'New' }),
    'findOneAndReplace()': ({ _id }) => Post.findOneAndReplace({ _id }, forged),
    'a narrowed replaceOne()': ({ _id }) => Post.replaceOne({ _id }, forged).whereOwnedBy(ada),
    "bulkWrite()'s updateOne": ({ _id }) => Post.bulkWrite([{ updateOne: { filter: { _id }, update: forged } }]),
    "bulkWrite()'s replaceOne": ({ _id }) => Post.bulkWrite([{ replaceOne: { filter: { _id }, replacement: forged } }]),
  };
  for (const [name, change] of Object.entries(CHANGES)) {
    it(`keep the owner through ${name}`, async () => {
      const post = await Post.createOwnedBy(ada, { title: 'Old' });
      await change(await Post.findById(post._id));
      expect([(await Post.findById(post._id)).title, ...(await mirrorOn(post))]).to.eql(['New', 'User', ada._id]);
      await expectExactLists(site, [ada, eve]);
      await post.ownedBy(eve);
      expect(await mirrorOn(post)).to.eql(['User', eve._id]);
    });
  }

  const INSERTS: Record<string, () => unknown> = {
    'create()': () => Post.create(forged),
    'insertMany()': () => Post.insertMany([forged], { lean: true }),
    'an upsert': () => Post.updateOne({ owner_type: 'User', owner_id: eve._id }, forged, { upsert: true }),
    'an upsert by replacement': () =>
      Post.replaceOne({ owner_type: 'User', owner_id: eve._id }, forged, { upsert: true }),
    "bulkWrite()'s insertOne": () => Post.bulkWrite([{ insertOne: { document: forged } }]),
  };
  for (const [name, insert] of Object.entries(INSERTS)) {
    it(`give a document from ${name} no owner`, async () => {
      await insert();
      const stored = await Post.collection.findOne();
      expect(stored)
        .to.include({ title: 'New', owner_type: null, owner_id: null })
        .and.not.have.property('owner_stamp');
    });
  }

  it('still replace as Mongoose does: other fields go, text stays text, and the result is the usual', async () => {
    const { _id } = await Post.createOwnedBy(ada, { title: 'Old' });
    expect(await Post.replaceOne({ _id }, {})).to.include({ matchedCount: 1, modifiedCount: 1 });
    expect(await Post.findById(_id).lean()).not.to.have.property('title');
    expect((await Post.findOneAndReplace({ _id }, { title: '$owner_id' }, { returnDocument: 'after' })).title).to.equal(
      '$owner_id',
    );
  });

  it('keep the owner through hooks that were added after the plugin', async () => {
    const forge = function (this: any) {
      this.set({ owner_type: 'User', owner_id: eve._id });
    };
    const schema = new Schema({ title: String })
      .plugin(isOwnable, { mirror: true })
      .pre('save', forge)
      .pre('updateOne', forge);
    const Note = modelOf(site.connection, schema);
    const note = await Note.createOwnedBy(ada, {});
    await note.set({ title: 'Saved' }).save();
    await Note.bulkSave([note.set({ title: 'Saved in bulk' })]);
    await Note.updateOne({ _id: note._id }, { title: 'Updated' }, { upsert: true });
    expect(await mirrorOn(note)).to.eql(['User', ada._id]);
  });

  it('do not fail for a value that the paths could not hold', async () => {
    const post = await Post.create({ owner_type: { not: 'text' }, owner_stamp: 'soon' });
    await post.set({ owner_stamp: 'later' }).save();
    expect(await mirrorOn(post)).to.eql([null, null]);
  });

  it('give nobody access by paths that the driver wrote', async () => {
    await Post.collection.insertOne({ owner_type: 'User', owner_id: eve._id });
    expect(await Post.countDocuments().whereOwnedBy(eve)).to.equal(0);
  });
});
