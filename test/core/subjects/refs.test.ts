import { expect } from 'chai';
import { mongo, Schema } from 'mongoose';
import { asModel, Flag, Owner, ref, Role } from 'mongoose-ties';
import { commandsDuring, rejectsWith } from '../../support';
import { type Blog, modelOf, openBlog, postSchema, rowCount, streamed, throwsWith, userSchema } from '../fixtures';

describe('subjects', () => {
  let blog: Blog;
  before(async () => {
    blog = await openBlog();
    await Role.using(blog.connection).define({ editor: {} });
  });

  const ID_TYPES: [string, unknown, unknown[], string][] = [
    ['ObjectId', Schema.Types.ObjectId, ['a'.repeat(24), 'b'.repeat(24)], 'objectId'],
    ['String', String, ['$ada.one', '5'], 'string'],
    ['Number', Number, [0, -2.5], 'number'],
    [
      'UUID',
      Schema.Types.UUID,
      ['09190f70-3d30-11e5-8814-0f4df9a59c41', 'f9190f70-3d30-11e5-8814-0f4df9a59c42'],
      'binData',
    ],
    ['BigInt', BigInt, [2n ** 60n, 2n ** 60n + 1n], 'long'],
  ];

  for (const [name, type, ids, bsonType] of ID_TYPES) {
    describe(`with ${name} ids`, () => {
      let User: any, Post: any, ada: any, bob: any, post: any, other: any;
      before(async () => {
        User = modelOf(blog.connection, userSchema({ _id: type }));
        Post = modelOf(blog.connection, postSchema({ _id: type }));
        [ada, bob] = await User.insertMany(ids.map((_id, index) => ({ _id, name: ['Ada', 'Bob'][index] })));
        [post, other] = await Post.insertMany(ids.map((_id, rank) => ({ _id, rank })));
        await Promise.all([ada.flag(post, 'like'), post.ownedBy(ada), ada.addRole('editor', { in: post })]);
      });

      async function formsOf(Model: any): Promise<object[]> {
        const document = await Model.findById(ids[0]);
        const lean = await Model.findById(ids[0]).lean();
        const [row] = await Model.aggregate([{ $match: { _id: lean._id } }]);
        const copies = [document.toObject(), document.toJSON(), document.toObject({ flattenObjectIds: true })];
        return [document, lean, ...copies, asModel(Model, row), ref(Model, ids[0]), ref(Model, String(ids[0]))];
      }

      it('takes every form of a document for the same subject', async () => {
        const [users, posts] = [await formsOf(User), await formsOf(Post)];
        for (const [index, user] of users.entries()) {
          const target = posts.at(-1 - index)!;
          await Flag.flag(user, target, 'like');
          expect(await Owner.check(user, target), `form ${index}`).to.equal(true);
          expect(await ada.hasRole('editor', { in: target }), `form ${index}`).to.equal(true);
        }
        expect(await post.flagCount()).to.equal(1);
      });

      it('keeps a neighbouring id apart', async () => {
        expect([await bob.owns(post), await ada.owns(other), await bob.hasFlagged(post)]).to.eql([false, false, false]);
        expect(await ada.flagStatus([other, post])).to.eql([[], ['like']]);
      });

      it('stores the native id', async () => {
        const filter = { target_type: Post.modelName, target_id: { $type: bsonType }, flagger_id: { $type: bsonType } };
        expect(await blog.connection.collection('ties_flags').countDocuments(filter)).to.equal(1);
      });

      it('finds the documents again through Listings, record queries and query helpers', async () => {
        const lists = [
          await ada.flaggedItems('like', Post),
          await ada.ownables(Post, { lean: true }),
          await ada.ownables(),
          await Post.find().whereOwnedBy(ada),
          await streamed(Post.find().whereNotFlaggedBy(bob).whereFlaggedBy(ada).cursor()),
          (await ada.flagsGiven().populate('target')).map(({ target }: any) => target),
        ];
        expect(lists.map((list) => list.map(({ rank }: any) => rank))).to.eql(lists.map(() => [0]));
        expect((await post.currentOwner()).name).to.equal('Ada');
        expect(await User.find().withRole('editor', { in: post }).distinct('name')).to.eql(['Ada']);
      });

      it('removes the ties of a deleted document only', async () => {
        await bob.flag(post, 'follow');
        await bob.deleteOne();
        expect(await Post.flagCounts([post])).to.eql([{ like: 1 }]);
      });
    });
  }

  describe('ref()', () => {
    it('sends no command', async () => {
      expect(await commandsDuring(blog.connection, () => ref(blog.User, 'a'.repeat(24)))).to.eql([]);
    });

    it('reads upper-case hex as the same ObjectId', async () => {
      const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
      await post.ownedBy(ref(blog.User, user.id.toUpperCase()));
      expect(await user.owns(post)).to.equal(true);
    });

    it("runs the setters of a string id, as the model's own queries do", () => {
      const Tag = modelOf(blog.connection, new Schema({ _id: { type: String, lowercase: true } }));
      expect(ref(Tag, 'NEWS').id).to.equal('news');
    });

    it('keeps an integer that a double cannot hold', () => {
      const Order = modelOf(blog.connection, new Schema({ _id: Number }));
      for (const id of ['9007199254740993', 9007199254740993n, mongo.Long.fromString('9007199254740993')]) {
        expect(String(ref(Order, id).id)).to.equal('9007199254740993');
      }
    });

    const NEVER = [undefined, null, '', true, NaN, [], {}, { $ne: null }, { _id: 'a'.repeat(24) }];
    const MALFORMED: [string, unknown, unknown[]][] = [
      ['ObjectId', Schema.Types.ObjectId, ['twelve chars', 'g'.repeat(24), 5]],
      ['String', String, [['a'], /a/]],
      ['Number', Number, [' ', '0x10', '5 apples', Infinity, '9'.repeat(19)]],
      ['UUID', Schema.Types.UUID, ['09190f70', 5, new mongo.ObjectId()]],
    ];
    for (const [name, type, values] of MALFORMED) {
      it(`refuses what is no ${name} id, and names the model and the type`, () => {
        const Model = modelOf(blog.connection, new Schema({ _id: type } as any));
        const message = new RegExp(`${Model.modelName} \\(${name}\\)`);
        for (const value of [...NEVER, ...values]) throwsWith(() => ref(Model, value), 'INVALID_ID', message);
      });
    }

    it('needs a model', () => {
      throwsWith(() => ref('User' as any, 'a'.repeat(24)), 'INVALID_SETUP', /needs a Mongoose model/);
    });
  });

  describe('asModel()', () => {
    it('returns its argument, which looks as it did', () => {
      const rows = [{ _id: 'a'.repeat(24) }];
      expect(asModel(blog.User, rows)).to.equal(rows);
      expect(Reflect.ownKeys(rows[0]!)).to.eql(['_id']);
      expect(asModel(blog.User, null)).to.equal(null);
    });

    it('takes a frozen object, a JSON copy, and an object with only an id', async () => {
      const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
      await post.ownedBy(user);
      for (const copy of [Object.freeze({ _id: user._id }), JSON.parse(JSON.stringify(user)), { id: user.id }]) {
        expect(await post.isOwnedBy(asModel(blog.User, copy))).to.equal(true);
      }
    });

    it('refuses an object without a usable id', () => {
      throwsWith(() => asModel(blog.User, [{ name: 'Ada' }]), 'INVALID_SUBJECT', /_id/);
      throwsWith(() => asModel(blog.User, { _id: { $ne: null } }), 'INVALID_ID', /query operator/);
    });
  });

  it('keeps two models with the same id apart', async () => {
    const user = await blog.User.create({});
    const twin = await blog.Post.create({ _id: user._id });
    const post = await blog.Post.create({});
    await post.ownedBy(user);
    expect(await post.isOwnedBy(twin)).to.equal(false);
  });

  it("takes a new document for a subject in its own post('save') hook", async () => {
    const user = await blog.User.create({});
    const schema = postSchema().post('save', (post: any) => post.ownedBy(user));
    expect(await user.owns(await modelOf(blog.connection, schema).create({}))).to.equal(true);
  });

  it('takes a missing user for a guest in checks and query helpers', async () => {
    const post = await blog.Post.create({});
    for (const guest of [null, undefined]) {
      expect([await post.isOwnedBy(guest), await post.isFlaggedBy(guest)]).to.eql([false, false]);
      expect(await blog.Post.countDocuments().whereOwnedBy(guest)).to.equal(0);
      expect(await blog.Post.countDocuments().whereFlaggedBy(guest)).to.equal(0);
      expect(await blog.Post.countDocuments({ _id: post._id }).whereNotFlaggedBy(guest)).to.equal(1);
    }
  });

  describe('that are not subjects', () => {
    const CASES: [string, (blog: Blog) => Promise<{ value: unknown }>, RegExp][] = [
      ['an unsaved document', async ({ User }) => ({ value: new User() }), /unsaved User\. Save it/],
      ["an unsaved document's toObject()", async ({ User }) => ({ value: new User().toObject() }), /plain object/],
      ["a token's claims", async () => ({ value: { _id: 'a'.repeat(24), secret: 's3cret' } }), /ref\(Model, id\)/],
      ['a spread', async ({ User }) => ({ value: { ...(await User.create({})).toObject() } }), /asModel/],
      ['an id', async () => ({ value: new mongo.ObjectId() }), /not a document.*ref\(Model, id\)/],
      ['an operator', async () => ({ value: { $ne: null } }), /plain object/],
      ['a query', async ({ User }) => ({ value: User.findOne() }), /Await it/],
      ['a model', async ({ User }) => ({ value: User }), /not a document/],
      ['null', async () => ({ value: null }), /is null/],
      ['a document without its _id', async ({ User }) => ({ value: await User.findOne().select('-_id') }), /Select it/],
      [
        'a subdocument',
        async ({ connection }) => {
          const Order = modelOf(connection, new Schema({ lines: [userSchema()] }));
          return { value: (await Order.create({ lines: [{}] })).lines[0] };
        },
        /subdocument/,
      ],
    ];
    for (const [name, make, message] of CASES) {
      it(`refuses ${name}, says why, and writes nothing`, async () => {
        const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
        const { value } = (await make(blog)) as { value: any };
        const before = await rowCount(blog.connection);
        const calls = [
          () => user.flag(value, 'like'),
          () => user.flagMany([post, value], 'like'),
          () => Flag.flag(value, post, 'like'),
          () => post.ownedBy(value),
          () => Owner.giveMany(user, [post, value]),
          () => user.addRole('editor', { in: value }),
        ];
        for (const call of calls) {
          const error = await rejectsWith(call(), 'INVALID_SUBJECT', message);
          expect(error.message).not.to.include('s3cret');
        }
        expect(await rowCount(blog.connection)).to.equal(before);
      });
    }

    it('refuses an operator given as a type or a role, in reads and writes', async () => {
      const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
      await user.flag(post, 'like');
      for (const method of ['flag', 'unflag', 'toggleFlag', 'hasFlagged']) {
        await rejectsWith(user[method](post, { $ne: null }), 'INVALID_INPUT', /query operator/);
      }
      for (const method of ['addRole', 'removeRole', 'hasRole']) {
        await rejectsWith(user[method]({ $ne: null }), 'INVALID_INPUT', /query operator/);
      }
      expect(await post.flagCount()).to.equal(1);
    });
  });
});
