import { expect } from 'chai';
import express from 'express';
import { Schema } from 'mongoose';
import { attachOwnership, configure, Flag, migrate, Owner, ownershipRouter, requireRole, Role } from 'mongoose-ties';
import request from 'supertest';
import { configureForTest, rejectsWith } from '../support';
import { type Blog, modelOf, openBlog, throwsWith, userSchema } from './fixtures';

describe('configure()', () => {
  let blog: Blog;
  before(async () => {
    blog = await openBlog();
  });

  async function sent(body: unknown): Promise<any> {
    const app = express().use(attachOwnership(), (_req, res) => void res.json(body));
    return (await request(app).get('/').expect(200)).body;
  }

  it('renames collections, and merges with the names given before', async () => {
    configureForTest({
      collections: { flags: 'likes', flagTypes: 'kinds', ownerships: 'deeds', ownableModels: 'registry' },
    });
    configure({
      collections: { roles: 'jobs', permissions: 'rights', grants: 'hires', activity: 'diary' },
      limits: undefined,
    });
    const { connection, User, Post } = await openBlog();
    const user = await User.create({});
    await Role.using(connection).define({ editor: { permissions: ['edit'] } });
    await Promise.all([user.flag(await Post.createOwnedBy(user), 'like'), user.addRole('editor')]);

    expect([(await user.flagsGiven()).length, await user.hasPermission('edit')]).to.eql([1, true]);
    const names = ['users', 'posts', 'likes', 'kinds', 'deeds', 'registry', 'jobs', 'rights', 'hires', 'diary'];
    expect((await connection.listCollections()).map(({ name }) => name)).to.have.members(names);
  });

  it('builds the indexes of a collection that is renamed after the first write', async () => {
    const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
    await user.flag(post, 'like');
    await user.flagsGiven();
    configureForTest({ collections: { flags: 'later' } });
    await user.flag(post, 'follow');
    expect(await user.flagsGiven().distinct('type')).to.eql(['follow']);
    expect((await blog.connection.collection('later').indexes()).some(({ unique }) => unique)).to.equal(true);
  });

  it('takes ownableModels as models or names', async () => {
    const Note = modelOf(blog.connection, new Schema({}));
    const note = await Note.create({});
    expect(await sent(note)).not.to.have.property('ownership');
    for (const entry of [Note, Note.modelName]) {
      configureForTest({ ownableModels: [entry] });
      expect(await sent(note)).to.have.property('ownership', null);
    }
  });

  it('takes ownerFields as a list, or as lists by model name', async () => {
    const Team = modelOf(blog.connection, userSchema({ city: String }));
    const team = await Team.create({ name: 'Reds', city: 'Oslo' });
    const post = await blog.Post.createOwnedBy(team);
    expect((await sent(post)).ownership.owner).to.eql({ id: team.id, name: 'Reds' });
    configureForTest({ ownerFields: [] });
    expect((await sent(post)).ownership.owner).to.eql({ id: team.id });
    configureForTest({ ownerFields: { [Team.modelName]: ['city'] } });
    expect((await sent(post)).ownership.owner).to.eql({ id: team.id, city: 'Oslo' });
  });

  it('finds the signed-in user with currentUser, and fills in a missing type with ownerModel', async () => {
    const Account = modelOf(blog.connection, userSchema());
    const account = await Account.create({});
    const post = await blog.Post.createOwnedBy(account);
    const app = express()
      .use((req, _res, next) => (Object.assign(req, { account }), next()))
      .get('/', requireRole('authenticated'), (_req, res) => void res.end())
      .use(ownershipRouter({ connection: blog.connection }));
    const fields = { owner_id: account.id, ownable_type: 'Post', ownable_id: post.id };
    await request(app).post('/ownerships/check').send(fields).expect(401);
    configureForTest({ currentUser: (req) => req.account, ownerModel: Account });
    await request(app).get('/').expect(200);
    await request(app).post('/ownerships/check').send(fields).expect(200, { owns: true });
  });

  const REFUSED: [unknown, RegExp][] = [
    [null, /object of options/],
    [{ owner_model: 'User' }, /"owner_model".*Did you mean "ownerModel"/],
    [{ cache: true }, /"cache".*Its options are: collections/],
    [{ collections: 'ties' }, /"collections"/],
    [{ collections: { flag: 'likes' } }, /"flag"/],
    [{ collections: { flags: 'a$b' } }, /"flags".*collection name/],
    [{ collections: { flags: 'ties_roles' } }, /different name/],
    [{ ownerModel: '' }, /"ownerModel"/],
    [{ ownableModels: 'Post' }, /"ownableModels".*a list/],
    [{ ownerFields: 'name' }, /"ownerFields"/],
    [{ ownerFields: ['+password'] }, /"ownerFields"/],
    [{ ownerFields: { User: 'name' } }, /"ownerFields"/],
    [{ currentUser: 'user' }, /"currentUser".*a function/],
    [{ ownerAuthorizer: { authorize: () => true } }, /"ownerAuthorizer".*scope/],
    [{ onError: null }, /"onError"/],
    [{ writeConcern: 'majority' }, /"writeConcern"/],
    [{ writeConcern: { w: 0 } }, /"w"/],
    [{ limits: { id: 5 } }, /"id"/],
    [{ limits: { ids: 0 } }, /"ids".*above 0/],
    [{ limits: { pageSize: '5' } }, /"pageSize"/],
  ];
  for (const [options, message] of REFUSED) {
    it(`refuses ${JSON.stringify(options)}, naming the option`, () => {
      throwsWith(() => configureForTest(options as any), 'INVALID_SETUP', message);
    });
  }

  it('changes nothing when one of its options is refused', async () => {
    throwsWith(() => configureForTest({ limits: { pageSize: 1 }, collections: { flags: '' } }), 'INVALID_SETUP');
    expect((await (await blog.User.create({})).ownables().page({ limit: 2 })).items).to.eql([]);
  });

  it('is as strict as every call is about its own options', async () => {
    const [user, post] = [await blog.User.create({}), await blog.Post.create({})];
    await rejectsWith(Flag.flag(user, post, 'like', { Meta: 1 } as any), 'INVALID_SETUP', /Did you mean "meta"/);
    await rejectsWith(Owner.give(user, post, { ifUnowned: 'yes' } as any), 'INVALID_SETUP', /"ifUnowned"/);
    await rejectsWith(user.hasRole('editor', { team: post }), 'INVALID_SETUP', /"team"/);
    await rejectsWith(migrate(blog.connection as any), 'INVALID_SETUP', /object of options/);
    throwsWith(() => blog.Post.find().whereOwnedBy(user, { chained: true }), 'INVALID_SETUP', /"chained"/);
    expect([await post.flagCount(), await post.currentOwner()]).to.eql([0, null]);
  });
});
