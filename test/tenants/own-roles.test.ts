import { expect } from 'chai';
import { actAs, Role } from 'mongoose-ties';
import { sizes } from '../../lib/core/sizes';
import { doctor } from '../../lib/maintenance/doctor';
import { serve } from '../middleware/admin/site';
import { namesOf } from '../policies/fixtures';
import { configureForTest, defer, listenTo, rejectsWith } from '../support';
import { inDays, refusedFor, useTenants } from './fixtures';

describe("a place's own roles", () => {
  const t = useTenants();
  const refused = (user: any, call: () => unknown, message?: RegExp) => refusedFor(t, user, call, 'FORBIDDEN', message);
  const support = (place = t.acme, permissions = ['view_issues']) =>
    Role.create({ name: 'Support', in: place, permissions });

  it('have a name that is unique in their place alone, also under a race', async () => {
    const results = await Promise.allSettled([support(), support(), support(), support(t.zenith)]);
    expect(results.flatMap((result) => (result.status === 'rejected' ? result.reason.code : []))).to.eql([
      'IN_USE',
      'IN_USE',
    ]);
    const sales = await Role.create({ name: 'Sales', in: t.acme });
    await rejectsWith(t.roles.update(sales, { name: ' SUPPORT' }), 'IN_USE');
    await t.roles.update(sales, { name: 'Buying' });
    for (const name of ['Sales', 'C#', 'C++']) await Role.create({ name, in: t.acme });
    expect(namesOf(await Role.all({ in: t.acme }))).to.eql(['Buying', 'C#', 'C++', 'Sales', 'Support']);
    expect(sales).to.deep.include({ place_type: 'Org', place_id: t.acme._id });
  });

  it('are no part of the shared catalogue', async () => {
    const { id } = await support();
    expect((await t.roles.all()).map((role: any) => role.id)).not.to.include(id);
    await t.roles.define({ [id]: { permissions: ['pay'] } });
    expect((await t.roles.find(id)).permissions).to.eql(['view_issues']);
    await rejectsWith(t.roles.create({ name: 'Heir', inherits: [id] }), 'UNKNOWN_ROLE');
  });

  it('take only a name and permissions that restrict nobody', async () => {
    const role = await support();
    for (const more of [
      { id: 'x' },
      { inherits: ['member'] },
      { membership: true },
      { keepOne: true },
      { permissions: ['muted'] },
    ]) {
      await rejectsWith(Role.create({ name: 'x', in: t.acme, ...more }), 'INVALID_INPUT');
      await rejectsWith(t.roles.update(role, more), 'INVALID_INPUT');
    }
    await rejectsWith(role.addPermission('muted'), 'INVALID_INPUT', /restricts/);
    await rejectsWith(t.roles.create({ name: 'x', in: undefined }), 'INVALID_SUBJECT');
  });

  for (const setting of ['as usual', 'with roleCacheMs', 'for a holder with many grants', 'through a group']) {
    it(`count in their place and within it, until that is moved out: ${setting}`, async () => {
      const { bob, crew, acme, zenith, rocket, zeppelin, issue, User, Project } = t;
      if (setting.includes('roleCacheMs')) configureForTest({ roleCacheMs: 60_000 });
      if (setting.includes('many')) {
        const { fewGrants } = sizes;
        defer(() => (sizes.fewGrants = fewGrants));
        sizes.fewGrants = 0;
      }
      const holder = setting.includes('group') ? crew : bob;
      if (holder === crew) await bob.addRole('teammate', { in: crew });
      const role = await support();
      for (const options of [{}, { in: zenith }, { in: zeppelin }])
        await rejectsWith(holder.addRole(role, options), 'INVALID_INPUT', /belongs/);
      await holder.addRole(role, { in: rocket });
      const answers = async () => [
        await bob.can('view', issue),
        await bob.hasRole(role, { in: rocket }),
        (await bob.access()).hasPermission('view_issues', { in: rocket }),
        (await Project.find().accessibleBy(bob)).length === 1,
        namesOf(await User.find().thatCan('view', issue)).includes('Bob'),
        namesOf(await User.find().withRole(role, { in: rocket })).includes('Bob'),
        namesOf(await User.find().withPermission('view_issues', { in: rocket })).includes('Bob'),
      ];
      expect(await answers()).to.eql(Array(7).fill(true));
      expect(await bob.hasPermission('view_issues', { in: acme })).to.equal(false);
      await Project.collection.updateOne({ _id: rocket._id }, { $set: { org: zenith._id } });
      expect(await answers()).to.eql(Array(7).fill(false));
      expect(await holder.removeRole(role, { in: rocket })).to.equal(true);
    });
  }

  it('go with their place, and doctor finds those of a place that the driver has deleted', async () => {
    const { bob, acme, zenith, rocket, connection } = t;
    await bob.addRole(await support(), { in: rocket });
    await support(zenith);
    const heard: unknown[] = [];
    listenTo('roleChanged', ({ record, previous }: any) => heard.push([record, previous.place_type]));
    await acme.deleteOne();
    expect([await Role.all({ in: acme }), await bob.heldGrants(), heard]).to.eql([[], [], [[null, 'Org']]]);
    await t.Org.collection.deleteOne({ _id: zenith._id });
    const { findings } = await doctor(connection, { fix: true });
    expect(findings).to.deep.include({ kind: 'orphan_rows', where: 'ties_roles.place Org', count: 1 });
    expect(await Role.all({ in: zenith })).to.eql([]);
  });

  describe('under an actor', () => {
    it('are managed by those whom ownRoles.rule names, in that place', async () => {
      const { adam, mia, zoe, bob, rocket, roles } = t;
      for (const user of [mia, zoe]) await refused(user, () => support());
      await refused(adam, () => support(rocket));
      const role = await actAs(adam, () => support());
      await actAs(adam, () => bob.addRole(role, { in: rocket }));
      const calls = [
        () => role.addPermission('update_issues'),
        () => roles.update(role, { name: 'Help' }),
        () => t.olga.addRole(role, { in: rocket }),
        () => bob.removeRole(role, { in: rocket }),
        () => roles.delete(role),
      ];
      for (const call of calls) {
        for (const user of [mia, zoe]) await refused(user, call);
        await actAs(adam, call);
      }
      expect((await t.log({ within: t.acme })).map((line: string) => line.split(' ')[1])).to.eql([
        'created',
        'granted',
        'edited',
        'renamed',
        'granted',
        'revoked',
        'deleted',
      ]);
    });

    it('hold only listed permissions that she has there herself, for long enough', async () => {
      const { olga, adam, bob, mia, acme } = t;
      await olga.addPermission('administer_users', { in: acme });
      await refused(olga, () => support(acme, ['administer_users']), /cannot have/);
      await refused(adam, () => support(acme, ['pay']), /do not hold/);
      const billing = await actAs(olga, () => support(acme, ['pay']));
      await refused(adam, () => bob.addRole(billing, { in: acme }));
      await adam.addPermission('pay', { in: acme, expiresAt: inDays(7) });
      await refused(adam, () => Role.create({ name: 'Pay', in: acme, permissions: ['pay'] }));
      await refused(adam, () => bob.addRole(billing, { in: acme }));
      expect(await actAs(adam, () => mia.addRole(billing, { in: acme, expiresAt: inDays(6) }))).to.equal(true);
    });

    it('are not added to, or taken up, by the one who would hold them', async () => {
      const { adam, acme, rocket } = t;
      const role = await support();
      await refused(adam, () => adam.addRole(role, { in: acme }));
      await adam.addRole(role, { in: rocket });
      await refused(adam, () => role.addPermission('update_issues'), /yourself/);
      expect((await actAs(adam, () => role.removePermission('view_issues'))).permissions).to.eql([]);
    });
  });

  it('are on the admin page of their place, which heeds places and keepOne too', async () => {
    const { root, bob, olga, acme, zenith, rocket } = t;
    const role = await support();
    const visitor = (await serve(t as any, { places: ['Org', 'Project'], userFields: ['name'] })).as(root);
    const offered = async (place: any) =>
      (await visitor.get(`/places/${place.constructor.modelName}/${place.id}`))
        .tags('option')
        .map(({ value }) => value);
    expect(await offered(rocket))
      .to.include.members([role.id, 'guest'])
      .and.not.include('member');
    expect(await offered(zenith))
      .to.include('member')
      .and.not.include(role.id);
    const page = await visitor.change(`/places/Org/${acme.id}`, { user: bob.id, role: role.id });
    expect(page.text).to.match(/Bob\s+Support.*Roles of this place Support view_issues/);
    const his = await visitor.get(`/${bob.id}`);
    expect([his.text.includes('Support'), his.html.includes('/roles/own')]).to.eql([true, false]);
    const address = `/roles/${encodeURIComponent(role.id)}`;
    expect((await visitor.post(address, { name: 'Renamed' })).status).to.equal(404);
    expect((await visitor.post(`${address}/delete`)).status).to.equal(404);
    expect((await visitor.get('/roles')).text).not.to.include('Support');
    expect((await visitor.post(`/places/Org/${zenith.id}`, { user: bob.id, role: role.id })).errorAt('role')).to.match(
      /belongs/,
    );
    expect((await visitor.post(`/${bob.id}/roles`, { role: 'member' })).errorAt('role')).to.match(/model Org/);
    const removal = (user: any) => visitor.get(`/${user.id}`).then((own) => visitor.removalOn(own));
    expect((await visitor.send(`/${olga.id}/roles/remove`, await removal(olga))).status).to.equal(409);
    await visitor.change(`/${bob.id}/roles/remove`, await removal(bob));
    expect(await bob.heldGrants()).to.eql([]);
  });
});
