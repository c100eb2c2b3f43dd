import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import express from 'express';
import { requirePermission, Role } from 'mongoose-ties';
import supertest from 'supertest';
import { namesOf } from '../policies/fixtures';
import { crowd, type Drive, openDrive } from '../policies/sharing/drive';
import { commandsDuring, configureForTest, rejectsWith } from '../support';

describe('groups', () => {
  let drive: Drive, roles: typeof Role, User: any, ada: any, bob: any, backend: any, engineering: any, root: any;

  beforeEach(async () => {
    ({ User, ada, bob, backend, engineering, root } = drive = await openDrive());
    roles = Role.using(drive.connection);
  });

  for (const way of ['', ', when she and her groups have many grants', ', with roleCacheMs']) {
    it(`pass what they hold to their members, in every check and list${way}`, async () => {
      if (way.includes('many')) for (const holder of [ada, backend, engineering]) await crowd(drive, holder);
      if (way.includes('Cache')) configureForTest({ roleCacheMs: 60_000 });
      await roles.define({ builder: { permissions: ['build'] } });
      await engineering.addRole(['builder', 'administrator']);
      await engineering.addRole('member', { in: backend });

      const access = await ada.access();
      expect(await ada.roleIds()).to.eql(['authenticated', 'builder']);
      expect([await ada.permissionIds({ in: root }), access.permissionIds({ in: root })]).to.eql([
        ['build', 'view_docs'],
        ['build', 'view_docs'],
      ]);
      expect([await ada.hasPermission('view_docs'), await ada.hasPermission('Build', { by: 'name' })]).to.eql([
        false,
        true,
      ]);
      expect(namesOf(await User.find().withPermission('view_docs', { in: root }))).to.eql(['Ada']);
      expect(namesOf(await User.find().withRole('member', { in: engineering }))).to.eql(['Ada']);
      expect(namesOf(await User.find().withoutRole('builder'))).to.eql(['Bob']);
      expect(namesOf(await User.find().withoutPermission('view_docs'))).to.eql(['Ada', 'Bob']);
      expect(await User.countDocuments().withRole('administrator')).to.equal(0);

      const guard = requirePermission('view_docs', { in: () => root });
      const app = express().use(
        (req, _, next) => (Object.assign(req, { user: ada }), next()),
        guard,
        (_, res) => void res.end(),
      );
      await supertest(app).get('/').expect(200);
    });
  }

  it('take a role that inherits a membership, but no global grant and no ordinary role', async () => {
    await bob.addRole('member');
    await bob.addRole('viewer', { in: engineering });
    expect(await bob.hasRole('viewer', { in: root })).to.equal(false);
    await bob.addRole('lead', { in: engineering });
    expect(await bob.hasRole('viewer', { in: root })).to.equal(true);
  });

  it('stop counting in a snapshot when the last chain of memberships expires', async () => {
    const expiresAt = Date.now() + 1500;
    for (const user of [ada, bob]) await user.addRole('member', { in: engineering, expiresAt });
    const snapshots = [await ada.access(), await bob.access()];
    await sleep(expiresAt - Date.now() + 5);
    expect(snapshots.map((access) => access.hasRole('viewer', { in: root }))).to.eql([true, false]);
  });

  it('cost one query for each level, and nothing for a user who has none', async () => {
    await bob.addRole('viewer', { in: root });
    expect(await commandsDuring(drive.connection, () => bob.hasRole('viewer', { in: root }))).to.have.length(1);
    expect(await commandsDuring(drive.connection, () => ada.hasRole('viewer', { in: root }))).to.have.length(3);
  });

  it('rest on a mark that create(), update() and define() set and clear', async () => {
    expect((await roles.create({ name: 'Guest', membership: true })).membership).to.equal(true);
    await bob.addRole('guest', { in: engineering });
    const isMember = () => bob.hasRole('viewer', { in: root });
    expect([(await roles.update('guest', { name: 'Visitor' })).membership, await isMember()]).to.eql([true, true]);
    expect([(await roles.update('guest', { membership: false })).membership, await isMember()]).to.eql([false, false]);
    await roles.define({ member: {} });
    expect(await ada.hasRole('viewer', { in: root })).to.equal(false);
    await rejectsWith(roles.update('authenticated', { membership: true }), 'INVALID_INPUT');
    await rejectsWith(roles.create({ name: 'Odd', membership: 'false' as never }), 'INVALID_INPUT');
  });

  it('refuse a mistyped id in withoutRole() and withoutPermission()', async () => {
    await rejectsWith(User.find().withoutRole('baned'), 'UNKNOWN_ROLE');
    await rejectsWith(User.find().withoutPermission('muet'), 'UNKNOWN_PERMISSION');
  });

  describe('and grants as they were made', () => {
    it('are listed for a holder, with their places', async () => {
      await ada.addRole('lead');
      await ada.addRole('viewer', { in: root, expiresAt: 1 });
      const held = await ada.heldGrants().populate('scope');
      expect(held.map(({ role, scope }: any) => [role, scope && scope.name])).to.eql([
        ['lead', null],
        ['member', 'Backend'],
      ]);
      expect(await roles.grantsOf([bob, ada])).to.eql([[], await ada.heldGrants()]);
      expect(await commandsDuring(drive.connection, () => roles.grantsOf([ada, backend]))).to.have.length(1);
    });

    it('are listed for a place, with only the public fields of each holder in JSON', async () => {
      await ada.addPermission('view_docs', { in: root });
      const shares: any[] = await roles.grantsIn(root).populate('holder');
      expect(shares[0].holder.secret).to.equal('hash');
      expect(JSON.parse(JSON.stringify(shares)).map(({ holder }: any) => holder)).to.eql([
        { id: ada.id, name: 'Ada' },
        { id: engineering.id, name: 'Engineering' },
      ]);
    });

    it('are given as a list, all or none, and synced', async () => {
      await roles.define({ builder: { permissions: ['build', 'test'] } });
      await rejectsWith(bob.addRole(['viewer', 'veiwer']), 'UNKNOWN_ROLE');
      expect(await bob.heldGrants()).to.eql([]);
      await bob.addRole('lead');
      expect([await bob.addPermission(['build', 'test']), await bob.addPermission(['test'])]).to.eql([true, false]);
      expect([
        await bob.syncPermissions(['test', 'view_docs']),
        await bob.syncPermissions(['view_docs', 'test']),
      ]).to.eql([true, false]);
      expect([await bob.permissionIds(), await bob.hasRole('lead')]).to.eql([['test', 'view_docs'], true]);
    });
  });
});
