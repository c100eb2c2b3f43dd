import { expect } from 'chai';
import { type Connection, Schema } from 'mongoose';
import {
  authorize,
  isOwnable,
  requireOwner,
  requirePermission,
  rule,
  standardAuthorOrClientPolicy,
} from 'mongoose-ties';
import { allow, guarded, newId, nextName, ObjectId, schemaOf, throwsSetup, usersOn } from '../../policies/fixtures';
import { commandsDuring, failCommand, openConnection } from '../../support';
import { ok, serve, statuses } from './app';

describe('guards of a record', () => {
  let connection: Connection, User: any, Post: any, ada: any, bo: any, root: any, hers: any, his: any;

  const showLocals = (_: unknown, res: any) =>
    res.json(Object.entries<any>(res.locals).map(([key, document]) => [key, document.name]));
  const behind = (...guards: any[]) => serve((app) => app.all(['/', '/:id', '/by/:key'], ...guards, showLocals));

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { client_id: String });
    const policy = standardAuthorOrClientPolicy({ name: 'posts', rules: { read: rule.where({ name: 'hers' }) } });
    Post = guarded(connection, { author_id: ObjectId, client_id: String }, policy);
    [ada, bo, root] = await User.insertMany([{}, {}, {}]);
    await root.addRole('administrator');
    hers = await Post.createOwnedBy(ada, { name: 'hers', author_id: ada._id });
    his = await Post.create({ name: 'his', author_id: bo._id });
  });

  const GUARDS = {
    'requireOwner()': (Model: any, options?: any) => requireOwner(Model, options),
    'authorize()': (Model: any, options?: any) => authorize('update', Model, options),
  };
  for (const [name, guardOf] of Object.entries(GUARDS)) {
    describe(name, () => {
      it('lets a user change her own, answers 403 for another’s and 404 for an unknown or malformed id', async () => {
        const send = behind(guardOf(Post));
        await send(ada, 'put', `/${hers.id}`).expect(200, [[Post.modelName.toLowerCase(), 'hers']]);
        await send(ada, 'put', `/${his.id}`).expect(403);
        for (const id of [newId(), 'nonsense', '%00', '123456789012']) {
          expect((await send(ada, 'put', `/${id}`).expect(404)).body.code).to.equal('NOT_FOUND');
        }
      });

      it('answers 401 to a guest, for an owned record and an unowned one', async () => {
        for (const { id } of [hers, his]) await behind(guardOf(Post))(null, 'put', `/${id}`).expect(401);
      });

      it('reads the id from the parameter that it is given, and from nowhere else', async () => {
        await behind(guardOf(Post, { param: 'key' }))(ada, 'get', `/by/${hers.id}`).expect(200);
        const { body } = await behind(guardOf(Post))(ada, 'put', `/?id=${hers.id}`).send({ id: hers.id }).expect(500);
        expect(body.code).to.equal('INVALID_SETUP');
        expect(body.message).to.include('":id"');
      });

      const IDS: Record<string, [unknown, unknown, string]> = {
        String: [String, 'a/b c', 'A/B C'],
        Number: [Number, 0, ' '],
        UUID: [Schema.Types.UUID, '6f1c2a9e-3b7d-4c58-9a10-5e2f8d7b4c31', '6f1c2a9e'],
      };
      for (const [kind, [type, _id, nearMiss]] of Object.entries(IDS)) {
        it(`reads a ${kind} id from the URL`, async () => {
          const Note = guarded(connection, { _id: type }, { update: rule.owner() });
          await Note.createOwnedBy(ada, { _id });
          const send = behind(guardOf(Note));
          expect(await statuses(send, [ada, bo], `/${encodeURIComponent(String(_id))}`)).to.eql([200, 403]);
          await send(ada, 'get', `/${encodeURIComponent(nearMiss)}`).expect(404);
        });
      }

      it('answers 404 for a record of the base when it guards a discriminator', async () => {
        const Base = guarded(connection, {}, { update: rule.owner() });
        const Child = Base.discriminator(nextName(), schemaOf({}));
        const [plain, child] = [await Base.createOwnedBy(ada, {}), await Child.createOwnedBy(ada, {})];
        await behind(guardOf(Child))(ada, 'get', `/${child.id}`).expect(200);
        await behind(guardOf(Child))(ada, 'get', `/${plain.id}`).expect(404);
      });

      it('leaves nothing in res.locals after a refusal', async () => {
        const onError = (_error: unknown, req: unknown, res: any, next: any) => (req ? showLocals(req, res) : next());
        await behind(guardOf(Post), onError)(ada, 'get', `/${his.id}`).expect([]);
      });

      it('fails when the database does', async () => {
        const send = behind(guardOf(Post));
        const failure = { failCommands: ['find', 'aggregate'], mode: { skip: 1 }, errorCode: 8000 };
        await failCommand(connection, failure, () => send(ada, 'get', `/${hers.id}`).expect(500));
      });

      it('throws as it is declared without a model or with a wrong option', () => {
        throwsSetup(() => guardOf('Post'), /needs a Mongoose model/);
        throwsSetup(() => guardOf(Post, { params: 'id' }), /no option "params"/);
        throwsSetup(() => guardOf(Post, { param: '' }), /"param"/);
      });
    });
  }

  describe('requireOwner() alone', () => {
    it('makes no exception for an administrator', async () => {
      await behind(requireOwner(Post))(root, 'get', `/${hers.id}`).expect(403);
    });

    it('accepts the owner’s owner only with chain', async () => {
      const { id } = await Post.createOwnedBy(hers, {});
      expect(await statuses(behind(requireOwner(Post)), [ada, bo], `/${id}`)).to.eql([403, 403]);
      expect(await statuses(behind(requireOwner(Post, { chain: true })), [ada, bo], `/${id}`)).to.eql([200, 403]);
    });

    for (const [model, local] of Object.entries({
      BlogPost: 'blogPost',
      line_item: 'lineItem',
      APIKey: 'apiKey',
      FAQ: 'faq',
    })) {
      it(`puts a ${model} in res.locals.${local}`, async () => {
        const Model: any = connection.model(model, schemaOf({}).plugin(isOwnable));
        const { id } = await Model.createOwnedBy(ada, { name: 'found' });
        await behind(requireOwner(Model))(ada, 'get', `/${id}`).expect(200, [[local, 'found']]);
      });
    }

    it('answers 404 for a record that the application’s hooks hide', async () => {
      const schema = schemaOf({ deleted: Boolean }).pre('find', function (this: any) {
        this.where({ deleted: { $ne: true } });
      });
      const Model: any = connection.model(nextName(), schema.plugin(isOwnable));
      const { id } = await Model.createOwnedBy(ada, { deleted: true });
      await behind(requireOwner(Model))(ada, 'get', `/${id}`).expect(404);
    });
  });

  describe('authorize() alone', () => {
    const MODEL_ACTIONS = {
      create: 'create_posts',
      search: 'search_posts',
      administer: 'administer_posts',
      viewCrud: 'administer_posts',
      viewUserCrud: 'view_posts',
      administerClient: 'administer_client_posts',
      viewClientCrud: 'view_client_posts',
      searchClient: 'search_client_posts',
    };
    for (const [action, permission] of Object.entries(MODEL_ACTIONS)) {
      it(`judges the model for ${action}, whatever the route holds`, async () => {
        const holder = await allow(await User.create({ client_id: 'ours' }), permission);
        const send = behind(authorize(action, Post));
        expect(await statuses(send, [holder, ada, null], '/')).to.eql([200, 403, 401]);
        await send(holder, 'get', '/nonsense').expect(200, []);
      });
    }

    it('judges the model with param: false, where being an author is not enough', async () => {
      const holder = await allow(await User.create({}), 'update_posts');
      const send = behind(authorize('update', Post, { param: false }));
      expect(await statuses(send, [holder, ada], `/${hers.id}`)).to.eql([200, 403]);
    });

    it('lets a guest through to what the policy opens to all', async () => {
      const send = behind(authorize('read', Post));
      await send(null, 'get', `/${hers.id}`).expect(200);
      await send(null, 'get', `/${his.id}`).expect(401);
      await send(null, 'get', `/${newId()}`).expect(404);
    });

    it('lets an administrator through to any record that exists', async () => {
      await behind(authorize('delete', Post))(root, 'get', `/${his.id}`).expect(200);
      await behind(authorize('delete', Post))(root, 'get', `/${newId()}`).expect(404);
    });

    it('shares one load of grants with the other guards', async () => {
      const holder = await allow(await User.create({}), 'administer_posts');
      const guards = [requirePermission('administer_posts'), authorize('create', Post), authorize('delete', Post)];
      const send = serve((app) => app.get('/:id', ...guards, ok));
      const sent = await commandsDuring(connection, () => send(holder, 'get', `/${his.id}`).expect(200));
      expect(sent.map(({ collection }) => collection)).to.eql(['ties_grants', Post.collection.name]);
    });

    it('throws as it is declared for an unknown action or a model with no policy', () => {
      throwsSetup(() => authorize('edit', Post), /no action "edit"/);
      throwsSetup(() => authorize('view', User), /no policy/);
    });
  });
});
