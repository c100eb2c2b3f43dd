import { join } from 'node:path';
import { expect } from 'chai';
import type { RequestHandler } from 'express';
import type { Connection } from 'mongoose';
import { authorize, Owner, ref, requirePermission, Role, standardPolicy, viewHelpers } from 'mongoose-ties';
import { guarded, newId, nextName, ObjectId, schemaOf, throwsSetup, usersOn } from '../../policies/fixtures';
import { commandsDuring, failCommand, openConnection } from '../../support';
import { ok, type Send, serve } from '../guards/app';

describe('viewHelpers()', () => {
  let connection: Connection, User: any, Post: any, ada: any, bo: any, cy: any, posts: any[], hers: any;

  const site = (...handlers: RequestHandler[]): Send =>
    serve((app) =>
      app
        .set('views', join(__dirname, 'views'))
        .use(viewHelpers({ connection }))
        .get('/', ...handlers),
    );
  const page =
    (view: string): RequestHandler =>
    (req, res) =>
      res.render(view, { user: req.user, posts });
  const rendering = (ask: (helpers: any) => unknown, locals: object = {}) =>
    site((_, res) => res.render('ask.ejs', { ask, ...locals }));

  /** What the helpers answer inside a template. */
  async function answer(user: unknown, ask: (helpers: any) => unknown, locals?: object): Promise<unknown> {
    return JSON.parse((await rendering(ask, locals)(user, 'get', '/').expect(200)).text);
  }

  before(async () => {
    connection = await openConnection();
    User = usersOn(connection, { _id: Number });
    Post = guarded(connection, { author_id: { type: Number, ref: 'User' } }, standardPolicy({ name: 'posts' }));
    await Role.using(connection).define({
      anonymous: { permissions: ['peek'] },
      writer: { permissions: ['write', 'create_posts'] },
      editor: { permissions: ['publish'] },
    });
    [ada, bo, cy] = await User.insertMany([{ _id: 1 }, { _id: 2 }, { _id: 3 }]);
    await ada.addRole('writer');
    await bo.addRole('editor');
    hers = await Post.createOwnedBy(ada, { name: 'a', author_id: 1 });
    posts = [hers, await Post.createOwnedBy(cy, { name: 'c', author_id: 3 }), await Post.create({ name: 'unowned' })];
  });

  for (const view of ['helpers.ejs', 'helpers.pug', 'page.ejs']) {
    it(`shows each user what is hers in ${view}`, async () => {
      const send = site(page(view));
      const shown = await Promise.all([ada, bo, cy, undefined].map((user) => send(user, 'get', '/').expect(200)));
      expect(shown.map(({ text }) => text.trim())).to.eql([
        'is is-and-can owns-a edits-a',
        'can is edits-a edits-c edits-unowned',
        'owns-c',
        '',
      ]);
    });
  }

  it('gives a guest the permissions of anonymous, and an administrator all', async () => {
    const root = await User.create({ _id: 9 });
    await root.addRole('administrator');
    const ask = ({ userCan }: any) => [userCan('peek'), userCan(['unknown', 'write']), userCan([]), userCan('')];
    expect(await answer(null, ask)).to.eql([true, false, false, false]);
    expect(await answer(root, ask)).to.eql([true, true, false, false]);
  });

  describe('userIs', () => {
    it('takes an id, text, a list, a document or a ref', async () => {
      const forms = [1, '1', ' 7 | 1 ', [7, 1], ada, ada.toObject(), [bo, ada], ref(User, 1)];
      expect(await answer(ada, ({ userIs }) => forms.map((form) => userIs(form)))).to.eql(forms.map(() => true));
    });

    it('is false for a missing id, a near one, or an equal id of another model', async () => {
      const Team = connection.model('Team', schemaOf({ _id: Number }));
      const forms = [
        undefined,
        null,
        '',
        [],
        true,
        '11|21',
        bo,
        await Team.create({ _id: 1 }),
        ref(Team, 1),
        { _id: 1 },
      ];
      expect(await answer(ada, ({ userIs }) => forms.map((form) => userIs(form)))).to.eql(forms.map(() => false));
      expect(await answer(null, ({ userIs }) => [userIs(undefined), userIs(null)])).to.eql([false, false]);
    });

    it('matches an ObjectId and its text', async () => {
      const user = await usersOn(connection, {}, nextName()).create({});
      const ask = ({ userIs }: any) => [userIs(user._id), userIs(`${newId()}|${user.id}`), userIs(newId())];
      expect(await answer(user, ask)).to.eql([true, true, false]);
    });

    it('matches an id that holds a bar, and splits none in a list', async () => {
      const Login = usersOn(connection, { _id: String }, nextName());
      expect(await answer(ref(Login, 'sso|7'), ({ userIs }) => userIs('sso|7'))).to.equal(true);
      expect(await answer(ref(Login, '7'), ({ userIs }) => userIs(['sso|7']))).to.equal(false);
    });
  });

  describe('owns', () => {
    it('answers about any user, and about no user', async () => {
      const ask = ({ owns }: any) => [ada, ref(User, 1), bo, null].map((user) => owns(user, hers));
      expect(await answer(bo, ask, { hers })).to.eql([true, true, false, false]);
    });

    it('finds subjects that are nested, lean, populated, in a Map or in a cycle', async () => {
      const Shelf = connection.model('Shelf', schemaOf({ slots: [{ post: { type: ObjectId, ref: Post.modelName } }] }));
      const cycle: any = { post: hers };
      cycle.self = cycle;
      const holders = [
        { page: { items: [await Post.findById(hers._id).lean()] } },
        await (await Shelf.create({ slots: [{ post: hers._id }] })).populate('slots.post'),
        new Map([['key', new Set([ref(Post, hers._id)])]]),
        cycle,
      ];
      for (const holder of holders) expect(await answer(ada, ({ owns }) => owns(ada, hers), { holder })).to.equal(true);
    });

    it('finds subjects in res.locals and app.locals', async () => {
      const send = site((req, res) => {
        [res.locals.first, req.app.locals.second] = posts;
        res.render('ask.ejs', { ask: ({ owns }: any) => [owns(ada, posts[0]), owns(cy, posts[1])] });
      });
      await send(ada, 'get', '/').expect(200, '[true,true]');
    });

    it('is false once the ownership has ended', async () => {
      const post = await Post.createOwnedBy(ada, {});
      await Owner.remove(post);
      expect(await answer(ada, ({ owns }) => owns(ada, post), { post })).to.equal(false);
    });

    it('throws for a document that is not among the locals, and for what is no subject', async () => {
      const cases = [
        [posts[1], 'INVALID_SETUP'],
        [new Post(), 'INVALID_SUBJECT'],
        [undefined, 'INVALID_SUBJECT'],
      ];
      for (const [post, code] of cases) {
        const { body } = await rendering(({ owns }) => owns(ada, post), { hers })(ada, 'get', '/').expect(500);
        expect(body.code).to.equal(code);
      }
    });
  });

  it('costs one load of grants with the guards, one query for all owners, and nothing without a render', async () => {
    const send = site(requirePermission('write'), authorize('create', Post), page('helpers.ejs'));
    const sent = await commandsDuring(connection, () => send(ada, 'get', '/').expect(200));
    expect(sent.map(({ collection }) => collection)).to.eql(['ties_grants', 'ties_ownerships']);
    expect(await commandsDuring(connection, () => site(ok)(ada, 'get', '/').expect(200))).to.eql([]);
  });

  it('keeps the status, the callback forms of res.render and a local of the same name', async () => {
    const ask = ({ userCan }: any) => userCan('write');
    const send = site((_, res) => {
      res.locals.ask = ask;
      res.status(201).render('ask.ejs', (_error, first) => {
        res.render('ask.ejs', { userCan: () => 'own' }, (_error, second) => res.send(`${first} ${second}`));
      });
    });
    await send(ada, 'get', '/').expect(201, 'true "own"');
  });

  it('renders nothing when the database fails, and tells the callback or the error handler', async () => {
    const withCallback = site((_, res) => res.render('helpers.ejs', (error: any) => res.send(`code ${error.code}`)));
    await failCommand(connection, { failCommands: ['aggregate'], mode: 'alwaysOn', errorCode: 8000 }, async () => {
      expect((await site(page('helpers.ejs'))(ada, 'get', '/').expect(500)).body.code).to.equal(8000);
      await withCallback(ada, 'get', '/').expect('code 8000');
    });
  });

  it('passes on a missing view and a missing engine', async () => {
    for (const view of ['absent.ejs', 'helpers']) await site(page(view))(ada, 'get', '/').expect(500);
  });

  it('uses the database of the user unless told, or the one that a function finds', async () => {
    const cases = [
      [undefined, ada, 'write'],
      [async () => connection, null, 'peek'],
    ] as const;
    for (const [source, user, permission] of cases) {
      const send = serve((app) => {
        app.set('views', join(__dirname, 'views')).use(viewHelpers({ connection: source }));
        app.get('/', (_, res) => res.render('ask.ejs', { ask: ({ userCan }: any) => userCan(permission) }));
      });
      await send(user, 'get', '/').expect(200, 'true');
    }
  });

  it('throws as it is declared with a wrong option', () => {
    throwsSetup(() => viewHelpers({ connection: 'main' } as any), /"connection"/);
  });
});
