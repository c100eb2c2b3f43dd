import { expect } from 'chai';
import { actAs, asSystem, Permission, policy, Role, rule } from 'mongoose-ties';
import { configureForTest, rejectsWith, replicaSet } from '../support';
import { inDays, refusedFor, useTenants } from './fixtures';

describe('giving and taking roles as an actor', () => {
  const t = useTenants();
  const refused = (user: any, call: () => unknown, code?: string, message?: RegExp) =>
    refusedFor(t, user, call, code, message);

  describe('in a place', () => {
    it('needs the rule of that role, in that place', async () => {
      const { olga, adam, mia, zoe, bob, acme } = t;
      await refused(null, () => bob.addRole('member', { in: acme }), 'UNAUTHENTICATED');
      for (const user of [mia, zoe]) await refused(user, () => bob.addRole('member', { in: acme }));
      await refused(adam, () => bob.addRole(['member', 'admin'], { in: acme }));
      await refused(adam, () => olga.removeRole('owner', { in: acme }));
      expect(await actAs(adam, () => bob.addRole('member', { in: acme, by: olga }))).to.equal(true);
      expect((await bob.heldGrants())[0].by_id).to.eql(adam._id);
      expect(await actAs(olga, () => adam.removeRole('admin', { in: acme }))).to.equal(true);
      expect(await t.log()).to.eql(['Adam granted member Bob Acme', 'Olga revoked admin Adam Acme']);
    });

    it('is refused for a role that is not listed, to an administrator too', async () => {
      for (const user of [t.olga, t.root]) await refused(user, () => t.bob.addRole('founder', { in: t.acme }));
      await refused(t.olga, () => t.bob.addRole('reader', { in: t.mia }));
      expect(await actAs(t.root, () => t.bob.addRole('owner', { in: t.acme }))).to.equal(true);
    });

    it('lasts no longer than the rights of its giver, also those that come through a group', async () => {
      const { bob, mia, zoe, acme, crew } = t;
      await bob.addRole('admin', { in: acme, expiresAt: inDays(7) });
      await crew.addRole('admin', { in: acme });
      await mia.addRole('teammate', { in: crew, expiresAt: inDays(7) });
      for (const user of [bob, mia]) {
        for (const expiresAt of [null, inDays(8)])
          await refused(user, () => zoe.addRole('member', { in: acme, expiresAt }), 'FORBIDDEN', /that long/);
        expect(await actAs(user, () => zoe.addRole('member', { in: acme, expiresAt: inDays(6) }))).to.equal(true);
        expect(await actAs(user, () => zoe.removeRole('member', { in: acme }))).to.equal(true);
      }
    });

    it('sees at once that another process has taken her role', async () => {
      await actAs(t.adam, async () => {
        await t.Org.find();
        await t.connection.collection('ties_grants').deleteOne({ role: 'admin' });
        await rejectsWith(t.bob.addRole('member', { in: t.acme }), 'FORBIDDEN');
      });
    });

    it('is refused to a user who is gone, though her grants are not', async () => {
      await t.User.collection.deleteOne({ _id: t.adam._id });
      await refused(t.adam, () => t.bob.addRole('member', { in: t.acme }));
      expect(await Role.grantable(t.adam, t.acme)).to.eql([]);
    });

    it('asks her limit for "grant"', async () => {
      const asked: string[] = [];
      const limit = (action: string, Model: any) => asked.push(`${action} ${Model.modelName}`) < 0;
      await rejectsWith(
        actAs(t.olga, () => t.bob.addRole('member', { in: t.acme }), { limit }),
        'FORBIDDEN',
      );
      await rejectsWith(
        actAs(t.mia, () => t.mia.removeGrants({ within: t.acme }), { limit }),
        'FORBIDDEN',
      );
      await rejectsWith(
        actAs(t.olga, () => Role.create({ name: 'x', in: t.acme }), { limit }),
        'FORBIDDEN',
      );
      expect(asked).to.eql(['grant Org', 'grant Org', 'grant Org']);
    });

    it('by syncRoles is judged whole before its first change', async () => {
      const { adam, olga, mia, acme } = t;
      await refused(adam, () => mia.syncRoles(['admin'], { in: acme }));
      await actAs(olga, () => mia.syncRoles(['admin'], { in: acme }));
      expect(await t.log()).to.eql(['Olga revoked member Mia Acme', 'Olga granted admin Mia Acme']);
    });
  });

  describe('to and from herself', () => {
    it('gives her nothing new, and nothing for longer', async () => {
      const { adam, bob, root, acme, rocket } = t;
      await refused(adam, () => adam.addRole('administrator', { by: adam }));
      await refused(adam, () => adam.addRole('guest', { in: rocket }), 'FORBIDDEN', /yourself/);
      await refused(root, () => root.addRole('owner', { in: acme }));
      await bob.addRole('owner', { in: acme, expiresAt: inDays(7) });
      await refused(bob, () => bob.addRole('owner', { in: acme }));
      await refused(bob, () => bob.addPermission('pay', { in: acme, expiresAt: inDays(1) }));
    });

    it('lets an owner step down', async () => {
      const { olga, bob, acme } = t;
      await bob.addRole('owner', { in: acme });
      await actAs(olga, () => olga.syncRoles(['admin'], { in: acme }));
      expect(await olga.roleIds({ in: acme })).to.eql(['admin', 'authenticated', 'member']);
    });

    it('lets her give a role up, or end it sooner', async () => {
      const { mia, acme } = t;
      expect(await actAs(mia, () => mia.addRole('member', { in: acme, expiresAt: inDays(1) }))).to.equal(true);
      expect(await actAs(mia, () => mia.removeRole('member', { in: acme }))).to.equal(true);
    });

    it('does not bring back a role that is being taken from her', async () => {
      const { bob, acme } = t;
      for (const [role, options] of [
        ['owner', { in: acme }],
        ['admin', { in: acme }],
        ['administrator', {}],
      ] as const) {
        for (let round = 0; round < 4; round++) {
          await bob.addRole(role, options);
          let [isOver, days] = [false, 1000];
          const cling = async () => {
            const expiresAt = round % 2 === 0 ? null : inDays(days--);
            await actAs(bob, () => bob.addRole(role, { ...options, expiresAt })).catch(() => undefined);
            if (!isOver) await cling();
          };
          const clinging = [cling(), cling()];
          await bob.heldGrants();
          const isTaken = await bob.removeRole(role, options).finally(() => (isOver = true));
          await Promise.all(clinging);
          expect([isTaken, await bob.heldGrants()], role).to.eql([true, []]);
        }
      }
    });

    it('does not lift a ban that is given at that moment', async () => {
      const { mia, acme } = t;
      for (let round = 0; round < 8; round++) {
        await mia.addRole('banned', { in: acme, expiresAt: inDays(-1) });
        const lift = () =>
          round % 2 === 0 ? mia.removeRole('banned', { in: acme }) : mia.removeGrants({ within: acme });
        const lifting = actAs(mia, lift).catch(() => undefined);
        for (let step = 0; step < round / 2; step++) await mia.heldGrants();
        await Promise.all([mia.addRole('banned', { in: acme }), lifting]);
        expect(await mia.hasRole('banned', { in: acme })).to.equal(true);
      }
    });

    it('keeps what restricts her: a ban, a role with such a permission, and a banned team', async () => {
      const { adam, acme, crew } = t;
      await adam.addRole(['banned', 'quiet'], { in: acme });
      await adam.addRole('teammate', { in: crew });
      await crew.addRole('banned', { in: acme });
      await refused(adam, () => adam.removeRole('banned', { in: acme }), 'FORBIDDEN', /restricts/);
      await refused(adam, () => adam.addRole('banned', { in: acme, expiresAt: inDays(-1) }));
      await refused(adam, () => adam.removeRole('quiet', { in: acme }));
      await refused(adam, () => adam.syncRoles(['admin'], { in: acme }));
      await refused(adam, () => adam.removeRole('teammate', { in: crew }));
      await refused(adam, () => crew.removeRole('banned', { in: acme }), 'FORBIDDEN', /restricts/);
      await refused(adam, () => crew.addRole('banned', { in: acme, expiresAt: inDays(1) }));
    });

    it('treats her group as any holder, but does not make it a member', async () => {
      const { adam, crew, acme, rocket, Team } = t;
      await adam.addRole('teammate', { in: crew });
      const other = await Team.create({ org: acme });
      expect(await actAs(adam, () => crew.addRole('guest', { in: rocket }))).to.equal(true);
      await refused(adam, () => crew.addRole('teammate', { in: other }), 'FORBIDDEN', /group/);
    });
  });

  describe('everywhere, or a direct permission', () => {
    it('asks what the admin pages ask', async () => {
      const { olga, mia, bob, acme } = t;
      await mia.addRole(['staff', 'reader']);
      await refused(olga, () => bob.addPermission('view_issues', { in: acme }));
      await refused(olga, () => bob.addRole('reader'));
      for (const role of ['administrator', 'quiet']) await refused(mia, () => bob.addRole(role));
      await refused(mia, () => bob.addPermission('pay'));
      await actAs(mia, async () => [await bob.addRole('reader'), await bob.addPermission('view_issues')]);
      expect(await t.log()).to.eql(['Mia granted reader Bob', 'Mia granted view_issues Bob']);
    });

    it('keeps the last administrator', async () => {
      const { root, bob } = t;
      await refused(root, () => root.removeRole('administrator'), 'IN_USE');
      await refused(root, () => root.addRole('administrator', { expiresAt: inDays(1) }), 'IN_USE');
      await actAs(root, async () => [await bob.addRole('administrator'), await root.removeRole('administrator')]);
      expect([await root.hasRole('administrator'), await bob.hasRole('administrator')]).to.eql([false, true]);
    });
  });

  describe('and the shared catalogue', () => {
    it('asks what the admin pages ask', async () => {
      const { olga, mia, root, roles } = t;
      const permissions = Permission.using(t.connection);
      await mia.addRole('staff');
      await refused(olga, () => roles.create({ name: 'Auditor' }));
      await refused(mia, () => roles.create({ name: 'Auditor', permissions: ['pay'] }));
      await refused(mia, () => roles.create({ name: 'Auditor', membership: true }));
      await refused(mia, () => roles.create({ name: 'Auditor', inherits: ['quiet'] }));
      await refused(mia, () => roles.update('reader', { name: 'Browser' }), 'FORBIDDEN', /read-only/);
      await refused(mia, () => roles.delete('reader'));
      await refused(mia, () => permissions.create({ name: 'Export' }));
      await refused(root, () => roles.define({ auditor: {} }), 'INVALID_SETUP');
      await actAs(mia, async () => {
        const auditor = await roles.create({ name: 'Auditor', permissions: ['view_issues'] });
        await rejectsWith(auditor.addPermission('pay'), 'FORBIDDEN');
        await rejectsWith(roles.update(auditor, { keepOne: true }), 'FORBIDDEN');
        await auditor.removePermission('view_issues');
        await auditor.removePermission('view_issues');
        await roles.update(auditor, { name: 'Checker' });
        expect([await roles.delete(auditor), await roles.delete(auditor)]).to.eql([true, false]);
      });
      await actAs(root, async () => {
        await permissions.update(await permissions.create({ name: 'Export' }), { name: 'Download' });
        await permissions.delete('export');
      });
      expect(await t.log()).to.eql([
        'Mia created Auditor',
        'Mia edited Auditor',
        'Mia renamed Checker',
        'Mia deleted Checker',
        'Root created Export',
        'Root renamed Download',
        'Root deleted Download',
      ]);
    });
  });

  it('Role.grantable() gives the roles that she may give in a place', async () => {
    const { olga, adam, mia, acme, rocket, zenith } = t;
    await Role.create({ name: 'Support', in: acme, permissions: ['view_issues'] });
    await Role.create({ name: 'Billing', in: acme, permissions: ['pay'] });
    await Role.create({ name: 'Theirs', in: zenith });
    const names = async (user: any, place: any) => (await Role.grantable(user, place)).map(({ name }) => name);
    expect(await names(olga, acme)).to.eql(['admin', 'banned', 'member', 'owner', 'quiet', 'Billing', 'Support']);
    expect(await names(adam, rocket)).to.eql(['guest', 'Support']);
    expect([await names(mia, acme), await names(null, acme), await names(olga, zenith)]).to.eql([[], [], []]);
  });

  it('needs an actor under requireActor, and has an entry under asSystem only with "by"', async () => {
    const { bob, mia, olga, acme } = t;
    await bob.addRole('banned', { in: acme, by: olga });
    configureForTest({ requireActor: true });
    await rejectsWith(bob.addRole('member', { in: acme }), 'NO_ACTOR');
    await rejectsWith(Role.create({ name: 'x', in: acme }), 'NO_ACTOR');
    await asSystem(async () => {
      await mia.addRole('admin', { in: acme });
      await bob.addRole('member', { in: acme, by: olga });
      await Role.create({ name: 'Support', in: acme }, { by: olga });
    });
    expect(await t.log()).to.eql(['Olga granted member Bob Acme', 'Olga created Support Acme']);
  });

  it('refuses rules that are none', () => {
    expect(() => policy({ rules: {}, grants: { member: 'admin' as any } })).to.throw(/grant of "member"/);
    expect(() => policy({ rules: {}, ownRoles: { rule: rule.where({}) } as any })).to.throw(/ownRoles.permissions/);
  });

  if (!replicaSet) return;

  it("commits its entry with the caller's transaction", async () => {
    const { olga, bob, acme, connection } = t;
    const giving = (then: () => void) =>
      actAs(olga, () =>
        connection.transaction(async (session: any) =>
          then((await bob.addRole('member', { in: acme, session })) && undefined),
        ),
      );
    await giving(() => JSON.parse('{')).catch(() => undefined);
    expect([await t.log(), await bob.hasRole('member', { in: acme })]).to.eql([[], false]);
    await giving(() => undefined);
    expect(await t.log()).to.eql(['Olga granted member Bob Acme']);
  });
});
