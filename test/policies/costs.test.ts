import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { accessFilter, can, Owner, permitted, Role, rule, standardAuthorOrClientPolicy } from 'mongoose-ties';
import { commandsDuring, openConnection, replicaSet } from '../support';
import { allow, guarded, ObjectId, usersOn } from './fixtures';

describe('the queries that policies cost', () => {
  let connection: Connection, User: any, Post: any, ada: any, chief: any, posts: any[];

  const collectionsRead = async (action: () => unknown): Promise<unknown[]> =>
    (await commandsDuring(connection, action)).map(({ collection }) => collection);

  before(async () => {
    connection = await openConnection({ readPreference: 'secondaryPreferred' });
    User = usersOn(connection, { client_id: String });
    const rules = {
      own: rule.owner(),
      either: rule.anyOf(rule.owner(), rule.permission('update_posts')),
      both: rule.allOf(rule.owner(), rule.permission('update_posts')),
    };
    const policy = standardAuthorOrClientPolicy({ rules });
    Post = guarded(connection, { author_id: ObjectId, client_id: String }, policy, { collection: 'posts' });
    [ada, chief] = await User.insertMany([{ client_id: 'ours' }, {}]);
    posts = await Post.insertMany(Array.from({ length: 100 }, () => ({ author_id: ada._id, client_id: 'ours' })));
    await Owner.giveMany(ada, posts);
    await Role.using(connection).define({
      writer: { permissions: ['update_posts'] },
      editor: { inherits: ['writer'] },
      chief: { inherits: ['editor'] },
    });
    await chief.addRole('chief');
    await allow(ada, 'view_client_posts');
  });

  it('are one for a check that permissions decide, however deep the inheritance', async () => {
    const checks = [
      [chief, 'update', true],
      [chief, 'either', true],
      [ada, 'both', false],
      [ada, 'create', false],
    ] as const;
    for (const [user, action, answer] of checks) {
      const check = async () => expect(await can(user, action, posts[0])).to.equal(answer);
      expect(await collectionsRead(check), action).to.eql(['ties_grants']);
    }
  });

  const COSTS = {
    update: ['ties_grants', 'posts'],
    view: ['ties_grants', 'posts'],
    own: ['ties_grants', 'ties_ownerships', 'posts'],
  };
  for (const [action, collections] of Object.entries(COSTS)) {
    it(`are as many for permitted(${action}) on 100 documents as on one`, async () => {
      for (const some of [posts.slice(0, 1), posts]) {
        const check = async () => expect(await permitted(ada, action, some)).to.have.length(some.length);
        expect(await collectionsRead(check)).to.eql(collections);
      }
    });
  }

  it('include one for the client of a user who is a plain object', async () => {
    expect(await collectionsRead(() => can(ada.toObject(), 'view', posts[0]))).to.eql([
      'ties_grants',
      'users',
      'posts',
    ]);
  });

  it('look up the ownership of the checked record alone', async () => {
    const [, lookup] = await commandsDuring(connection, () => can(ada, 'own', posts[0]));
    expect(JSON.stringify(lookup?.command)).to.include(posts[0].id).and.not.to.include(ada.id);
  });

  it('are one before a list, and one more for what the user owns', async () => {
    expect(await collectionsRead(() => Post.find().accessibleBy(ada))).to.eql(['ties_grants', 'posts']);
    expect(await collectionsRead(() => accessFilter(ada, 'own', Post))).to.eql(['ties_grants', 'ties_ownerships']);
  });

  if (replicaSet) {
    it('go to the primary on a connection that prefers secondaries', async () => {
      const sent = await commandsDuring(connection, async () => {
        await can(ada.toObject(), 'view', posts[0]);
        await can(ada, 'own', posts[0]);
      });
      expect(sent.map(({ command }) => command.$readPreference?.mode ?? 'primary')).to.eql(Array(6).fill('primary'));
    });
  }
});
