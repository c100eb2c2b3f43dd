import { expect } from 'chai';
import mongoose from 'mongoose';
import { events, type GrantRecord, seed, type TiesEvent } from 'mongoose-ties';
import { defer, rejectsWith, replicaSet } from '../support';
import { FUTURE, listen, openWorld, type World } from './world';

describe('events and transactions of grants', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
  });

  it('gives a listener the grant, the one that it replaces and the connection', async () => {
    const [user, team] = [await w.user(), await w.team()];
    const heard: TiesEvent<GrantRecord>[] = [];
    const listener = (event: TiesEvent<GrantRecord>) => void heard.push(event);
    events.on('roleAdded', listener).on('roleRemoved', listener);
    defer(() => events.off('roleAdded', listener).off('roleRemoved', listener));
    await user.addRole('editor', { in: team });
    await user.addRole('editor', { in: team, expiresAt: FUTURE });
    await user.removeRole('editor', { in: team });

    const [added, extended, removed] = heard as [any, any, any];
    expect(added.record).to.deep.include({
      holder_type: 'User',
      holder_id: user._id,
      role: 'editor',
      permission: null,
      scope_type: 'Team',
      scope_id: team._id,
      expires_at: null,
    });
    expect([added.previous, added.connection]).to.have.ordered.members([null, w.connection]);
    expect(extended.previous).to.deep.equal(added.record);
    expect(extended.record).to.deep.include({ id: added.record.id, expires_at: FUTURE });
    expect(removed.record).to.deep.equal(extended.record);
  });

  it('announces each real change once, and nothing else', async () => {
    const [user, heard] = [await w.user(), listen()];
    const steps = [
      () => user.addRole('chief'),
      () => user.syncRoles(['reader']),
      () => user.removeRole('reader'),
      () => user.addPermission('pay_bills'),
      () => user.removePermission('pay_bills'),
    ];
    for (const step of steps) for (let count = 0; count < 2; count++) await step();
    await rejectsWith(user.addRole('typo'), 'UNKNOWN_ROLE');
    expect(heard).to.deep.equal([
      'roleAdded chief',
      'roleRemoved chief',
      'roleAdded reader',
      'roleRemoved reader',
      'permissionAdded pay_bills',
      'permissionRemoved pay_bills',
    ]);
  });

  it('announces the grants that go with a role, a permission, a team or a holder', async () => {
    const [user, team] = [await w.user(), await w.team()];
    await user.addRole(await w.Role.create({ name: 'Brief' }));
    await user.addPermission(await w.Permission.create({ name: 'Blink' }));
    await user.addRole('editor', { in: team });
    await user.addRole('reader');
    const heard = listen();
    await w.Role.delete('brief');
    await w.Permission.delete('blink');
    await team.deleteOne();
    await user.deleteOne();
    expect(heard).to.deep.equal([
      'roleRemoved brief',
      'permissionRemoved blink',
      'roleRemoved editor',
      'roleRemoved reader',
    ]);
  });

  if (replicaSet) {
    const ABORT = Object.assign(new Error('Abort'), { code: 'ABORT' });

    it('shows a grant only to its transaction, and announces it after the commit', async () => {
      const [user, heard] = [await w.user(), listen()];
      await w.connection.transaction(async (session) => {
        await user.addRole('editor', { session });
        await user.addRole('editor', { session });
        expect(await user.hasPermission('view_posts', { session })).to.equal(true);
        expect((await user.access({ session })).hasRole('reader')).to.equal(true);
        expect(await w.User.countDocuments({ _id: user._id }).withRole('reader', { session })).to.equal(1);
        expect(await w.User.countDocuments({ _id: user._id }).withRole('reader').session(session)).to.equal(1);
        expect([await user.hasRole('editor'), heard]).to.deep.equal([false, []]);
      });
      expect([await user.hasRole('editor'), heard]).to.deep.equal([true, ['roleAdded editor']]);
    });

    it('undoes every kind of change with an aborted transaction, and announces none', async () => {
      const user = await w.user();
      await user.addRole('chief');
      const everything = () => Promise.all([w.Role.all(), w.Permission.all(), w.grants.find().toArray()]);
      const [before, heard] = [await everything(), listen()];
      const work = w.connection.transaction(async (session) => {
        await seed({ connection: w.connection, session });
        await w.Role.define({ pilot: { permissions: ['fly'], inherits: ['reader'] } }, { session });
        const role = await w.Role.create({ name: 'Captain', inherits: ['pilot'] }, { session });
        await role.addPermission(await w.Permission.create({ name: 'Land' }, { session }), { session });
        await w.Role.update('editor', { inherits: ['captain'] }, { session });
        await user.syncRoles(['editor'], { session });
        await user.addPermission('pay_bills', { session });
        await w.Role.delete('reader', { session });
        await w.Permission.delete('edit_posts', { session });
        expect(await user.permissionIds({ session })).to.deep.equal(['fly', 'land', 'pay_bills']);
        await user.deleteOne({ session });
        throw ABORT;
      });
      await rejectsWith(work, 'ABORT');
      expect([await everything(), heard]).to.deep.equal([before, []]);
    });

    it('lets a transaction go on after a taken id is refused', async () => {
      await w.connection.transaction(async (session) => {
        await rejectsWith(w.Role.create({ name: 'Editor' }, { session }), 'IN_USE');
        await w.Role.create({ name: 'Second editor' }, { session });
      });
      expect(await w.Role.find('second_editor')).not.to.equal(null);
    });

    it("follows the session of the holder's or the team's document", async () => {
      const [user, team] = [await w.user(), await w.team()];
      const work = w.connection.transaction(async (session) => {
        await (await w.User.findById(user.id).session(session).orFail()).addRole('editor');
        await user.addRole('chief', { in: await w.Team.findById(team.id).session(session).orFail() });
        throw ABORT;
      });
      await rejectsWith(work, 'ABORT');
      expect(await user.roleIds({ in: team })).to.deep.equal(['authenticated']);
    });

    it('follows the surrounding transaction', async () => {
      mongoose.set('transactionAsyncLocalStorage', true);
      defer(() => mongoose.set('transactionAsyncLocalStorage', false));
      const user = await w.user();
      const work = w.connection.transaction(async () => {
        await user.addRole(await w.Role.create({ name: 'Ambient' }));
        expect(await user.hasRole('ambient')).to.equal(true);
        throw ABORT;
      });
      await rejectsWith(work, 'ABORT');
      expect([await w.Role.find('ambient'), await w.grants.countDocuments({ role: 'ambient' })]).to.deep.equal([
        null,
        0,
      ]);
    });
  }
});
