import { expect } from 'chai';
import { flagRouter, ownershipRouter, ref, type RouterOptions, TiesError } from 'mongoose-ties';
import { commandsDuring, configureForTest, failCommand } from '../../support';
import { operations } from './openapi';
import { type Api, FLAGS, MISSING, MODELS, mount, openSite, OWNERSHIPS, pairs, useSite } from './site';

describe('access to the routers', () => {
  const site = useSite();
  let post: any;
  beforeEach(async () => {
    post = await site.Post.createOwnedBy(site.ada, {});
  });

  const both = (options: RouterOptions): Promise<Api> => mount(site.User, { ownership: options, flags: options });
  const everyRoute = operations.map(({ method, template }) => `${method} ${template.replace(/{\w+}/g, 'x')}`);

  for (const route of everyRoute) {
    it(`is 401 for a guest on ${route}, with no query`, async () => {
      const ask = async () => expect((await site.api(null, route, 'any body')).status).to.equal(401);
      expect(await commandsDuring(site.connection, ask)).to.be.empty;
    });
  }

  it('never asks authorize or connection about a guest', async () => {
    const api = await both({ authorize: (req: any) => req.user.isStaff, connection: (req: any) => req.user.db });
    for (const route of everyRoute) expect((await api(null, route)).status).to.equal(401);
  });

  describe('authorize', () => {
    let other: any;
    beforeEach(async () => {
      other = await site.Post.createOwnedBy(site.ada, {});
    });

    /** For each action: a request, and the details that `authorize` is given when Bob sends it. */
    function requests(): [action: string, route: string, body: unknown, details: object][] {
      const [ada, bob, ownable] = [site.ada, site.bob, post].map((each) => ref(each.constructor, each.id));
      const [refused, allowed] = [{ allowedByDefault: false }, { allowedByDefault: true }];
      const [thing, pair] = [pairs({ ownable: post }), pairs({ owner: site.ada, ownable: post })];
      const move = pairs({ from_owner: site.ada, to_owner: site.bob, ownable: post });
      const [target, like] = [`${FLAGS}/Post/${post.id}`, { target: ownable, type: 'like', ...allowed }];
      return [
        ['give', `POST ${OWNERSHIPS}/give`, pair, { owner: ada, ownable, ...refused }],
        ['check', `POST ${OWNERSHIPS}/check`, pair, { owner: ada, ownable, ...refused }],
        ['current', `POST ${OWNERSHIPS}/current`, thing, { ownable, ...refused }],
        ['list', `GET ${OWNERSHIPS}?owner_id=${site.ada.id}`, undefined, { owner: ada, ...refused }],
        [
          'remove',
          `POST ${OWNERSHIPS}/remove`,
          pairs({ ownable: other }),
          { ownable: ref(site.Post, other.id), ...refused },
        ],
        ['transfer', `POST ${OWNERSHIPS}/transfer`, move, { from: ada, to: bob, ownable, ...refused }],
        ['manageModels', `GET ${MODELS}`, undefined, refused],
        ['flag', `PUT ${target}/like`, undefined, like],
        ['unflag', `DELETE ${target}/like`, undefined, like],
        ['viewFlags', `GET ${target}`, undefined, { target: ownable, ...allowed }],
        ['viewFlags', `GET ${FLAGS}/mine/Post/like`, undefined, { type: 'like', ...allowed }],
      ];
    }

    it('is told the action and the subjects, and allows what the default would not', async () => {
      const asked: unknown[] = [];
      const api = await both({ authorize: async (req: any, ...rest) => asked.push([req.user.id, ...rest]) > 0 });
      for (const [action, route, body, details] of requests()) {
        expect((await api(site.bob, route, body)).status, route).to.be.below(300);
        expect(JSON.parse(JSON.stringify(asked.splice(0)))).to.deep.equal(
          JSON.parse(JSON.stringify([[site.bob.id, action, details]])),
        );
      }
      expect([await post.isOwnedBy(site.bob), await other.currentOwner()]).to.deep.equal([true, null]);
    });

    for (const verdict of [false, undefined, 1, 'true']) {
      it(`refuses every action, an administrator's too, when it answers ${JSON.stringify(verdict)}`, async () => {
        const api = await both({ authorize: () => verdict as boolean });
        for (const [, route, body] of requests()) expect((await api(site.admin, route, body)).status).to.equal(403);
        expect((await api(site.admin, `GET ${OWNERSHIPS}`)).status).to.equal(403);
        expect([await post.isOwnedBy(site.ada), await post.flagCount()]).to.deep.equal([true, 0]);
      });
    }

    it('hides whether a target exists when it refuses, and cannot allow one that does not', async () => {
      const put = async (verdict: boolean) =>
        (await (await both({ authorize: () => verdict }))(site.bob, `PUT ${FLAGS}/Post/${MISSING}/like`)).status;
      expect([await put(false), await put(true)]).to.deep.equal([403, 404]);
    });

    it("keeps a user to her own list when it hands back the default's answer", async () => {
      const api = await both({ authorize: (_req, _action, { allowedByDefault }) => allowedByDefault });
      const user = await site.User.create({});
      await post.ownedBy(user);
      expect((await api(user, `GET ${OWNERSHIPS}`)).json.data.map(({ owner_id }: any) => owner_id)).to.deep.equal([
        user.id,
      ]);
    });

    it("hands what it throws to the application's error middleware, and writes nothing", async () => {
      for (const [thrown, caught] of [
        [new URIError('Mine.'), 'Mine.'],
        [undefined, 'A callback threw undefined.'],
      ]) {
        const api = await both({ authorize: () => Promise.reject(thrown) });
        expect((await api.unchecked(site.bob, `PUT ${FLAGS}/Post/${post.id}/like`)).json).to.deep.equal({ caught });
      }
      expect(await post.flagCount()).to.equal(0);
    });
  });

  describe('connection', () => {
    const check = (api: Api) =>
      api.unchecked(site.ada, `POST ${OWNERSHIPS}/check`, pairs({ owner: site.ada, ownable: post }));

    it('may be a connection or a function of the request', async () => {
      for (const connection of [site.connection, async (req: any) => req.user.constructor.db]) {
        expect((await check(await both({ connection }))).json).to.deep.equal({ owns: true });
      }
    });

    it("fails when it is no connection, or not the user's database", async () => {
      const { connection } = await openSite();
      expect((await check(await both({ connection }))).json).to.deep.equal({ caught: 'INVALID_SUBJECT' });
      expect((await check(await both({ connection: () => undefined as any }))).json.caught).to.equal('INVALID_SETUP');
    });
  });

  it("hands a user that is a token's claims to the error middleware", async () => {
    configureForTest({ currentUser: () => ({ id: site.admin.id }) });
    expect((await site.api.unchecked(null, `GET ${MODELS}`)).json).to.deep.equal({ caught: 'INVALID_SUBJECT' });
  });

  it('hands a failure of the database to the error middleware', async () => {
    const failure = { failCommands: ['aggregate'], errorCode: 2 };
    const { json } = await failCommand(site.connection, failure, () => site.api.unchecked(site.admin, `GET ${MODELS}`));
    expect(json).to.deep.equal({ caught: 2 });
  });

  it("loads the user's grants once for a request", async () => {
    const commands = await commandsDuring(site.connection, () =>
      site.api(site.ada, `GET ${OWNERSHIPS}?owner_type=User`),
    );
    expect(commands.filter(({ collection }) => collection === 'ties_grants')).to.have.length(1);
  });

  it('refuses options that are unknown or ill-typed at once', () => {
    const mistakes: [(options: any) => unknown, object][] = [
      [ownershipRouter, { ownerTransfers: 'yes' }],
      [ownershipRouter, { authorise: () => true }],
      [flagRouter, { connection: 'mongodb://localhost' }],
      [flagRouter, { types: 'like' }],
    ];
    for (const [router, options] of mistakes) {
      expect(() => router(options))
        .to.throw(TiesError, Object.keys(options)[0])
        .with.property('code', 'INVALID_SETUP');
    }
  });
});
