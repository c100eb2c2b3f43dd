import { expect } from 'chai';
import { Schema } from 'mongoose';
import { flagable, hasPolicy, isOwnable, Owner, policy, Role, rule } from 'mongoose-ties';
import { openSite, type Site } from '../../ownership/mirror/fixtures';
import { configureForTest } from '../../support';
import { createPosts, modelOf, titles } from '../fixtures';

describe('a narrowed query that names its ids', () => {
  let site: Site, Post: any, ada: any, bob: any, hers: any, his: any;

  before(async () => {
    ({ Post } = site = await openSite({ mirror: false }));
    [ada, bob] = await site.User.create([{}, {}]);
    const posts = await createPosts(Post, 'hers', ...Array.from({ length: 10 }, String));
    [hers, his] = [posts[0], await Post.createOwnedBy(bob, { title: 'his' })];
    await Owner.giveMany(ada, posts);
    await ada.flagMany(posts, 'like');
  });

  const FILTERS: Record<string, () => object> = {
    'a list': () => ({ _id: [hers._id, his._id] }),
    '$in with text': () => ({ _id: { $in: [hers.id, his.id] } }),
    'documents under $and': () => ({ $and: [{ title: /h/ }, { _id: { $in: [hers, his] } }] }),
  };
  for (const [name, filter] of Object.entries(FILTERS)) {
    it(`looks up the ties of those alone, given as ${name}`, async () => {
      configureForTest({ limits: { ids: 3 } });
      const find = () => Post.find(filter());
      const queries = [
        find().whereOwnedBy(ada),
        find().accessibleBy(ada, 'reach'),
        find().whereFlaggedBy(ada, 'like'),
        find().accessibleBy(ada, 'review'),
        find().whereNotFlaggedBy(ada),
      ];
      expect((await Promise.all(queries)).map((found) => titles(found).join())).to.eql([
        'hers',
        'hers',
        'hers',
        'his',
        'his',
      ]);
    });
  }

  it('does so for findById(), an update and withRole()', async () => {
    await Role.using(site.connection).define({ member: {} });
    for (const user of [ada, ...(await site.User.create([{}, {}, {}]))]) await user.addRole('member');
    configureForTest({ limits: { ids: 2 } });
    expect((await Post.findById(hers.id).accessibleBy(ada)).title).to.equal('hers');
    expect(await Post.findById(his.id).accessibleBy(ada)).to.equal(null);
    expect(
      (await Post.updateOne({ _id: { $eq: hers._id } }, { title: 'hers' }).whereOwnedBy(ada)).matchedCount,
    ).to.equal(1);
    expect(await site.User.countDocuments({ _id: [ada.id, bob.id] }).withRole('member')).to.equal(1);
  });

  const guarded = (paths: object = {}) =>
    new Schema({ title: String, ...paths })
      .plugin(isOwnable)
      .plugin(flagable)
      .plugin(hasPolicy, policy({ rules: { view: rule.owner(), review: rule.not(rule.owner()) } }));

  it('judges the documents that a hook makes it name instead', async () => {
    const Note = modelOf(
      site.connection,
      guarded().pre('find', function (this: any) {
        delete this.getFilter()._id;
      }),
    );
    const other = await Note.create({ title: 'other' });
    await ada.flag(await Note.createOwnedBy(ada, { title: 'hers' }), 'like');
    const find = () => Note.find({ _id: other._id });
    expect(titles(await find().accessibleBy(ada, 'view'))).to.eql(['hers']);
    expect(titles(await find().accessibleBy(ada, 'review'))).to.eql(['other']);
    expect(titles(await find().whereNotFlaggedBy(ada))).to.eql(['other']);
  });

  it('is not misled by a setter or a collation that makes one text name another', async () => {
    const collation = { locale: 'en', strength: 2 };
    const [Lower, Collated] = [{ type: String, lowercase: true }, String].map((_id) =>
      modelOf(site.connection, guarded({ _id })),
    );
    await Collated.createCollection({ collation });
    for (const Note of [Lower, Collated]) {
      await Note.createOwnedBy(ada, { _id: 'note' });
      expect(await Note.findById('NOTE').accessibleBy(ada, 'review')).to.equal(null);
      expect((await Note.findById('NOTE').collation(collation).accessibleBy(ada, 'view')).id).to.equal('note');
    }
    expect((await Lower.findById('NOTE').accessibleBy(ada, 'view')).id).to.equal('note');
  });
});
