import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { Schema } from 'mongoose';
import { attachOwnership, isOwnable, Owner } from 'mongoose-ties';
import { define } from '../responses/blog';
import { sent } from '../responses/http';
import { configureForTest } from '../../support';
import { type Api, expectInvalid, MISSING, mount, OWNERSHIPS, pairs, useSite } from './site';

describe('ownershipRouter', () => {
  const site = useSite();
  let post: any;
  beforeEach(async () => {
    post = await site.Post.createOwnedBy(site.ada, {});
  });

  const call = (user: unknown, action: string, body: object, api = site.api) =>
    api(user, `POST ${OWNERSHIPS}/${action}`, body);
  const ownerNow = async (): Promise<unknown> => (await post.currentOwner())?.name;

  /** The refusal is the same whether or not the thing exists, and nothing changes. */
  async function expectRefused(user: unknown, action: string, body: object, api?: Api): Promise<void> {
    const real = await call(user, action, body, api);
    expect(real.status).to.equal(403);
    expect(await call(user, action, { ...body, ownable_id: MISSING }, api)).to.deep.equal(real);
    expect(await Owner.history(post)).to.have.length(1);
    expect(await ownerNow()).to.equal('Ada');
  }

  /** Routers in which the post goes to the team between the check of access and the write. */
  function overtaken(): Promise<Api> {
    const authorize = async (_req: unknown, _action: unknown, { allowedByDefault }: any): Promise<boolean> =>
      (await post.ownedBy(site.team)) && allowedByDefault;
    return mount(site.User, { ownership: { authorize, ownerTransfers: true } });
  }

  describe('give', () => {
    it('replaces the owner, and records who did it', async () => {
      const { status, json } = await call(site.admin, 'give', pairs({ owner: site.bob, ownable: post }));
      expect(status).to.equal(201);
      expect(json.data).to.include({ ...pairs({ owner: site.bob, ownable: post, by: site.admin }), is_current: true });
      expect(await ownerNow()).to.equal('Bob');
    });

    it('answers the same record when it is repeated', async () => {
      const give = () => call(site.admin, 'give', pairs({ owner: site.team, ownable: post }));
      expect(await give()).to.deep.equal(await give());
    });

    it('is refused to everyone else, the owner too', async () => {
      for (const user of [site.ada, site.bob, site.auditor]) {
        await expectRefused(user, 'give', pairs({ owner: site.bob, ownable: post }));
      }
    });

    it('is allowed to an administrator, until the role is taken away', async () => {
      const root = await site.User.create({});
      const give = async () => (await call(root, 'give', pairs({ owner: root, ownable: post }))).status;
      await root.addRole('administrator');
      expect(await give()).to.equal(201);
      await root.removeRole('administrator');
      expect(await give()).to.equal(403);
    });

    it('is refused to someone who holds the permission only in a team', async () => {
      const lead = await site.User.create({});
      await lead.addPermission('administer_ownerships', { in: site.team });
      await expectRefused(lead, 'give', pairs({ owner: site.team, ownable: post }));
    });

    it('is 404 for an owner or a thing that does not exist', async () => {
      for (const field of ['owner_id', 'ownable_id']) {
        const body = { ...pairs({ owner: site.bob, ownable: post }), [field]: MISSING };
        expect((await call(site.admin, 'give', body)).status).to.equal(404);
      }
      expect(await ownerNow()).to.equal('Ada');
    });

    it('is 422 for a thing and itself', async () => {
      expectInvalid(await call(site.admin, 'give', pairs({ owner: post, ownable: post })), 'request');
    });
  });

  describe('transfer', () => {
    const moving = (from_owner: unknown, to_owner: unknown) => pairs({ from_owner, to_owner, ownable: post });
    const open = () => mount(site.User, { ownership: { ownerTransfers: true } });

    it('moves the thing, and records who did it on both records', async () => {
      const { status, json } = await call(site.admin, 'transfer', moving(site.ada, site.team));
      expect(status).to.equal(200);
      expect(json.data).to.include({ owner_type: 'Team', owner_id: 7, action: 'transferred', by_id: site.admin.id });
      expect(String((await Owner.history(post))[1]?.ended_by_id)).to.equal(site.admin.id);
    });

    it('is 409 from someone who does not own it, and 404 to someone who does not exist', async () => {
      expect((await call(site.admin, 'transfer', moving(site.bob, site.team))).status).to.equal(409);
      const body = { ...moving(site.ada, site.bob), to_owner_id: MISSING };
      expect((await call(site.admin, 'transfer', body)).status).to.equal(404);
      expect(await ownerNow()).to.equal('Ada');
    });

    it('is refused to the owner by default', () => expectRefused(site.ada, 'transfer', moving(site.ada, site.bob)));

    it('is allowed to the owner, and to nobody else, with ownerTransfers', async () => {
      const api = await open();
      await expectRefused(site.bob, 'transfer', moving(site.ada, site.bob), api);
      await expectRefused(site.bob, 'transfer', moving(site.bob, site.team), api);
      await expectRefused(site.auditor, 'transfer', moving(site.ada, site.bob), api);
      expect((await call(site.ada, 'transfer', moving(site.ada, site.bob), api)).status).to.equal(200);
      expect(await ownerNow()).to.equal('Bob');
    });

    it('is 409 for an owner who loses the thing during the request', async () => {
      expect((await call(site.ada, 'transfer', moving(site.ada, site.bob), await overtaken())).status).to.equal(409);
      expect(await ownerNow()).to.equal('Crew');
    });

    it('has one winner among 20 at once', async () => {
      const transfers = Array.from({ length: 20 }, () => call(site.admin, 'transfer', moving(site.ada, site.bob)));
      expect((await Promise.all(transfers)).map(({ status }) => status).sort()).to.deep.equal([
        200,
        ...Array(19).fill(409),
      ]);
    });
  });

  describe('remove', () => {
    for (const who of ['ada', 'admin']) {
      it(`ends the ownership for ${who === 'ada' ? 'the owner' : 'an administrator'}, and records who did it`, async () => {
        expect((await call(site[who], 'remove', pairs({ ownable: post }))).json.success).to.equal(true);
        const [record] = await Owner.history(post);
        expect([record?.is_current, String(record?.ended_by_id)]).to.deep.equal([false, site[who].id]);
      });
    }

    it('is refused to everyone else', async () => {
      for (const user of [site.bob, site.auditor]) await expectRefused(user, 'remove', pairs({ ownable: post }));
    });

    it('has no success for an unowned thing, and is 404 for a missing one', async () => {
      await post.revokeOwnership();
      expect((await call(site.admin, 'remove', pairs({ ownable: post }))).json.success).to.equal(false);
      expect((await call(site.admin, 'remove', { ownable_type: 'Post', ownable_id: MISSING })).status).to.equal(404);
    });

    it("leaves the successor's ownership when the owner loses the thing during the request", async () => {
      expect((await call(site.ada, 'remove', pairs({ ownable: post }), await overtaken())).json.success).to.equal(
        false,
      );
      expect(await ownerNow()).to.equal('Crew');
    });
  });

  describe('check', () => {
    const owns = async (user: unknown, owner: unknown, changes = {}) =>
      (await call(user, 'check', { ...pairs({ owner, ownable: post }), ...changes })).json.owns;

    it('answers anyone about herself, the same for a missing thing as for a foreign one', async () => {
      expect(await owns(site.ada, site.ada)).to.equal(true);
      expect(await owns(site.bob, site.bob)).to.equal(false);
      expect(await owns(site.bob, site.bob, { ownable_id: MISSING })).to.equal(false);
    });

    it('answers about others only with a permission', async () => {
      expect([await owns(site.auditor, site.ada), await owns(site.admin, site.bob)]).to.deep.equal([true, false]);
      await expectRefused(site.bob, 'check', pairs({ owner: site.ada, ownable: post }));
    });

    it("does not take a document of another model with the user's id for the user", () =>
      expectRefused(site.bob, 'check', { ...pairs({ owner: site.bob, ownable: post }), owner_type: 'Post' }));
  });

  describe('current', () => {
    it("gives the owner's id and name to the owner and to those with a permission", async () => {
      for (const user of [site.ada, site.auditor, site.admin]) {
        const { json } = await call(user, 'current', pairs({ ownable: post }));
        expect(json).to.deep.equal({ data: { id: site.ada.id, name: 'Ada' } });
      }
    });

    it('is refused to everyone else', () => expectRefused(site.bob, 'current', pairs({ ownable: post })));

    it('gives null for an unowned thing, and refuses its past owner', async () => {
      await post.revokeOwnership();
      expect((await call(site.auditor, 'current', pairs({ ownable: post }))).json).to.deep.equal({ data: null });
      expect((await call(site.ada, 'current', pairs({ ownable: post }))).status).to.equal(403);
    });
  });

  describe('types and ids', () => {
    const give = (changes: object) =>
      call(site.admin, 'give', { ...pairs({ owner: site.ada, ownable: post }), ...changes });

    it('takes upper-case hex, and type names in another letter case', async () => {
      const changes = { owner_id: site.ada.id.toUpperCase(), ownable_id: post.id.toUpperCase() };
      const sloppy = { ...changes, owner_type: 'USER', ownable_type: 'post' };
      expect(await give(sloppy)).to.deep.equal(await give({}));
      expect((await call(site.ada, 'check', sloppy)).json).to.deep.equal({ owns: true });
    });

    it('takes a number id as a number or as text', async () => {
      const clean = await give({ owner_type: 'Team', owner_id: 7 });
      expect(clean.json.data.owner_id).to.equal(7);
      expect(await give({ owner_type: 'Team', owner_id: '7' })).to.deep.equal(clean);
    });

    it('takes a UUID in either letter case', async () => {
      const id = randomUUID();
      await define(site.connection, 'Ticket', { _id: 'UUID' }, [isOwnable]).create({ _id: id });
      expect((await give({ ownable_type: 'Ticket', ownable_id: id.toUpperCase() })).json.data.ownable_id).to.equal(id);
    });

    it('takes and shows as text an integer id that a double cannot hold', async () => {
      const id = '9007199254740993';
      await define(site.connection, 'Guild', { _id: 'BigInt' }, [isOwnable]).create({ _id: id });
      expect((await give({ owner_type: 'Guild', owner_id: id })).json.data.owner_id).to.equal(id);
      expect((await sent(post, attachOwnership())).json.ownership).to.deep.include({ owner_id: id, owner: { id } });
    });

    it('takes ownerModel for an owner type that is left out or null', async () => {
      expect((await give({ owner_type: null })).json.data.owner_type).to.equal('User');
      configureForTest({ ownerModel: 'Team' });
      expect((await give({ owner_type: undefined, owner_id: 7 })).json.data.owner_type).to.equal('Team');
    });

    it('needs the exact name where two models differ only in letter case', async () => {
      const [, file] = await Promise.all(
        ['File', 'FILE'].map((name) => define(site.connection, name, {}, [isOwnable]).create({})),
      );
      expectInvalid(await give({ ownable_type: 'file', ownable_id: file.id }), 'ownable_type');
      expect((await give(pairs({ ownable: file }))).json.data.ownable_type).to.equal('FILE');
    });

    it("takes a discriminator's name for its own documents only, and answers with the base's", async () => {
      const poll = await site.Post.discriminator('Poll', new Schema({})).create({});
      expect((await give(pairs({ ownable: poll }))).json.data.ownable_type).to.equal('Post');
      expect((await give({ ownable_type: 'Poll' })).status).to.equal(404);
    });

    it("takes the base's name, which it shows, when only a discriminator is ownable", async () => {
      const Media = define(site.connection, 'Media', {});
      const film = await Media.discriminator('Film', new Schema({}).plugin(isOwnable)).create({});
      expect((await give({ ownable_type: 'Media', ownable_id: film.id })).json.data.ownable_type).to.equal('Media');
      expect((await give(pairs({ ownable: await Media.create({}) }))).status).to.equal(404);
    });

    it('refuses models that are not ownable or not owners, until ownableModels names them', async () => {
      const note = await site.Note.create({});
      for (const ownable_type of ['Note', 'User', 'Unheard', 'constructor', '__proto__']) {
        expectInvalid(await give({ ownable_type }), 'ownable_type');
      }
      expectInvalid(await give(pairs({ owner: note })), 'owner_type');
      configureForTest({ ownableModels: ['Note'] });
      expect((await give(pairs({ ownable: note }))).status).to.equal(201);
      expect((await give(pairs({ owner: note }))).status).to.equal(201);
    });

    it('names the field of a malformed id', async () => {
      for (const ownable_id of ['twelve bytes', 5])
        expectInvalid(await give({ ownable_id }), 'ownable_id', 'INVALID_ID');
      for (const owner_id of [' ', '7a', '0x7']) {
        expectInvalid(await give({ owner_type: 'Team', owner_id }), 'owner_id', 'INVALID_ID');
      }
    });
  });
});
