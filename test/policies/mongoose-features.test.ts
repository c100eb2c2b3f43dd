import { expect } from 'chai';
import mongoose, { type Connection } from 'mongoose';
import { can, hasPolicy, permitted, policy, ref, rule, standardAuthorPolicy, standardPolicy } from 'mongoose-ties';
import { defer, openConnection, rejectsWith } from '../support';
import { allow, allowed, guarded, Mixed, namesOf, nextName, schemaOf, throwsSetup, usersOn } from './fixtures';

const CASELESS = { locale: 'en', strength: 2 };

describe('policies among the features of Mongoose', () => {
  let connection: Connection, User: any, ada: any, shouting: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { _id: String, client_id: String });
    [ada, shouting] = await User.insertMany(['ada', 'ADA'].map((_id) => ({ _id, client_id: _id })));
    await allow(ada, 'edit', { in: ada });
  });

  const parts = {
    author: rule.author(),
    client: rule.sameClient(),
    scope: rule.permission('edit', { scopePath: 'author_id' }),
    owner: rule.owner(),
    where: rule.where((user) => ({ client_id: { $in: [user.client_id] } })),
  };
  const opposites = Object.fromEntries(Object.entries(parts).map(([name, part]) => [`not ${name}`, rule.not(part)]));

  async function postsOfBoth(options?: object, type: unknown = String): Promise<any> {
    const fields = { _id: String, author_id: { type, ref: 'User' }, client_id: type };
    const Post = guarded(connection, fields, { ...parts, ...opposites }, options);
    await Post.createCollection();
    await Post.createOwnedBy(ada, { _id: 'one', name: 'hers', author_id: 'ada', client_id: 'ada' });
    await Post.createOwnedBy(shouting, { _id: 'two', name: 'other', author_id: 'ADA', client_id: 'ADA' });
    return Post;
  }

  async function expectApart(list: (action: string) => Promise<string[]>): Promise<void> {
    for (const action of Object.keys(parts)) {
      expect(await list(action), action).to.eql(['hers']);
      expect(await list(`not ${action}`), `not ${action}`).to.eql(['other']);
    }
  }

  describe('under a collation', () => {
    it('compare text exactly when it is the query’s', async () => {
      const Post = await postsOfBoth();
      await Post.create({ _id: 'ONE', name: 'look-alike' });
      const list = (action: string) => Post.find().accessibleBy(ada, action).collation(CASELESS);
      expect(namesOf(await list('owner'))).to.eql(['hers']);
      await Post.collection.deleteOne({ _id: 'ONE' });
      await expectApart(async (action) => namesOf(await list(action)));
    });

    it('compare text exactly when it is the schema’s', async () => {
      const Post = await postsOfBoth({ collation: CASELESS });
      await expectApart((action) => allowed(ada, action, Post));
    });

    it('refuse a range of text, which no pattern can keep exact', async () => {
      const Post = guarded(connection, {}, { view: rule.where({ name: { $gt: 'm' } }) });
      await rejectsWith(Post.find().accessibleBy(ada).collation(CASELESS), 'INVALID_INPUT', /collation/);
    });
  });

  describe('under sanitizeFilter', () => {
    beforeEach(() => {
      const before = mongoose.get('sanitizeFilter');
      mongoose.set('sanitizeFilter', true);
      defer(() => mongoose.set('sanitizeFilter', before));
    });

    for (const [name, type] of Object.entries({ String, Mixed })) {
      it(`keep their own operators on ${name} paths`, async () => {
        const Post = await postsOfBoth({}, type);
        await expectApart((action) => allowed(ada, action, Post));
      });
    }

    it('leave the caller’s filter to be sanitized', async () => {
      const Post = await postsOfBoth({}, Mixed);
      expect(await Post.find({ client_id: { $ne: null } }).accessibleBy(ada, 'author')).to.eql([]);
    });
  });

  it('work on paths whose setters expect text', async () => {
    const client_id = { type: String, set: (text: string) => text.trim() };
    const Post = guarded(connection, { client_id }, { foreign: rule.not(rule.sameClient()) });
    await Post.insertMany([{ name: 'hers', client_id: 'ada' }, { name: 'other', client_id: 'bo' }, { name: 'none' }]);
    expect(await allowed(ada, 'foreign', Post)).to.eql(['other']);
  });

  it('judge a record that the application’s hooks hide, and a path that it does not select', async () => {
    const schema = schemaOf({ author_id: { type: String, select: false }, deleted: Boolean });
    schema.pre('find', function (this: any) {
      this.where({ deleted: { $ne: true } });
    });
    const Post: any = connection.model(nextName(), schema.plugin(hasPolicy, standardAuthorPolicy()));
    const [hidden] = await Post.insertMany(
      [true, false].map((deleted) => ({ name: `deleted ${deleted}`, author_id: 'ada', deleted })),
    );
    expect(namesOf(await permitted(ada, 'update', await Post.find()))).to.eql(['deleted false']);
    expect(namesOf(await Post.find().accessibleBy(ada, 'update'))).to.eql(['deleted false']);
    expect(await can(ada, 'update', hidden)).to.equal(true);
  });

  describe('with discriminators', () => {
    it('judge a child by the policy and the permission names of its base', async () => {
      const Post = guarded(connection, { author_id: String }, standardAuthorPolicy(), { collection: 'media' });
      const Video = Post.discriminator(nextName(), schemaOf({}), 'video');
      await Post.create({ name: 'text', author_id: 'ada' });
      await Video.insertMany(['ada', 'ADA'].map((author_id) => ({ name: `by ${author_id}`, author_id })));
      expect(await allowed(ada, 'update', Post)).to.eql(['by ada', 'text']);
      expect(await allowed(ada, 'update', Video)).to.eql(['by ada']);
      expect(await can(await allow(await User.create({ _id: 'maker' }), 'create_media'), 'create', Video)).to.equal(
        true,
      );
    });

    for (const discriminatorKey of ['__t', 'kind']) {
      it(`tell children apart by ${discriminatorKey} in a rule of the base`, async () => {
        const options = discriminatorKey === '__t' ? {} : { discriminatorKey };
        const view = rule.anyOf(rule.author(), rule.where({ [discriminatorKey]: { $ne: 'secret' } }));
        const Post = guarded(connection, { author_id: String }, { view }, options);
        const Secret = Post.discriminator(nextName(), schemaOf({}), 'secret');
        await Post.create({ name: 'open' });
        await Secret.insertMany(['ada', 'ADA'].map((author_id) => ({ name: `by ${author_id}`, author_id })));
        expect(await allowed(ada, 'view', Post)).to.eql(['by ada', 'open']);
        expect(await allowed(null, 'view', Secret)).to.eql([]);
      });
    }

    it('read a path of a child in a filter that names that child', async () => {
      const Post = guarded(
        connection,
        {},
        { view: rule.where({ __t: 'video', minutes: { $lt: '5' } }) },
        { strictQuery: true },
      );
      const Video = Post.discriminator(nextName(), schemaOf({ minutes: Number }), 'video');
      await Post.create({ name: 'text' });
      await Video.insertMany([1, 9].map((minutes) => ({ name: `${minutes} minutes`, minutes })));
      for (const Model of [Post, Video]) expect(await allowed(ada, 'view', Model)).to.eql(['1 minutes']);
    });

    it('refuse a path of a child under a collation, where strictQuery would drop it', async () => {
      const view = rule.where({ __t: 'video', minutes: { $lt: 5 } });
      const Post = guarded(connection, {}, { view }, { strictQuery: true });
      await Post.discriminator(nextName(), schemaOf({ minutes: Number }), 'video').create({ minutes: 9 });
      await rejectsWith(Post.find().accessibleBy(ada).collation(CASELESS), 'INVALID_SETUP', /minutes/);
    });

    it('refuse a rule on the discriminator key while the model has no child', async () => {
      const Post = guarded(connection, {}, { view: rule.where({ __t: 'video' }) }, { strictQuery: true });
      await rejectsWith(Post.find().accessibleBy(ada), 'INVALID_SETUP', /__t/);
    });

    it('let each child have its own policy when the base has none', async () => {
      const Base = connection.model(nextName(), schemaOf({}));
      const childWith = (view: any): any =>
        Base.discriminator(nextName(), schemaOf({ by: String }).plugin(hasPolicy, policy({ rules: { view } })));
      const [Open, Closed] = [childWith(rule.where({})), childWith(rule.author('by'))];
      const open = await Open.create({ name: 'open' });
      await Closed.insertMany(['ada', 'ADA'].map((by) => ({ name: by, by })));
      expect(namesOf(await permitted(ada, 'view', await Base.find()))).to.eql(['ada', 'open']);
      expect(await allowed(ada, 'view', Closed)).to.eql(['ada']);
      await rejectsWith(can(ada, 'view', ref(Base, open._id)), 'INVALID_SETUP', /no policy/);
    });

    it('refuse a child whose policy differs from that of its base', async () => {
      const Post = guarded(connection, {}, { view: rule.where({}) });
      const declare = () => Post.discriminator(nextName(), schemaOf({}).plugin(hasPolicy, standardPolicy()));
      throwsSetup(declare, /another policy/);
    });

    it('take a user of a child model for the same author, by ref and by refPath', async () => {
      const Staff = User.discriminator('Staff', schemaOf({ _id: String }));
      const staff = await Staff.create({ _id: 'sam' });
      const fields = {
        a: { type: String, ref: 'Staff' },
        b: String,
        type: String,
        c: { type: String, refPath: 'type' },
      };
      const Post = guarded(connection, fields, { view: rule.anyOf(['a', 'b', 'c'].map((path) => rule.author(path))) });
      await Post.insertMany([
        { name: 'a', a: 'sam' },
        { name: 'b', b: 'sam' },
        { name: 'c', c: 'sam', type: 'Staff' },
        { name: 'd', c: 'sam', type: 'User' },
        { name: 'e', c: 'sam', type: 'Team' },
      ]);
      for (const user of [staff, ref(User, 'sam')]) expect(await allowed(user, 'view', Post)).to.eql([...'abcd']);
    });
  });
});
