import { expect } from 'chai';
import { Schema } from 'mongoose';
import { isOwnable } from 'mongoose-ties';
import { modelOf, streamed, throwsWith, warningsDuring } from '../../core/fixtures';
import { commandsDuring } from '../../support';
import { openSite, type Site } from './fixtures';

const asJson = (value: unknown) => JSON.parse(JSON.stringify(value));

describe("populate('owner') on a mirrored model", () => {
  let site: Site, Post: any, Comment: any, ada: any;

  before(async () => {
    ({ Post } = site = await openSite());
    Comment = modelOf(site.connection, new Schema({ post: { type: Schema.Types.ObjectId, ref: 'Post' } }));
    ada = await site.User.create({ name: 'Ada', passwordHash: 'hash' });
    const team = await site.Team.create({ _id: 7, name: 'Crew', secret: 'plans' });
    const posts = [await Post.createOwnedBy(ada, {}), await Post.createOwnedBy(team, {}), await Post.create({})];
    await Comment.insertMany(posts.map((post) => ({ post })));
  });

  const all = () => Post.find().sort('_id');
  const throughComments = async (lean: boolean) =>
    (await Comment.find().sort('_id').populate({ path: 'post', populate: 'owner' }).lean(lean)).map(
      ({ post }: any) => post,
    );
  const WAYS: Record<string, () => Promise<any[]>> = {
    documents: () => all().populate('owner'),
    'lean results': () => all().populate('owner').lean(),
    'spreads of lean results': async () => (await all().populate('owner').lean()).map((post: any) => ({ ...post })),
    'documents with lean owners': () => all().populate({ path: 'owner', options: { lean: true } }),
    'a selection of other fields': () => all().select('title').populate('owner'),
    'a lean cursor': () => streamed(all().populate('owner').lean().cursor()),
    'documents that were loaded before': async () => Post.populate(await all(), 'owner'),
    'plain rows that were loaded before': async () =>
      Post.populate(await Post.aggregate([{ $sort: { _id: 1 } }]), 'owner'),
    'owners that are sent on their own': async () =>
      (await all().populate('owner')).map(({ owner }: any) => ({ owner })),
    'copies by toObject()': async () =>
      (await all().populate('owner')).map((post: any) => post.toObject({ virtuals: true })),
    'populated children': () => throughComments(false),
    'lean populated children': () => throughComments(true),
  };
  for (const [name, load] of Object.entries(WAYS)) {
    it(`gives ${name} the whole owner in code, and only its public fields in JSON`, async () => {
      const posts = await load();
      expect([posts[0].owner.passwordHash, posts[1].owner.secret]).to.eql(['hash', 'plans']);
      expect(asJson(posts).map(({ owner }: any) => owner ?? null)).to.eql([
        { id: ada.id, name: 'Ada' },
        { id: 7, name: 'Crew' },
        null,
      ]);
    });
  }

  it('limits the owner in the JSON of a parent too', async () => {
    const comment = await Comment.findOne().sort('_id').populate({ path: 'post', populate: 'owner' });
    for (const shown of [comment, comment.toJSON({ virtuals: true }), comment.toObject({ virtuals: true })]) {
      expect(asJson(shown).post.owner).to.eql({ id: ada.id, name: 'Ada' });
    }
  });

  it('shows no owner that was merely assigned', async () => {
    const [, teams] = await all();
    expect(asJson(teams.set({ owner: ada }))).not.to.have.property('owner');
    expect(asJson(new Post({ owner: ada }).toJSON({ virtuals: true }))).not.to.have.property('owner');
  });

  it('costs one query for each model of owners', async () => {
    expect(await commandsDuring(site.connection, () => all().populate('owner'))).to.have.length(3);
  });

  it('finds owners with every kind of id', async () => {
    const Note = modelOf(site.connection, new Schema({}).plugin(isOwnable, { mirror: true }));
    for (const [type, _id] of [
      [String, 'ada'],
      [Schema.Types.UUID, crypto.randomUUID()],
    ] as const) {
      const owner = await modelOf(site.connection, new Schema({ _id: type, name: String })).create({
        _id,
        name: 'Ada',
      });
      await Note.createOwnedBy(owner, {});
      for (const lean of [false, true]) {
        expect(asJson(await Note.findOne().whereOwnedBy(owner).populate('owner').lean(lean)).owner).to.eql({
          id: _id,
          name: 'Ada',
        });
      }
    }
  });

  it("leaves a path of the application's own with that name alone, and refuses one that comes too late", async () => {
    let Note: any;
    const early = new Schema({ owner: String }).plugin(isOwnable, { mirror: true });
    expect((await warningsDuring(() => (Note = modelOf(site.connection, early)))).join()).to.match(
      /leaves "owner" out/,
    );
    await Note.createOwnedBy(ada, { owner: 'Ada herself' });
    expect(asJson(await Note.findOne().whereOwnedBy(ada)).owner).to.equal('Ada herself');

    const late = new Schema({}).plugin(isOwnable, { mirror: true }).add({ owner: String });
    throwsWith(() => modelOf(site.connection, late), 'INVALID_SETUP', /Declare the path first/);
  });
});
