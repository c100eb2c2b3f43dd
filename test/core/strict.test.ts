// One suite for each row of the table in docs/strict.md.
import { expect } from 'chai';
import { type Connection, Schema } from 'mongoose';
import {
  attachFlags,
  authorize,
  can,
  canFlag,
  Flag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  membershipAuthorizer,
  Permission,
  permitted,
  policy,
  Role,
  rule,
  scopeAccessibleOwners,
  standardAuthorOrClientPolicy,
  standardAuthorPolicy,
  standardPolicy,
  tracked,
} from 'mongoose-ties';
import { FLAGS, mount, openSite, OWNERSHIPS, pairs } from '../middleware/api/site';
import { ok, serve } from '../middleware/guards/app';
import { allow, guarded, newId, nextName, ObjectId, schemaOf, usersOn } from '../policies/fixtures';
import { configureForTest, openConnection, rejectsWith, withAndWithoutStrict } from '../support';
import { openBlog, warningsDuring } from './fixtures';

/** Under strict mode each call is refused. Otherwise all succeed, with one warning between them. */
async function expectMistake(strict: boolean, code: string, fix: RegExp, ...calls: (() => unknown)[]): Promise<void> {
  const warnings = await warningsDuring(async () => {
    for (const call of calls) {
      const outcome = Promise.resolve().then(call);
      await (strict ? rejectsWith(outcome, code, fix) : outcome);
    }
  });
  expect(warnings).to.have.length(strict ? 0 : 1);
  if (!strict) expect(warnings[0]).to.match(fix);
}

async function expectNoMistake(action: () => unknown): Promise<void> {
  expect(await warningsDuring(action)).to.eql([]);
}

describe('strict mode', () => {
  let connection: Connection, User: any, Team: any, ada: any, bob: any;

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { client_id: String });
    Team = connection.model('Team', schemaOf({}));
    [ada, bob] = await User.create([{ client_id: 'acme' }, { client_id: 'other' }]);
  });

  withAndWithoutStrict('a write that is narrowed with no action', (strict) => {
    const openNotes = async (): Promise<any> => {
      const Note = guarded(connection, {}, { view: rule.where({}), delete: rule.anyOf() });
      await Note.create([{ name: 'a' }, { name: 'a' }, { name: 'a' }]);
      return Note;
    };

    it(strict ? 'is refused, and writes nothing' : 'judges "view", and warns once', async () => {
      const Note = await openNotes();
      const updates = ['updateOne', 'updateMany', 'replaceOne', 'findOneAndUpdate', 'findOneAndReplace'];
      await expectMistake(
        strict,
        'INVALID_SETUP',
        /accessibleBy\(user, 'update'\)/,
        ...updates.map((operation) => () => Note[operation]({}, { name: 'b' }).accessibleBy(null)),
        ...['deleteOne', 'findOneAndDelete'].map((operation) => () => Note[operation]({}).accessibleBy(null)),
        () => Note.find().accessibleBy(null).deleteMany(),
      );
      expect(await Note.countDocuments(strict ? { name: 'a' } : {})).to.equal(strict ? 3 : 0);
    });

    it('is a mistake again on another model', async () => {
      for (const Note of [await openNotes(), await openNotes()]) {
        await expectMistake(strict, 'INVALID_SETUP', new RegExp(Note.modelName), () =>
          Note.deleteOne().accessibleBy(ada),
        );
      }
    });

    it('is no mistake with the action named, nor in a read', async () => {
      const Note = await openNotes();
      await expectNoMistake(async () => {
        await Note.deleteMany().accessibleBy(ada, 'delete');
        await Note.deleteOne().accessibleBy(ada, 'view');
        expect(await Note.countDocuments().accessibleBy(ada)).to.equal(2);
      });
    });
  });

  withAndWithoutStrict('an update of the path on which access rests', (strict) => {
    let Note: any, note: any;
    const update = (change: unknown, options?: object) =>
      Note.updateOne({}, change, { updatePipeline: Array.isArray(change) }).accessibleBy(ada, 'update', options);

    beforeEach(async () => {
      const fields = { by: { id: { type: ObjectId, alias: 'writer' } }, spare: ObjectId, client_id: String };
      Note = guarded(connection, fields, standardAuthorPolicy({ authorPath: 'by.id' }));
      note = await Note.create({ by: { id: ada._id }, spare: bob._id });
    });

    const WAYS: Record<string, () => unknown> = {
      'a plain field': () => update({ 'by.id': bob._id }),
      $unset: () => update({ $unset: { 'by.id': 1 } }),
      'the object that holds it': () => update({ $set: { by: { id: bob._id } } }),
      'a $rename from it': () => update({ $rename: { 'by.id': 'spare' } }),
      'a $rename to it': () => update({ $rename: { spare: 'by.id' } }),
      'an alias': () => update({ writer: bob._id }).setOptions({ translateAliases: true }),
      'a pipeline': () => update([{ $set: { 'by.id': '$spare' } }]),
      'a new root': () => update([{ $replaceWith: { _id: '$_id' } }]),
      'a replacement': () => Note.replaceOne({}, { name: 'new' }).accessibleBy(ada, 'update'),
    };
    for (const [way, write] of Object.entries(WAYS)) {
      it(`is ${strict ? 'refused' : 'made, with a warning,'} by ${way}`, async () => {
        await expectMistake(strict, 'FORBIDDEN', /by\.id.*reassign: true/, write);
        expect(await can(ada, 'update', note)).to.equal(strict);
      });
    }

    it('counts a client, a scope and an owner too', async () => {
      const team = await Team.create({});
      const fields = {
        client_id: String,
        team: { type: ObjectId, ref: 'Team' },
        owner_type: String,
        owner_id: ObjectId,
      };
      const rules = { client: rule.sameClient(), team: rule.permission('edit', { scopePath: 'team' }) };
      const [Bill, Plan, File] = [1, 2, 3].map(() => guarded(connection, fields, rules));
      await allow(ada, 'edit', { in: team });
      configureForTest({ ownerAuthorizer: membershipAuthorizer((user) => user) });
      const mistakes: [RegExp, () => unknown][] = [
        [/client_id/, () => Bill.updateMany({}, { client_id: 'other' }).accessibleBy(ada, 'client')],
        [/team/, () => Plan.findOneAndUpdate({}, { team: newId() }).accessibleBy(ada, 'team')],
        [/owner_id/, () => scopeAccessibleOwners(File.updateOne({}, { owner_id: bob._id }), ada)],
      ];
      for (const [path, write] of mistakes) await expectMistake(strict, 'FORBIDDEN', path, write);
    });

    it('is no mistake under reassign, for another path, or for a user who may update every record', async () => {
      const editor = await allow(await User.create({}), `update_${Note.collection.name}`);
      await expectNoMistake(async () => {
        await update({ name: 'new', client_id: 'other' });
        await update({ 'by.id': bob._id }, { reassign: true });
        expect((await Note.findOne()).by.id).to.eql(bob._id);
        await Note.updateOne({}, { 'by.id': ada._id }).accessibleBy(editor, 'update');
      });
      expect((await Note.findOne()).toObject()).to.deep.include({ name: 'new', by: { id: ada._id } });
    });
  });

  withAndWithoutStrict('authorize() of an action on the model, on a route with an id', (strict) => {
    let Invoice: any, hers: any, his: any;
    const statusOf = async (options: object | undefined, path: string): Promise<number> => {
      const send = serve((app) => app.get(['/', '/:id'], authorize('administerClient', Invoice, options), ok));
      return (await send(ada, 'get', path)).status;
    };

    beforeEach(async () => {
      Invoice = guarded(connection, { client_id: String }, standardAuthorOrClientPolicy({ name: 'invoices' }));
      [hers, his] = await Invoice.create([{ client_id: 'acme' }, { client_id: 'other' }]);
      await allow(ada, 'administer_client_invoices');
    });

    it(strict ? 'is an error' : 'judges the model, and warns once', async () => {
      const warnings = await warningsDuring(async () => {
        for (const { id } of [hers, his]) expect(await statusOf(undefined, `/${id}`)).to.equal(strict ? 500 : 200);
      });
      expect(warnings.filter((text) => text.includes("{ param: 'id' }"))).to.have.length(strict ? 0 : 1);
    });

    it('judges the record if param names it, and the model if param is false or the route has no id', async () => {
      await expectNoMistake(async () => {
        expect(await statusOf({ param: 'id' }, `/${hers.id}`)).to.equal(200);
        expect(await statusOf({ param: 'id' }, `/${his.id}`)).to.equal(403);
        expect(await statusOf({ param: false }, `/${his.id}`)).to.equal(200);
        expect(await statusOf(undefined, '/')).to.equal(200);
      });
    });
  });

  withAndWithoutStrict('rule.not() over an id that does not exist', (strict) => {
    for (const kind of ['role', 'permission'] as const) {
      it(`is ${strict ? 'an error' : 'warned of once'} for a ${kind}, until it is created`, async () => {
        const id = nextName();
        const Note = guarded(connection, {}, { view: rule.not(rule.anyOf(rule.role('anonymous'), rule[kind](id))) });
        const note = await Note.create({});
        await expectMistake(
          strict,
          'INVALID_SETUP',
          new RegExp(`${kind} "${id}", which does not exist`),
          () => can(ada, 'view', note),
          () => permitted(ada, 'view', [note]),
          () => Note.find().accessibleBy(ada),
        );
        await (kind === 'role' ? Role : Permission).using(connection).create({ id, name: id });
        expect(await can(ada, 'view', note)).to.equal(true);
      });
    }
  });

  withAndWithoutStrict("a standard policy that shares a permission with the library's pages", (strict) => {
    const compile = (options?: object) =>
      connection.model(nextName(), schemaOf({}, { collection: 'users' }).plugin(hasPolicy, standardPolicy(options)));

    it(strict ? 'is refused' : 'is warned of', () =>
      expectMistake(strict, 'INVALID_SETUP', /administer_users.*name: 'accounts'/, () => compile()),
    );

    it('is no mistake once it is given a name, even that one', () =>
      expectNoMistake(() => [compile({ name: 'accounts' }), compile({ name: 'users' })]));
  });

  withAndWithoutStrict('a plugin that is applied after the model was compiled', (strict) => {
    it(strict ? 'is refused' : 'is warned of once', async () => {
      const { schema } = connection.model(nextName(), schemaOf({}));
      const plugins = [tracked, canFlag, flagable, isOwnable, hasOwnables, hasRoles];
      await expectMistake(
        strict,
        'INVALID_SETUP',
        /before calling model\(\)/,
        ...plugins.map((plugin) => () => schema.plugin(plugin)),
        () => schema.plugin(hasPolicy, policy({ rules: {} })),
      );
    });

    it('is no mistake on a clone of that schema, or if the plugin was there already', async () => {
      const { schema } = connection.model(nextName(), schemaOf({}).plugin(flagable));
      await expectNoMistake(() => [schema.plugin(flagable), schema.clone().plugin(isOwnable)]);
    });
  });

  withAndWithoutStrict('reading a flag type that does not exist', (strict) => {
    it(strict ? 'is refused by every read' : 'finds no flags', async () => {
      const { User, Post } = await openBlog();
      const [eve, post] = [await User.create({}), await Post.create({})];
      await eve.flag(post, 'like');
      const reads: ((type: string) => PromiseLike<unknown>)[] = [
        (type) => eve.hasFlagged(post, type),
        (type) => post.isFlaggedBy(eve, type),
        (type) => post.flagCount(type),
        (type) => Flag.getFlagCount(post, type),
        (type) => eve.flaggedItems(type, Post).count(),
        (type) => post.flaggers(type, User).count(),
        (type) => eve.flagsGiven(type).countDocuments(),
        (type) => post.flagsReceived(type).countDocuments(),
        (type) => Post.countDocuments().whereFlaggedBy(eve, type),
        async (type) => 1 - (await Post.countDocuments().whereNotFlaggedBy(eve, type)),
        async (type) => (await Post.mostFlagged(type)).length,
      ];
      for (const read of reads) {
        expect(Number(await read('like')), String(read)).to.equal(1);
        if (strict) await rejectsWith(read('liek'), 'UNKNOWN_FLAG_TYPE', /"liek"/);
        else expect(Number(await read('liek')), String(read)).to.equal(0);
      }
      const send = serve((app) => app.get('/', attachFlags({ types: ['liek'] }), (_, res) => void res.json(post)));
      expect((await send(eve, 'get', '/')).status).to.equal(strict ? 422 : 200);
    });
  });

  withAndWithoutStrict('the routers', (strict) => {
    it(`${strict ? 'do not let' : 'let'} an owner remove her own ownership, unless ownerRemoves says otherwise`, async () => {
      const { User, Post, ada, admin } = await openSite();
      const statusOf = async (user: unknown, ownerRemoves?: boolean): Promise<number> => {
        const [api, ownable] = [await mount(User, { ownership: { ownerRemoves } }), await Post.createOwnedBy(ada, {})];
        const { status } = await api(user, `POST ${OWNERSHIPS}/remove`, pairs({ ownable }));
        expect(await ada.owns(ownable)).to.equal(status !== 200);
        return status;
      };
      expect(await statusOf(ada)).to.equal(strict ? 403 : 200);
      expect([await statusOf(ada, true), await statusOf(ada, false), await statusOf(admin, false)]).to.eql([
        200, 403, 200,
      ]);
    });

    it(`${strict ? 'do not tell' : 'tell'} a former owner who ended her ownership, and why`, async () => {
      const { api, Post, ada, admin, auditor } = await openSite();
      await (await Post.createOwnedBy(ada, {})).revokeOwnership({ by: admin, meta: 'suspected of fraud' });
      const endingFor = async (user: unknown): Promise<unknown[]> => {
        const [record] = (await api(user, `GET ${OWNERSHIPS}?owner_id=${ada.id}`)).json.data;
        return [record.ended_by_type, record.ended_by_id, record.ended_meta];
      };
      const whole = ['User', admin.id, 'suspected of fraud'];
      expect(await endingFor(ada)).to.eql(strict ? [null, null, null] : whole);
      expect(await endingFor(auditor)).to.eql(whole);
    });

    it(`${strict ? 'need' : 'do not need'} "view" beside a "flag" rule`, async () => {
      const { api, connection, ada } = await openSite();
      const rules = { flag: rule.role('authenticated'), view: rule.where({ open: true }) };
      const Memo = connection.model(
        'Memo',
        new Schema({ open: Boolean }).plugin(flagable).plugin(hasPolicy, policy({ rules })),
      );
      const [open, closed] = await Memo.create([{ open: true }, { open: false }]);
      for (const route of [`PUT ${FLAGS}/Memo/ID/like`, `GET ${FLAGS}/Memo/ID`]) {
        expect((await api(ada, route.replace('ID', open.id))).status).to.equal(200);
        expect((await api(ada, route.replace('ID', closed.id))).status).to.equal(strict ? 404 : 200);
      }
    });
  });
});
