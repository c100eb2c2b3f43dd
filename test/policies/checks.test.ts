import { expect } from 'chai';
import type { Connection } from 'mongoose';
import {
  accessFilter,
  asModel,
  assertCan,
  can,
  explain,
  permitted,
  ref,
  Role,
  rule,
  standardAuthorOrClientPolicy,
} from 'mongoose-ties';
import { failCommand, openConnection, rejectsWith, replicaSet } from '../support';
import { allow, allowed, guarded, namesOf, newId, ObjectId, usersOn } from './fixtures';

describe('checks against a policy', () => {
  let connection: Connection, User: any, Post: any, ada: any, bo: any, hers: any, his: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { client_id: { type: String, default: 'first' } });
    const rules = {
      own: rule.owner(),
      foreign: rule.anyOf(rule.not(rule.owner()), rule.not(rule.author()), rule.not(rule.sameClient())),
      publish: rule.allOf(rule.anyOf(rule.role('editor'), rule.author()), rule.not(rule.where({ locked: true }))),
      never: rule.anyOf(),
    };
    const fields = { author_id: ObjectId, client_id: String, locked: Boolean };
    Post = guarded(connection, fields, standardAuthorOrClientPolicy({ name: 'posts', rules }));
    [ada, bo] = await User.insertMany([{ client_id: 'ours' }, { client_id: 'first' }]);
    hers = await Post.createOwnedBy(ada, { name: 'hers', author_id: ada._id, client_id: 'ours' });
    his = await Post.create({ name: 'his', author_id: bo._id, client_id: 'first', locked: true });
    await allow(ada, 'view_client_posts');
  });

  const everyCall = (user: any, action: any, post: any): (() => PromiseLike<unknown>)[] => [
    () => can(user, action, post),
    () => assertCan(user, action, post),
    () => permitted(user, action, [post]),
    () => explain(user, action, post),
    () => accessFilter(user, action, post.constructor),
    async () => post.constructor.find().accessibleBy(user, action),
  ];

  it('take a document, a lean result, a marked object or a ref, as the user and as the record', async () => {
    const formsOf = async (Model: any, { _id }: any): Promise<any[]> => [
      await Model.findById(_id).select('name'),
      await Model.findById(_id).lean(),
      asModel(Model, { id: String(_id) }),
      ref(Model, String(_id)),
    ];
    const [own, other] = [await formsOf(Post, hers), await formsOf(Post, his)];
    for (const user of await formsOf(User, ada)) {
      expect(await permitted(user, 'update', [...other, ...own])).to.have.ordered.members(own);
    }
    expect([await ada.can('update', own[1]), await ada.can('update', other[1])]).to.eql([true, false]);
  });

  it('keep the order and the repeats of a list of several models', async () => {
    const Note = guarded(connection, {}, { update: rule.where({ name: 'open' }) });
    const [open, shut] = await Note.insertMany([{ name: 'open' }, { name: 'shut' }]);
    expect(await permitted(ada, 'update', [open, his, hers, shut, open])).to.have.ordered.members([open, hers, open]);
    expect(await permitted(ada, 'update', [])).to.eql([]);
  });

  it('allow on a model only what needs nothing of a record', async () => {
    for (const action of ['view', 'update', 'own', 'foreign', 'publish'])
      expect(await ada.can(action, Post), action).to.equal(false);
    expect(await (await allow(await User.create({}), 'update_posts')).can('update', Post)).to.equal(true);
  });

  it('let an administrator do everything, even what no rule allows', async () => {
    const root = await User.create({});
    await root.addRole('administrator');
    expect(await allowed(root, 'never', Post)).to.eql(['hers', 'his']);
    expect(await explain(root, 'never', Post)).to.eql({ allowed: true, reasons: ['role(administrator) holds'] });
  });

  it('follow a revoke and an expiry at once', async () => {
    const user = await allow(await User.create({}), 'update_posts');
    expect(await user.can('update', his)).to.equal(true);
    await user.removePermission('update_posts');
    expect(await user.can('update', his)).to.equal(false);
    await user.addPermission('update_posts');
    await connection
      .collection('ties_grants')
      .updateOne({ holder_id: user._id }, { $set: { expires_at: new Date(0) } });
    expect(await allowed(user, 'update', Post)).to.eql([]);
  });

  describe('for a guest', () => {
    it('pass on no record, owned or not, under not too', async () => {
      for (const guest of [null, undefined]) {
        for (const action of ['view', 'own', 'foreign']) expect(await allowed(guest, action, Post), action).to.eql([]);
      }
    });

    it('count the permissions of anonymous, and not those of authenticated', async () => {
      const Page = guarded(connection, {}, { view: rule.permission('peek'), update: rule.permission('poke') });
      const roles = Role.using(connection);
      await roles.define({ anonymous: { permissions: ['peek'] }, authenticated: { permissions: ['poke'] } });
      expect([await can(null, 'view', Page), await can(null, 'update', Page)]).to.eql([true, false]);
      expect([await can(bo, 'view', Page), await can(bo, 'update', Page)]).to.eql([false, true]);
    });
  });

  describe('with unsaved edits', () => {
    it('judge the record as it is stored', async () => {
      const taken = (await Post.findById(his._id)).set({ author_id: ada._id, client_id: 'ours', locked: false });
      const given = (await Post.findById(hers._id)).set({ author_id: bo._id, client_id: 'first', locked: true });
      for (const action of ['view', 'update', 'publish']) {
        expect(namesOf(await permitted(ada, action, [taken, taken.toObject(), given])), action).to.eql(['hers']);
      }
    });

    it('judge the client of the user as it is stored, also through a plain copy', async () => {
      const moved = (await User.findById(ada._id)).set({ client_id: 'first' });
      const lean = Object.assign(await User.findById(ada._id).lean(), { client_id: 'first' });
      for (const user of [moved, moved.toObject(), lean]) expect(await allowed(user, 'view', Post)).to.eql(['hers']);
    });

    it('take no default of the schema for the client of a user who has none stored', async () => {
      const { insertedId } = await User.collection.insertOne({});
      const user = await allow(await User.findById(insertedId), 'view_client_posts');
      for (const form of [user, user.toObject()]) expect(await allowed(form, 'view', Post)).to.eql([]);
    });

    it('refuse a record that is gone', async () => {
      const post = await Post.create({ author_id: ada._id });
      await post.deleteOne();
      expect(await can(ada, 'update', post)).to.equal(false);
    });
  });

  describe('assertCan()', () => {
    it('resolves for a user who may, and is 401 for a guest', async () => {
      expect(await assertCan(ada, 'update', hers)).to.equal(undefined);
      expect(await rejectsWith(assertCan(null, 'update', hers), 'UNAUTHENTICATED')).to.include({ status: 401 });
    });

    it('is 403, with the missing permissions in a field and not in the message', async () => {
      const error = await rejectsWith(assertCan(ada, 'create', Post), 'FORBIDDEN');
      expect(error.status).to.equal(403);
      expect(error.message).not.to.match(/posts|create/);
      const permissions = ['administer_posts', 'create_posts'];
      expect(error.required).to.eql({ action: 'create', model: Post.modelName, roles: [], permissions });
    });
  });

  describe('explain()', () => {
    it('names only the rules that allowed', async () => {
      const reasons = ['author(author_id) holds', 'not(where({ locked: true })) holds'];
      expect(await explain(ada, 'publish', hers)).to.eql({ allowed: true, reasons });
    });

    it('names only the rules that refused', async () => {
      expect(await explain(bo, 'publish', his)).to.eql({
        allowed: false,
        reasons: ['not(where({ locked: true })) does not hold'],
      });
      const reasons = ['role(editor) does not hold', 'author(author_id) does not hold'];
      expect(await explain(bo, 'publish', hers)).to.eql({ allowed: false, reasons });
    });

    it('names each permission that would have done on a model', async () => {
      const reasons = ['permission(administer_posts) does not hold', 'permission(create_posts) does not hold'];
      expect(await explain(null, 'create', Post)).to.eql({ allowed: false, reasons });
    });
  });

  describe('that cannot be answered', () => {
    it('throw for an unknown action, for an administrator too', async () => {
      const root = await User.create({});
      await root.addRole('administrator');
      for (const action of ['edit', 'constructor', null]) {
        for (const call of everyCall(root, action, hers))
          await rejectsWith(call(), 'INVALID_SETUP', /no action.*update/);
      }
    });

    it('throw for a model with no policy', async () => {
      for (const call of everyCall(ada, 'view', bo).slice(0, -1))
        await rejectsWith(call(), 'INVALID_SETUP', /no policy/);
    });

    it('throw for a user with no id, an unsaved one or a bare id', async () => {
      const users = [await User.findById(ada._id).select('-_id'), new User(), {}, { _id: ada._id }, ada._id, false];
      for (const user of users)
        for (const call of everyCall(user, 'view', hers)) await rejectsWith(call(), 'INVALID_SUBJECT');
    });

    it('throw for a record that is missing or of no known model, and for a draft in a list', async () => {
      await rejectsWith(permitted(ada, 'update', [new Post({ author_id: ada._id })]), 'INVALID_SUBJECT');
      for (const post of [null, { _id: hers._id }]) {
        await rejectsWith(can(ada, 'update', post), 'INVALID_SUBJECT');
        await rejectsWith(permitted(ada, 'update', [post]), 'INVALID_SUBJECT');
      }
    });

    it('throw for a user of another database', async () => {
      const stranger = ref(usersOn(await openConnection()), newId());
      for (const call of everyCall(stranger, 'view', hers))
        await rejectsWith(call(), 'INVALID_SUBJECT', /two databases/);
    });

    it('throw when the function that names owners returns nothing', async () => {
      const Note = guarded(connection, {}, { view: rule.not(rule.owner({ as: () => undefined })) });
      for (const call of everyCall(ada, 'view', await Note.create({})))
        await rejectsWith(call(), 'INVALID_SETUP', /must return/);
    });

    for (const collection of ['ties_grants', 'ties_ownerships']) {
      it(`throw when the database fails on ${collection}`, async () => {
        const namespace = `${connection.name}.${collection}`;
        const failure = { failCommands: ['find', 'aggregate'], mode: 'alwaysOn' as const, errorCode: 8000, namespace };
        await failCommand(connection, failure, async () => {
          for (const call of everyCall(ada, 'foreign', his)) await rejectsWith(call(), 8000);
        });
      });
    }
  });

  if (replicaSet) {
    it('see the grants, owners and records of their own transaction, and of no other', async () => {
      const user = await User.create({});
      const session = await connection.startSession();
      session.startTransaction();
      try {
        const [post] = await Post.create([{ name: 'new', author_id: user._id }], { session });
        await post.ownedBy(user);
        await user.addPermission('view_client_posts', { session });
        for (const action of ['update', 'own']) {
          expect(await can(user, action, post)).to.equal(true);
          expect(await permitted(user, action, [ref(Post, post._id)], { session })).to.have.length(1);
          expect(await can(user, action, post, { session: null })).to.equal(false);
        }
        expect(namesOf(await Post.find().accessibleBy(user, 'view', { session }))).to.eql(['his', 'new']);
        expect(await Post.find().accessibleBy(user)).to.eql([]);
      } finally {
        await session.endSession();
      }
    });
  }
});
