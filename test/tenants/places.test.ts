import { expect } from 'chai';
import { actAs, Activity, hasPolicy, Owner, policy, Role, rule, tracked } from 'mongoose-ties';
import { doctor } from '../../lib/maintenance/doctor';
import { ObjectId, schemaOf } from '../policies/fixtures';
import { configureForTest, rejectsWith, replicaSet } from '../support';
import { inDays, refusedFor, useTenants } from './fixtures';

describe("a role's places", () => {
  const t = useTenants();

  it('make a forgotten or wrong place an error, also for a role that inherits them', async () => {
    const { bob, rocket, acme } = t;
    for (const role of ['member', 'founder']) {
      for (const options of [{}, { in: rocket }]) {
        await rejectsWith(bob.addRole(role, options), 'INVALID_INPUT', /model Org/);
        await rejectsWith(bob.syncRoles([role], options), 'INVALID_INPUT');
        await rejectsWith(bob.removeRole(role, options), 'INVALID_INPUT');
      }
      expect(await bob.removeRole(role, { in: acme })).to.equal(false);
    }
  });

  it('let a grant from before them be removed', async () => {
    await t.bob.addRole('reader');
    expect(await t.roles.update('reader', { places: ['Org'] })).to.deep.include({ places: ['Org'] });
    expect(await t.bob.removeRole('reader')).to.equal(true);
    await t.roles.define({ reader: {} });
    expect(await t.bob.addRole('reader')).to.equal(true);
  });

  it('are a list of names, and not for a built-in role', async () => {
    for (const places of [[], 'Org', [5]]) await rejectsWith(t.roles.create({ name: 'x', places }), 'INVALID_INPUT');
    await rejectsWith(t.roles.define({ administrator: { keepOne: true } }), 'INVALID_INPUT', /built in/);
  });
});

describe('keepOne', () => {
  const t = useTenants();
  const owners = (org: any) => t.User.countDocuments().withRole('owner', { in: org });

  it('keeps the last holder through every call, with or without an actor', async () => {
    const { olga, bob, acme } = t;
    await bob.addRole('owner', { in: acme, expiresAt: inDays(1) });
    const calls = [
      () => olga.removeRole('owner', { in: acme }),
      () => olga.addRole('owner', { in: acme, expiresAt: inDays(9) }),
      () => olga.syncRoles(['member'], { in: acme }),
      () => olga.removeGrants({ within: acme }),
    ];
    for (const call of calls) {
      await refusedFor(t, olga, call, 'LAST_HOLDER');
      expect((await rejectsWith(call(), 'LAST_HOLDER')).status).to.equal(409);
    }
    expect(await bob.removeRole('owner', { in: acme })).to.equal(true);
  });

  it('refuses a call with several changes before the first', async () => {
    const { olga, acme } = t;
    await t.roles.define({ treasurer: { keepOne: true } });
    await olga.addRole(['admin', 'founder'], { in: acme });
    const [before, expiresAt] = [await t.dump(), inDays(1)];
    await rejectsWith(olga.syncRoles(['treasurer'], { in: acme }), 'LAST_HOLDER');
    await rejectsWith(olga.syncRoles([], { in: acme }), 'LAST_HOLDER');
    await rejectsWith(olga.addRole(['admin', 'owner', 'founder'], { in: acme, expiresAt }), 'LAST_HOLDER');
    expect(await t.dump()).to.eql(before);
  });

  it('counts a role that inherits it, and not a holder who is gone', async () => {
    const { olga, bob, acme, User } = t;
    expect(await olga.syncRoles(['founder'], { in: acme })).to.equal(true);
    await bob.addRole('owner', { in: acme });
    await User.collection.deleteOne({ _id: bob._id });
    await rejectsWith(olga.removeRole('founder', { in: acme }), 'LAST_HOLDER');
  });

  const RACES: Record<string, (user: any, org: any) => Promise<unknown>> = {
    leave: (user, org) => user.removeGrants({ within: org }),
    'set an expiry': (user, org) => user.addRole('owner', { in: org, expiresAt: inDays(-1) }),
    'delete themselves': (user) => user.deleteOne(),
    'leave or delete themselves': (user, org) =>
      user.name === '0' ? user.deleteOne() : user.removeRole('owner', { in: org }),
    ...(replicaSet && {
      'leave in transactions': (user, org) =>
        t.connection.transaction((session: any) => user.removeRole('owner', { in: org, session })),
    }),
  };

  for (const [name, leave] of Object.entries(RACES)) {
    it(`keeps one of the owners who all ${name} at once`, async () => {
      for (const count of [2, 2, 2, 2, 3, 6]) {
        const org = await t.Org.create({});
        const users = await t.User.insertMany(Array.from({ length: count }, (_, at) => ({ name: String(at) })));
        for (const user of users) await user.addRole('owner', { in: org });
        const results = await Promise.allSettled(users.map((user: any) => actAs(user, () => leave(user, org))));
        const codes = results.flatMap((result) => (result.status === 'rejected' ? result.reason.code : []));
        expect([new Set(codes), await owners(org)]).to.eql([new Set(['LAST_HOLDER']), codes.length]);
        if (!name.includes('delete')) expect(codes).to.have.length(1);
      }
    });
  }

  it('stops the delete of the last holders only under an actor, and doctor lists the place', async () => {
    const { olga, bob, acme, User, connection } = t;
    await bob.addRole('owner', { in: acme });
    const both = { _id: { $in: [olga._id, bob._id] } };
    await refusedFor(t, olga, () => User.deleteMany(both), 'LAST_HOLDER');
    expect((await doctor(connection, { fix: false })).findings).to.eql([]);
    await User.deleteMany(both);
    const finding = { kind: 'no_holder', where: `owner in Org:${acme.id}`, count: 1 };
    expect((await doctor(connection, { fix: true })).findings).to.eql([finding]);
  });

  it('lets its place be deleted', async () => {
    await actAs(t.olga, () => t.acme.deleteOne());
    expect(await t.olga.heldGrants()).to.eql([]);
  });
});

describe('removeGrants()', () => {
  const t = useTenants();
  const heldBy = async ({ _id }: any) =>
    (await t.connection.collection('ties_grants').distinct('role', { holder_id: _id })).sort();

  it('removes every role, team and share within a place, but no ban and no ownership', async () => {
    const { adam, mia, acme, zenith, crew, rocket, issue } = t;
    await mia.addRole('teammate', { in: crew });
    await mia.addRole('guest', { in: rocket, expiresAt: inDays(-1) });
    await mia.addPermission('update_issues', { in: issue });
    await mia.addRole('banned', { in: acme });
    await mia.addRole('admin', { in: zenith });
    await mia.addRole('reader');
    await issue.ownedBy(mia);
    expect(await actAs(adam, () => mia.removeGrants({ within: acme }))).to.equal(4);
    expect([await heldBy(mia), await mia.owns(issue)]).to.eql([['admin', 'banned', 'reader'], true]);
    expect(await t.log({ within: acme, about: mia, by: adam })).to.have.length(4);
    expect(await mia.removeGrants()).to.equal(2);
    expect(await heldBy(mia)).to.eql(['banned']);
  });

  it('takes him out of a team that only another tenant has banned, though he cannot leave it himself', async () => {
    const { olga, bob, acme, zenith, crew } = t;
    await bob.addRole('teammate', { in: crew });
    await crew.addRole('banned', { in: zenith });
    expect(await actAs(bob, () => bob.removeGrants({ within: acme }))).to.equal(0);
    expect(await actAs(olga, () => bob.removeGrants({ within: acme }))).to.equal(1);
    await bob.addRole('teammate', { in: crew });
    await crew.addRole('banned', { in: acme });
    expect(await actAs(olga, () => bob.removeGrants({ within: acme }))).to.equal(0);
  });

  it("takes an own role from a project that has moved away, and tells only its own place's log", async () => {
    const { olga, bob, acme, zenith, rocket } = t;
    await bob.addRole(await Role.create({ name: 'Support', in: acme }), { in: rocket });
    await t.Project.updateOne({ _id: rocket._id }, { org: zenith });
    expect(await actAs(olga, () => bob.removeGrants({ within: acme }))).to.equal(1);
    expect([await t.log({ within: acme }), await t.log({ within: zenith })]).to.eql([
      ['Olga revoked Support Bob Acme'],
      [],
    ]);
  });

  it('reaches any depth, and a chain that is too deep in one tenant harms no other', async () => {
    const { mia, acme, zenith, issue } = t;
    await mia.addRole(await Role.create({ name: 'Support', in: acme, permissions: ['update_issues'] }), { in: issue });
    await mia.addRole('member', { in: zenith });
    configureForTest({ limits: { chainDepth: 1 } });
    expect([await mia.can('view', zenith), await mia.hasPermission('update_issues', { in: issue })]).to.eql([
      true,
      false,
    ]);
    expect([await mia.removeGrants({ within: zenith }), await mia.removeGrants({ within: acme })]).to.eql([1, 2]);
  });

  it('is what the log shows for a member who deletes her account', async () => {
    await actAs(t.mia, () => t.mia.deleteOne());
    expect(await t.log({ within: t.acme, about: t.mia })).to.eql(['User revoked member User Acme']);
  });

  it('needs removeMember and the right to take his roles there, unless she leaves', async () => {
    const { olga, adam, mia, zoe, bob, root, acme } = t;
    await bob.addRole('admin', { in: acme });
    for (const user of [mia, zoe, adam]) await refusedFor(t, user, () => bob.removeGrants({ within: acme }));
    await refusedFor(t, root, () => bob.removeGrants(), 'INVALID_SETUP', /asSystem/);
    await rejectsWith(bob.removeGrants({ within: undefined }), 'INVALID_SUBJECT');
    expect(await actAs(olga, () => bob.removeGrants({ within: acme }))).to.equal(1);
    expect(await actAs(mia, () => mia.removeGrants({ within: acme }))).to.equal(1);
  });
});

describe('within', () => {
  const t = useTenants();

  it('needs a path that refers to one place', () => {
    const schema = (within: string) => schemaOf({ orgs: [{ type: ObjectId, ref: 'Org' }] }).plugin(tracked, { within });
    for (const path of ['orgs', 'name', 'nothing'])
      expect(() => t.connection.model(path, schema(path))).to.throw(/"within"/);
  });

  it('is a place, so changing it is a move', async () => {
    const { mia, connection, acme, zenith } = t;
    const rules = { view: rule.where({}), update: rule.where({}), create: rule.where({}), move: rule.anyOf() };
    const Page = connection.model(
      'Page',
      schemaOf({ org: { type: ObjectId, ref: 'Org' } })
        .plugin(tracked, { within: 'org' })
        .plugin(hasPolicy, policy({ rules })),
    );
    await Page.create({ org: acme });
    await rejectsWith(
      actAs(mia, () => Page.updateOne({}, { org: zenith })),
      'FORBIDDEN',
    );
  });

  it('limits transferAll(), whose entries are in the log of each place', async () => {
    const { mia, adam, acme, zenith, rocket, zeppelin, issue, Issue } = t;
    const [second, theirs] = await Issue.insertMany([{ project: rocket }, { project: zeppelin }]);
    await Owner.giveMany(mia, [issue, second, theirs]);
    expect(await actAs(mia, () => Owner.transferAll(mia, adam, { within: acme }))).to.equal(2);
    await actAs(adam, async () => [await Owner.transfer(adam, mia, issue), await Owner.remove(second)]);
    expect(await mia.owns(theirs)).to.equal(true);
    expect([await t.log({ within: acme }), await t.log({ within: zenith })]).to.eql([
      ['Mia transferred_all Mia Adam Rocket', 'Adam transferred Issue Adam Mia', 'Adam released Issue Adam'],
      [],
    ]);
    expect(await t.log({ about: issue })).to.eql(['Adam transferred Issue Adam Mia']);
  });
});

describe('Activity.list()', () => {
  const t = useTenants();

  it('pages, counts and filters the entries, newest first', async () => {
    const { olga, adam, zoe, bob, acme, zenith, rocket } = t;
    await actAs(olga, () => bob.addRole('member', { in: acme }));
    await actAs(zoe, () => bob.addRole('member', { in: zenith }));
    await actAs(adam, () => olga.addRole('guest', { in: rocket, expiresAt: new Date('2100-01-01') }));
    const first = await Activity.list({ within: acme }).page({ limit: 1 });
    const [{ id, created_at, ...entry }] = first.items as [any];
    expect([typeof id, created_at instanceof Date]).to.eql(['string', true]);
    expect(entry).to.eql({
      action: 'granted',
      item: { kind: 'role', id: 'guest', name: 'guest' },
      by: { type: 'User', id: adam._id },
      to: { type: 'User', id: olga._id },
      place: { type: 'Project', id: rocket._id },
      expires_at: new Date('2100-01-01'),
      is_confirmed: true,
    });
    const second = await Activity.list({ within: acme }).page({ limit: 1, after: first.next });
    expect([second.items[0]!.item!.id, second.next]).to.eql(['member', null]);
    const counts = [{ about: bob }, { about: olga }, { by: olga }, { within: rocket }, { about: acme }].map((options) =>
      Activity.list(options).count(),
    );
    expect(await Promise.all(counts)).to.eql([2, 1, 1, 1, 1]);
    expect(() => Activity.list({ within: undefined })).to.throw(/within/);
  });
});
