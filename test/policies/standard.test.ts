import { expect } from 'chai';
import type { Connection } from 'mongoose';
import {
  can,
  hasPolicy,
  permitted,
  rule,
  standardAuthorOrClientPolicy,
  standardAuthorPolicy,
  standardClientPolicy,
  standardPolicy,
} from 'mongoose-ties';
import { openConnection, rejectsWith } from '../support';
import { allow, allowed, guarded, namesOf, newId, ObjectId, schemaOf, usersOn } from './fixtures';

const RECORD_ACTIONS = ['view', 'update', 'delete'];
const PLAIN_ACTIONS = ['administer', 'viewCrud', 'search', 'create', 'viewUserCrud', ...RECORD_ACTIONS];
const CLIENT_ACTIONS = ['administerClient', 'viewClientCrud', 'searchClient'];

/** For each permission, the actions that it allows on every record. */
const EVERYWHERE: Record<string, string[]> = {
  administer_posts: [...PLAIN_ACTIONS, ...CLIENT_ACTIONS],
  search_posts: ['search'],
  create_posts: ['create'],
  view_posts: ['viewUserCrud', 'view'],
  update_posts: ['update'],
  delete_posts: ['delete'],
};

/** For each permission, the actions that it allows within the holder's client. */
const IN_CLIENT: Record<string, string[]> = {
  administer_client_posts: [...RECORD_ACTIONS, ...CLIENT_ACTIONS],
  view_client_posts: ['view', 'viewClientCrud'],
  search_client_posts: ['searchClient'],
  update_client_posts: ['update'],
  delete_client_posts: ['delete'],
};

const HOLDERS = [...Object.keys(EVERYWHERE), ...Object.keys(IN_CLIENT), 'administer_pages', 'author', 'administrator'];

const POLICIES = [
  { make: standardPolicy, authors: false, clients: false },
  { make: standardAuthorPolicy, authors: true, clients: false },
  { make: standardClientPolicy, authors: false, clients: true },
  { make: standardAuthorOrClientPolicy, authors: true, clients: true },
];

const FIELDS = { author_id: ObjectId, client_id: String };

describe('the standard policies', () => {
  let connection: Connection, User: any;
  const holders: Record<string, any> = { guest: null };

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { client_id: String, org: { code: String } });
    for (const name of HOLDERS) {
      const user = (holders[name] = await User.create({ name, client_id: 'ours' }));
      if (name === 'administrator') await user.addRole(name);
      else if (name !== 'author') await allow(user, name);
    }
  });

  for (const { make, authors, clients } of POLICIES) {
    describe(`${make.name}()`, () => {
      let Post: any, posts: any[];

      before(async () => {
        Post = guarded(connection, FIELDS, make({ name: 'posts' }));
        posts = await Post.insertMany([
          { name: 'authored', author_id: holders.author._id, client_id: 'theirs' },
          { name: 'bare' },
          { name: 'ours', author_id: newId(), client_id: 'ours' },
          { name: 'theirs', author_id: newId(), client_id: 'theirs' },
        ]);
      });

      function expected(holder: string, action: string): { model: boolean; records: string[] } {
        if (holder === 'administrator' || EVERYWHERE[holder]?.includes(action)) {
          return { model: true, records: namesOf(posts) };
        }
        if (clients && IN_CLIENT[holder]?.includes(action)) {
          return { model: CLIENT_ACTIONS.includes(action), records: ['ours'] };
        }
        const asAuthor = authors && holder === 'author' && RECORD_ACTIONS.includes(action);
        return { model: false, records: asAuthor ? ['authored'] : [] };
      }

      for (const holder of [...HOLDERS, 'guest']) {
        it(`gives ${holder} exactly its row of the table`, async () => {
          const user = holders[holder];
          const check = async (action: string): Promise<void> => {
            const records = namesOf(await permitted(user, action, posts));
            expect({ model: await can(user, action, Post), records }, action).to.eql(expected(holder, action));
            expect(namesOf(await Post.find().accessibleBy(user, action)), action).to.eql(records);
          };
          await Promise.all([...PLAIN_ACTIONS, ...(clients ? CLIENT_ACTIONS : [])].map(check));
        });
      }

      if (!clients) {
        it('has no client actions', async () => {
          for (const action of CLIENT_ACTIONS) {
            await rejectsWith(can(holders.administrator, action, Post), 'INVALID_SETUP', /has no action/);
          }
        });
      }
    });
  }

  it('name their permissions after the collection by default', async () => {
    const Page = guarded(connection, {}, standardPolicy(), { collection: 'pages' });
    expect(await can(holders.administer_pages, 'create', Page)).to.equal(true);
    expect(await can(holders.administer_posts, 'create', Page)).to.equal(false);
  });

  const ACTION_OF_PREFIX = {
    administer: 'administer',
    view: 'view',
    search: 'search',
    create: 'create',
    update: 'update',
    delete: 'delete',
    administerClient: 'administerClient',
    viewClient: 'view',
    searchClient: 'searchClient',
    updateClient: 'update',
    deleteClient: 'delete',
  };
  for (const [key, action] of Object.entries(ACTION_OF_PREFIX)) {
    it(`take another prefix for ${key} in place of the usual one`, async () => {
      const prefixes = { [key]: `${key}:` };
      const Post = guarded(connection, FIELDS, standardClientPolicy({ name: 'posts', prefixes }), {
        collection: 'kept',
      });
      const post = await Post.create({ client_id: 'ours' });
      const user = await allow(await User.create({ client_id: 'ours' }), `${key}:posts`);
      expect(await user.can(action, post)).to.equal(true);
      expect(await holders[`${key.replace('Client', '_client')}_posts`].can(action, post)).to.equal(false);
    });
  }

  it('read the author and the client from other paths', async () => {
    const options = { name: 'posts', authorPath: 'by.user', clientPath: 'org.code' };
    const fields = { ...FIELDS, by: { user: ObjectId }, org: { code: String } };
    const Post = guarded(connection, fields, standardAuthorOrClientPolicy(options));
    const user = await allow(await User.create({ client_id: 'ours', org: { code: 'x' } }), 'view_client_posts');
    await Post.insertMany([
      { name: 'written', by: { user: user._id } },
      { name: 'shared', org: { code: 'x' } },
      { name: 'usual paths', author_id: user._id, client_id: 'ours' },
    ]);
    expect(await allowed(user, 'view', Post)).to.eql(['shared', 'written']);
  });

  it('count the current owner as the author of an ownable model without the path', async () => {
    const Post = guarded(connection, {}, standardAuthorPolicy());
    const [first, second] = await User.insertMany([{}, {}]);
    const [post] = await Post.insertMany([{ name: 'owned' }, { name: 'unowned' }]);
    await post.ownedBy(first);
    expect(await allowed(first, 'update', Post)).to.eql(['owned']);
    await post.transferOwnershipTo(second);
    expect(await allowed(first, 'update', Post)).to.eql([]);
    expect(await allowed(second, 'update', Post)).to.eql(['owned']);
  });

  it('ignore the owner when the model has the author path, even one added after the plugin', async () => {
    const schema = schemaOf({}).plugin(hasPolicy, standardAuthorPolicy());
    schema.add({ author_id: ObjectId });
    const [Late, Post] = [connection.model('Late', schema), guarded(connection, FIELDS, standardAuthorPolicy())];
    await Late.create({ name: 'written', author_id: holders.author._id });
    await Post.createOwnedBy(holders.author, { name: 'owned' });
    expect(await allowed(holders.author, 'update', Late)).to.eql(['written']);
    expect(await allowed(holders.author, 'update', Post)).to.eql([]);
  });

  for (const client_id of [undefined, null, '']) {
    it(`give nothing to a client's administrator whose client is ${JSON.stringify(client_id)}`, async () => {
      const Post = guarded(connection, FIELDS, standardClientPolicy({ name: 'posts' }));
      await Post.insertMany([{ name: 'absent' }, { name: 'null', client_id: null }, { name: 'empty', client_id: '' }]);
      const user = await allow(await User.create({ client_id }), 'administer_client_posts');
      for (const action of ['view', ...CLIENT_ACTIONS]) {
        expect(await allowed(user, action, Post), action).to.eql([]);
        expect(await can(user, action, Post), action).to.equal(false);
      }
    });
  }

  describe('with rules of their own', () => {
    let Post: any;

    before(async () => {
      const draft = rule.where({ draft: true });
      const rules = {
        publish: rule.allOf(rule.permission('update_posts'), draft),
        delete: rule.author(),
        update: (standard: any) => rule.allOf(standard, draft),
        feature: (standard: any) => rule.anyOf(standard, rule.permission('view_posts')),
      };
      Post = guarded(connection, { ...FIELDS, draft: Boolean }, standardAuthorPolicy({ name: 'posts', rules }));
      const author_id = holders.author._id;
      await Post.insertMany([
        { name: 'draft', draft: true, author_id },
        { name: 'live', author_id },
      ]);
    });

    it('add an action', async () => {
      expect(await allowed(holders.update_posts, 'publish', Post)).to.eql(['draft']);
      expect(await allowed(holders.author, 'publish', Post)).to.eql([]);
    });

    it('replace an action whole, so that only the administrator role still passes', async () => {
      expect(await allowed(holders.author, 'delete', Post)).to.eql(['draft', 'live']);
      expect(await allowed(holders.administer_posts, 'delete', Post)).to.eql([]);
      expect(await allowed(holders.administrator, 'delete', Post)).to.eql(['draft', 'live']);
    });

    it('give a function the standard rule to build on, and leave the other actions alone', async () => {
      expect(await allowed(holders.author, 'update', Post)).to.eql(['draft']);
      expect(await allowed(holders.author, 'view', Post)).to.eql(['draft', 'live']);
    });

    it('give the function of a new action the rule of administer', async () => {
      expect(await can(holders.administer_posts, 'feature', Post)).to.equal(true);
      expect(await can(holders.update_posts, 'feature', Post)).to.equal(false);
    });
  });
});
