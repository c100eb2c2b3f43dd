import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { accessFilter, membershipAuthorizer, migrate, Owner, Role, rule, scopeAccessibleOwners } from 'mongoose-ties';
import { doctor } from '../../../lib/maintenance/doctor';
import { allowed, guarded, namesOf } from '../../policies/fixtures';
import { configureForTest, openConnection, rejectsWith } from '../../support';
import { postSchema, titles, userSchema } from '../fixtures';

const collation = { locale: 'en', strength: 2 };
const COLLECTIONS = ['ties_flags', 'ties_grants', 'ties_ownerships', 'ties_roles'];

describe('a collection that was created with a case-blind collation', () => {
  let connection: Connection, User: any, Post: any, ada: any, loud: any;

  beforeEach(async () => {
    connection = await openConnection();
    User = connection.model('User', userSchema({ _id: String, client_id: String }));
    Post = connection.model('Post', postSchema());
    [ada, loud] = await User.insertMany([
      { _id: 'ada', client_id: 'acme' },
      { _id: 'ADA', client_id: 'ACME' },
    ]);
  });

  describe("among the library's own", () => {
    beforeEach(() => Promise.all(COLLECTIONS.map((name) => connection.createCollection(name, { collation }))));

    it('keeps the grants, ownerships and flags of "ada" from "ADA"', async () => {
      const post = await Post.createOwnedBy(ada, { title: 'hers' });
      await Promise.all([ada.addRole('administrator'), ada.flag(post, 'like')]);
      const answers = async (user: any) => [
        await user.hasRole('administrator'),
        await user.hasFlagged(post),
        (await Post.find().whereOwnedBy(user)).length > 0,
        (await user.ownables()).length > 0,
        (await user.possessions()).length > 0,
        (await user.flagsGiven()).length > 0,
        await user.unflag(post, 'like'),
        await user.revokeOwnershipOf(post),
        await user.removeRole('administrator'),
      ];
      expect(await answers(loud)).not.to.include(true);
      expect(await answers(ada)).not.to.include(false);
    });

    it('lets both have the same tie, and deletes those of just one', async () => {
      const post = await Post.create({ title: 'liked' });
      for (const user of [ada, loud]) await Promise.all([user.addRole('administrator'), user.flagMany([post], 'like')]);
      await Owner.give(ada, post);
      await loud.deleteOne();
      expect([await ada.hasRole('administrator'), await post.flagCount(), titles(await ada.ownables())]).to.eql([
        true,
        1,
        ['liked'],
      ]);
    });

    it('works on beside an index that has the collation, and names it where two ids collide', async () => {
      const key = { holder_type: 1, holder_id: 1, role: 1, permission: 1, scope_type: 1, scope_id: 1 } as const;
      await connection.collection('ties_grants').createIndex(key, { name: 'held', unique: true });
      await ada.addRole('administrator');
      await rejectsWith(loud.addRole('administrator'), 'INVALID_SETUP', /collation.*doctor/);
      expect([await ada.hasRole('administrator'), await loud.hasRole('administrator')]).to.eql([true, false]);
      await Role.using(connection).define({ editor: {} });
      await rejectsWith(Role.using(connection).define({ EDITOR: {} }), 'INVALID_SETUP', /collation/);
      await migrate({ connection });
    });

    it('is reported by doctor', async () => {
      await migrate({ connection });
      const { findings } = await doctor(connection, { fix: true });
      expect(findings).to.have.deep.members(COLLECTIONS.map((where) => ({ kind: 'wrong_collation', where, count: 1 })));
    });
  });

  it('among the application\'s, and unknown to its schema, gives "ADA" nothing of "ada"', async () => {
    await connection.createCollection('notes', { collation });
    const rules = { author: rule.author(), client: rule.sameClient(), other: rule.not(rule.author()) };
    const fields = { author_id: String, client_id: String, owner_type: String, owner_id: String };
    const Note = guarded(connection, fields, rules, { collection: 'notes' });
    await Note.create({ name: 'hers', author_id: 'ada', client_id: 'acme', owner_type: 'User', owner_id: 'ada' });
    configureForTest({ ownerAuthorizer: membershipAuthorizer((user) => user) });
    const seenBy = async (user: any) => [
      ...(await Promise.all(Object.keys(rules).map((action) => allowed(user, action, Note)))),
      namesOf(await scopeAccessibleOwners(Note.find(), user)),
      namesOf(await Note.aggregate([{ $match: await accessFilter(user, 'author', Note) }]).collation(collation)),
    ];
    expect(await seenBy(ada)).to.eql([['hers'], ['hers'], [], ['hers'], ['hers']]);
    expect(await seenBy(loud)).to.eql([[], [], ['hers'], [], []]);
  });
});
