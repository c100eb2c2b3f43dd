import { expect } from 'chai';
import { Schema } from 'mongoose';
import { can, hasPolicy, policy, rule } from 'mongoose-ties';
import { rejectsWith } from '../../support';
import { openWorld, PAST, type World } from '../world';

describe('the built-in roles', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
  });

  it('exist without seeding, and cannot be created or deleted', async () => {
    for (const id of ['administrator', 'authenticated', 'anonymous']) {
      expect(await w.Role.find(id)).to.deep.include({ id, permissions: [], inherits: [] });
      await rejectsWith(w.Role.create({ name: id }), 'IN_USE');
      await rejectsWith(w.Role.delete(id), 'IN_USE', /built in/);
    }
  });

  it('lets an administrator pass every permission check, but only the role checks of roles held', async () => {
    const [user, team] = [await w.user(), await w.team()];
    await user.addRole('administrator');
    expect(await user.hasAllPermissions(['pay_bills', 'never_created'], { in: team })).to.equal(true);
    expect(await user.hasPermission('Never Created', { by: 'name' })).to.equal(true);
    expect([await user.hasPermission([]), await user.hasRole('editor')]).to.deep.equal([false, false]);
    expect(await user.roleIds()).to.deep.equal(['administrator', 'authenticated']);
    expect(await user.permissionIds()).to.deep.equal((await w.Permission.all()).map(({ id }) => id));
  });

  it('gives an administrator whose role has run out nothing', async () => {
    const user = await w.user();
    await user.addRole('administrator', { expiresAt: PAST });
    expect([await user.hasPermission('pay_bills'), await user.permissionIds()]).to.deep.equal([false, []]);
    expect(await user.hasPermission('pay_bills', { by: 'name' })).to.equal(false);
  });

  it('does not let administrator be inherited or granted in a place', async () => {
    const [user, team] = [await w.user(), await w.team()];
    await rejectsWith(w.Role.create({ name: 'Deputy', inherits: ['administrator'] }), 'INVALID_INPUT');
    await rejectsWith(w.Role.update('authenticated', { inherits: ['administrator'] }), 'INVALID_INPUT');
    await rejectsWith(user.addRole('administrator', { in: team }), 'INVALID_INPUT', /everywhere/);
    await rejectsWith(user.syncRoles(['administrator'], { in: team }), 'INVALID_INPUT');
    expect(await user.roleIds({ in: team })).to.deep.equal(['authenticated']);
  });

  it('ignores an imported role that inherits from administrator', async () => {
    const row = { _id: 'imported', name: 'Imported', permissions: [], inherits: ['administrator'] };
    await w.connection.collection<any>('ties_roles').insertOne(row);
    const user = await w.user();
    await user.addRole('imported');
    expect([await user.hasRole('administrator'), await user.hasPermission('pay_bills')]).to.deep.equal([false, false]);
    expect(await w.User.countDocuments({ _id: user._id }).withPermission('pay_bills')).to.equal(0);
  });

  it('does not let authenticated or anonymous be granted or taken', async () => {
    const user = await w.user();
    for (const id of ['authenticated', 'anonymous']) {
      await rejectsWith(user.addRole(id), 'INVALID_INPUT', /cannot be granted/);
      await rejectsWith(user.syncRoles([id]), 'INVALID_INPUT');
      expect(await user.removeRole(id)).to.equal(false);
    }
    expect(await user.roleIds()).to.deep.equal(['authenticated']);
  });

  it("gives authenticated's permissions to every user, and anonymous's to guests alone", async () => {
    const { Role, connection, user: newUser } = await openWorld();
    const rules = { join: rule.permission('sign_up'), pay: rule.permission('pay_bills') };
    const Page = connection.model('Page', new Schema({}).plugin(hasPolicy, policy({ rules })));
    const user = await newUser();
    await Role.define({ anonymous: { permissions: ['sign_up'] } });
    await (await Role.find('authenticated'))?.addPermission('pay_bills');
    expect([await can(null, 'join', Page), await can(null, 'pay', Page)]).to.deep.equal([true, false]);
    expect([await user.can('join', Page), await user.can('pay', Page)]).to.deep.equal([false, true]);

    await Role.update('authenticated', { inherits: ['anonymous'] });
    expect([await user.hasPermission('sign_up'), await user.hasRole('anonymous')]).to.deep.equal([true, false]);
    expect((await Role.all()).slice(0, 3).map(({ name }) => name)).to.deep.equal([
      'Administrator',
      'Authenticated',
      'Anonymous',
    ]);
  });
});
