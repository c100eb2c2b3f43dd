import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { accessFilter, configure, Owner, rule, standardAuthorPolicy } from 'mongoose-ties';
import { defer, legacy, openConnection, rejectsWith } from '../support';
import { allow, allowed, guarded, namesOf, ObjectId, schemaOf, usersOn } from './fixtures';

describe('accessibleBy()', () => {
  let connection: Connection, User: any, Post: any, ada: any, bo: any, his: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection);
    const rules = { close: rule.where({ open: true }) };
    Post = guarded(connection, { author_id: ObjectId, open: Boolean }, standardAuthorPolicy({ name: 'posts', rules }));
    [ada, bo] = await User.insertMany([{}, {}]);
  });

  beforeEach(async () => {
    await Post.collection.deleteMany({});
    [his] = await Post.insertMany([
      { name: 'his', author_id: bo._id, open: true },
      { name: 'hers', author_id: ada._id, open: true },
      { name: 'hers too', author_id: ada._id },
    ]);
  });

  it('lists exactly the posts that pass a rule of anyOf, allOf and not', async () => {
    const { allOf, anyOf, author, not, permission, where } = rule;
    const view = anyOf(
      allOf(author(), not(where({ locked: true }))),
      allOf(permission('review'), not(anyOf(author(), where({ score: { $lt: 30 } })))),
    );
    const Essay = guarded(connection, { author_id: ObjectId, locked: Boolean, score: Number }, { view });
    const reviewer = await allow(await User.create({}), 'review');
    const essays = Array.from({ length: 50 }, (_, score) => ({
      name: `essay ${score}`,
      author_id: score % 2 ? reviewer._id : bo._id,
      locked: score % 3 === 0,
      score,
    }));
    await Essay.insertMany(essays);
    const expected = essays.filter(({ score, locked }) => (score % 2 ? !locked : score >= 30));
    expect(await allowed(reviewer, 'view', Essay))
      .to.eql(namesOf(expected))
      .and.to.have.length(27);
  });

  it('lists nothing for a user whom no rule allows', async () => {
    const nobody = await User.create({});
    for (const action of ['view', 'administer']) expect(await allowed(nobody, action, Post)).to.eql([]);
  });

  it('judges by view unless told, so that a search permission lists nothing', async () => {
    expect(await Post.countDocuments().accessibleBy(await allow(await User.create({}), 'search_posts'))).to.equal(0);
    expect(await Post.countDocuments().accessibleBy(await allow(await User.create({}), 'view_posts'))).to.equal(3);
  });

  const WIDENINGS: Record<string, (query: any, branches: object[]) => any> = {
    'or()': (query, branches) => query.or(branches),
    'find({ $or })': (query, $or) => query.find({ $or }),
    "where('$and')": (query, $or) => query.where('$and', [{ $or }]),
    'merge()': (query, $or) => query.merge(Post.find({ $or })),
    'setQuery()': (query, $or) => (query.setQuery({ $or }), query),
    'the author path itself': (query) => query.where({ author_id: { $in: [ada._id, bo._id] }, open: true }),
  };
  for (const [how, widen] of Object.entries(WIDENINGS)) {
    it(`keeps another's post out when ${how} names it, before or after`, async () => {
      const branches = [{ _id: his._id }, { name: 'hers' }];
      expect(namesOf(await widen(Post.find(), branches).accessibleBy(ada))).to.eql(['hers']);
      expect(namesOf(await widen(Post.find().accessibleBy(ada), branches))).to.eql(['hers']);
    });
  }

  it('narrows every kind of read, and a clone', async () => {
    const query = Post.find().accessibleBy(ada);
    expect(await query.clone().countDocuments()).to.equal(2);
    expect(await query.clone().distinct('name')).to.have.members(['hers', 'hers too']);
    expect(namesOf(await query.sort('-name').limit(1).lean())).to.eql(['hers too']);
    expect(await Post.findById(his._id).accessibleBy(ada)).to.equal(null);
    expect(await Post.exists({ _id: his._id }).accessibleBy(ada)).to.equal(null);
  });

  it('narrows updates and deletes', async () => {
    expect(await Post.findByIdAndUpdate(his._id, { name: 'taken' }).accessibleBy(ada, 'update')).to.equal(null);
    expect(await Post.updateMany({}, { open: false }).accessibleBy(ada, 'update')).to.include({ matchedCount: 2 });
    expect(await Post.deleteMany().accessibleBy(null, 'delete')).to.include({ deletedCount: 0 });
    expect(await Post.deleteMany().accessibleBy(ada, 'delete')).to.include({ deletedCount: 2 });
    expect(await Post.distinct('name', { open: true })).to.eql(['his']);
  });

  it('needs every action when it is called twice', async () => {
    expect(namesOf(await Post.find().accessibleBy(ada).accessibleBy(ada, 'close'))).to.eql(['hers']);
  });

  it('refuses an upsert and an estimated count', async () => {
    await rejectsWith(
      Post.updateOne({ name: 'his' }, { open: false }, { upsert: true }).accessibleBy(ada),
      'INVALID_INPUT',
    );
    await rejectsWith(Post.estimatedDocumentCount().accessibleBy(ada), 'INVALID_INPUT');
  });

  if (!legacy) {
    it('narrows a query that skips middleware', async () => {
      expect(await Post.countDocuments({}, { middleware: false }).accessibleBy(ada)).to.equal(2);
    });
  }

  it('agrees with the check at every depth of a chain, and for the holdings of a team', async () => {
    const team = await connection.model('Team', schemaOf({})).create({});
    const rules = {
      direct: rule.owner(),
      chain: rule.owner({ chain: true }),
      team: rule.owner({ as: async (user) => [user, team] }),
    };
    const Item = guarded(connection, {}, rules);
    let owner = ada;
    for (const name of ['1 project', '2 task', '3 note']) owner = await Item.createOwnedBy(owner, { name });
    await Item.createOwnedBy(team, { name: '4 shared' });
    expect(await allowed(ada, 'direct', Item)).to.eql(['1 project']);
    expect(await allowed(ada, 'chain', Item)).to.eql(['1 project', '2 task', '3 note']);
    expect(await allowed(ada, 'team', Item)).to.eql(['1 project', '4 shared']);
    expect(await allowed(bo, 'chain', Item)).to.eql([]);
    expect(await allowed(null, 'team', Item)).to.eql([]);
  });

  it('refuses to list more owned ids than the limit, while a check still answers', async () => {
    const Item = guarded(connection, {}, { view: rule.owner() });
    const items = await Item.insertMany([{}, {}, {}]);
    await Owner.giveMany(ada, items);
    configure({ limits: { ids: 2 } });
    defer(() => configure({ limits: { ids: 100_000 } }));
    await rejectsWith(Item.find().accessibleBy(ada), 'LIMIT_EXCEEDED');
    await rejectsWith(accessFilter(ada, 'view', Item), 'LIMIT_EXCEEDED');
    expect(await ada.can('view', items[0])).to.equal(true);
  });
});
