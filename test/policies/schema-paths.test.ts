import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { type Connection, Schema } from 'mongoose';
import { asModel, configure, ref, rule } from 'mongoose-ties';
import { defer, openConnection } from '../support';
import { allow, allowed, guarded, Mixed, newId, nextName, ObjectId, schemaOf, throwsSetup, usersOn } from './fixtures';

const ID_TYPES: Record<string, { type: unknown; ids: unknown[] }> = {
  ObjectId: { type: ObjectId, ids: [newId(), newId()] },
  String: { type: String, ids: ['ada', 'ADA'] },
  Number: { type: Number, ids: [0, 1] },
  UUID: { type: Schema.Types.UUID, ids: [randomUUID(), randomUUID()] },
  BigInt: { type: BigInt, ids: [2n ** 53n + 1n, 2n ** 53n] },
};

const both = (name: string, part: any) => ({ [name]: part, [`not ${name}`]: rule.not(part) });

describe('the paths that rules read', () => {
  let connection: Connection, User: any, Bot: any, Team: any, ada: any, bot: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { _id: Number, client_id: { type: Number, ref: 'Team' } });
    Bot = usersOn(connection, { _id: Number }, 'Bot');
    Team = connection.model('Team', schemaOf({ _id: Number }));
    await Team.insertMany([{ _id: 1 }, { _id: 2 }]);
    [ada, bot] = [await User.create({ _id: 1, client_id: 1 }), await Bot.create({ _id: 1 })];
  });

  for (const [name, { type, ids }] of Object.entries(ID_TYPES)) {
    describe(`with ${name} ids`, () => {
      let Person: any, Group: any, user: any, groups: any[], people: any[];

      before(async () => {
        Person = usersOn(connection, { _id: type, client_id: type }, nextName());
        Group = connection.model(nextName(), schemaOf({ _id: type }));
        groups = await Group.insertMany(ids.map((_id) => ({ _id })));
        people = await Person.insertMany(ids.map((_id) => ({ _id, client_id: _id })));
        user = await allow(people[0], 'edit', { in: groups[0] });
      });

      for (const [kind, pathType] of Object.entries({ 'of that type': type, 'that is Mixed': Mixed })) {
        it(`tell hers from another's on a path ${kind}`, async () => {
          const fields = {
            _id: type,
            author_id: { type: pathType, ref: Person.modelName },
            group_id: { type: pathType, ref: Group.modelName },
            client_id: type,
          };
          const rules = {
            ...both('author', rule.author()),
            ...both('client', rule.sameClient()),
            ...both('scope', rule.permission('edit', { scopePath: 'group_id' })),
            ...both('owner', rule.owner()),
          };
          const Post = guarded(connection, fields, rules);
          for (const [index, name] of ['hers', 'other'].entries()) {
            const [author_id, group_id] = [people[index]._id, groups[index]._id];
            await Post.createOwnedBy(people[index], {
              _id: ids[index],
              name,
              author_id,
              group_id,
              client_id: ids[index],
            });
          }
          for (const action of Object.keys(rules)) {
            expect(await allowed(user, action, Post), action).to.eql([action.startsWith('not') ? 'other' : 'hers']);
          }
          for (const form of [await Person.findById(ids[0]).lean(), ref(Person, String(ids[0]))]) {
            const query = Post.find().accessibleBy(form, 'author').accessibleBy(form, 'client');
            expect(await query.distinct('name')).to.eql(['hers']);
          }
        });
      }
    });
  }

  it('take only users of ownerModel for authors when the path has no ref', async () => {
    const Post = guarded(connection, { author_id: Number }, { view: rule.author() });
    await Post.create({ name: 'post', author_id: 1 });
    expect(await allowed(ada, 'view', Post)).to.eql(['post']);
    expect(await allowed(bot, 'view', Post)).to.eql([]);
    configure({ ownerModel: Bot });
    defer(() => configure({ ownerModel: 'User' }));
    expect(await allowed(ada, 'view', Post)).to.eql([]);
    expect(await allowed(bot, 'view', Post)).to.eql(['post']);
  });

  it('take only users of the ref for authors, be it a name or a model', async () => {
    for (const target of ['Bot', Bot]) {
      const Post = guarded(connection, { author_id: { type: Number, ref: target } }, { view: rule.author() });
      await Post.create({ name: 'post', author_id: 1 });
      expect(await allowed(ada, 'view', Post)).to.eql([]);
      expect(await allowed(bot, 'view', Post)).to.eql(['post']);
    }
  });

  it('find a user in a list of ids and in a list of subdocuments', async () => {
    const fields = { editors: [{ type: Number, ref: 'Bot' }], members: [{ user: { type: Number, ref: 'Bot' } }] };
    const Post = guarded(connection, fields, {
      ...both('edit', rule.author('editors')),
      ...both('view', rule.author('members.user')),
    });
    await Post.insertMany([
      { name: 'edited', editors: [2, 1], members: [{ user: 2 }] },
      { name: 'joined', editors: [2], members: [{ user: 2 }, { user: 1 }] },
    ]);
    expect(await allowed(bot, 'edit', Post)).to.eql(['edited']);
    expect(await allowed(bot, 'view', Post)).to.eql(['joined']);
    expect(await allowed(bot, 'not edit', Post)).to.eql(['joined']);
    expect(await allowed(bot, 'not view', Post)).to.eql(['edited']);
    expect(await allowed(ada, 'edit', Post)).to.eql([]);
  });

  it('match nothing, without an error, for an id that the path cannot hold', async () => {
    const Post = guarded(
      connection,
      { author_id: ObjectId, client_id: ObjectId },
      { view: rule.anyOf(rule.author(), rule.sameClient()) },
    );
    await Post.create({ name: 'post', author_id: newId(), client_id: newId() });
    expect(await allowed(ada, 'view', Post)).to.eql([]);
  });

  it('count a grant only in the model that the scope path refers to', async () => {
    const fields = { team_id: { type: Number, ref: 'Team' } };
    const Post = guarded(connection, fields, { edit: rule.permission('edit', { scopePath: 'team_id' }) });
    await Post.insertMany([{ name: 'one', team_id: 1 }, { name: 'two', team_id: 2 }, { name: 'none' }]);
    const user = await User.create({ _id: 10 });
    await allow(user, 'edit', { in: bot });
    await allow(user, 'edit', { in: ref(Team, 2) });
    expect(await allowed(user, 'edit', Post)).to.eql(['two']);
    await allow(user, 'edit');
    expect(await allowed(user, 'edit', Post)).to.eql(['none', 'one', 'two']);
  });

  it('read the client of a user who is populated, partly selected or a cached copy', async () => {
    const Post = guarded(connection, { client_id: Number }, { view: rule.sameClient() });
    await Post.insertMany([1, 2].map((client_id) => ({ name: `client ${client_id}`, client_id })));
    const forms = [
      await User.findById(1).populate('client_id'),
      await User.findById(1).populate('client_id').lean(),
      await User.findById(1).select('name'),
      asModel(User, { _id: '1' }),
    ];
    for (const form of forms) expect(await allowed(form, 'view', Post)).to.eql(['client 1']);
  });

  describe('with a refPath', () => {
    const fields = { by_type: String, by_id: { type: Number, refPath: 'by_type' } };
    let Post: any;

    before(async () => {
      Post = guarded(connection, fields, {
        ...both('author', rule.author('by_id')),
        ...both('scope', rule.permission('edit', { scopePath: 'by_id' })),
      });
      await Post.insertMany(
        ['User', 'Bot', 'Team', undefined].map((by_type) => ({ name: by_type ?? 'untyped', by_type, by_id: 1 })),
      );
    });

    it('match the model that each record names', async () => {
      expect(await allowed(ada, 'author', Post)).to.eql(['User']);
      expect(await allowed(bot, 'author', Post)).to.eql(['Bot']);
      const member = await allow(await User.create({ _id: 11 }), 'edit', { in: ref(Team, 1) });
      expect(await allowed(member, 'scope', Post)).to.eql(['Team']);
    });

    it('count a record that names no model as missing a value', async () => {
      expect(await allowed(ada, 'not author', Post)).to.eql(['Bot', 'Team']);
      expect(await allowed(ada, 'not scope', Post)).to.eql(['Bot', 'Team', 'User']);
    });

    it('refuse one that is not a stored path', () => {
      const lacking = { by_id: fields.by_id };
      throwsSetup(() => guarded(connection, lacking, { view: rule.author('by_id') }), /"by_type"/);
    });

    it('refuse one in a list, where the type of one entry would pass for that of another', () => {
      const members = [{ kind: String, who: { type: Number, refPath: 'members.kind' } }];
      throwsSetup(() => guarded(connection, { members }, { view: rule.author('members.who') }), /list/);
      const parallel = { kinds: [String], ids: [{ type: Number, refPath: 'kinds' }] };
      throwsSetup(() => guarded(connection, parallel, { view: rule.author('ids') }), /list/);
    });
  });
});
