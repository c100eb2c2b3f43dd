import { expect } from 'chai';
import { Schema } from 'mongoose';
import { hasPolicy, policy, ref, rule } from 'mongoose-ties';
import { configureForTest } from '../../support';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: outlasting a revoke', () => {
  let store: Store, site: Site, bob: any;

  async function refused(visitor: Visitor, path: string, fields?: Record<string, string | string[]>): Promise<void> {
    const before = await store.dump();
    const page = await visitor.post(path, fields);
    expect(page.status, `${path} ${JSON.stringify(fields)}`).to.equal(403);
    // A bad token is a 403 too, but one that does not show the form again.
    expect(page.text).to.include('That was not saved');
    expect(await store.dump()).to.deep.equal(before);
  }

  before(async () => {
    const schema = new Schema({ name: String, email: String, deactivated: Boolean });
    schema.pre(['find', 'findOne'], function () {
      this.where({ deactivated: { $ne: true } });
    });
    store = await openStore(schema);
    site = await serve(store);
  });

  beforeEach(async () => {
    await store.reset();
    await store.role('manager', ['administer_users', 'administer_roles', 'administer_permissions', 'publish']);
    await store.role('member');
    bob = await store.user('Bob');
  });

  describe('a manager', () => {
    let mia: any, manager: Visitor;

    beforeEach(async () => {
      mia = await store.user('Mia', 'manager', 'member');
      manager = site.as(mia);
    });

    it('cannot shed a permission that a policy holds against her', async () => {
      const rules = { post: rule.not(rule.permission('muted')) };
      store.User.db.model('Thread', new Schema({}).plugin(hasPolicy, policy({ rules })));
      for (const id of ['quiet', 'silent']) await store.role(id, ['muted']);
      await mia.addRole('quiet');
      await refused(manager, '/roles/matrix', { was: 'quiet|muted' });
      await refused(manager, '/permissions/muted/delete');
      expect((await manager.post('/roles/matrix', { was: 'silent|muted' })).status).to.equal(303);
    });

    it('cannot copy what she has into another role that she holds', async () => {
      await refused(manager, '/roles/matrix', { grant: 'member|publish' });
      await refused(manager, '/roles/member/inherits', { inherits: 'manager' });
    });

    it('cannot do so if she holds that role by inheritance, in a team or for a while', async () => {
      for (const id of ['inherited', 'local', 'brief']) await store.role(id);
      await store.roles.update('member', { inherits: ['inherited'] });
      await mia.addRole('local', { in: await store.Team.create({}) });
      await mia.addRole('brief', { expiresAt: '2999-01-01' });
      for (const id of ['inherited', 'local', 'brief'])
        await refused(manager, '/roles/matrix', { grant: `${id}|publish` });
    });

    it('cannot shed a role that restricts her, by deleting it or the role that brings it', async () => {
      await store.role('banned');
      await store.roles.update('member', { inherits: ['banned'] });
      for (const id of ['banned', 'member']) await refused(manager, `/roles/${id}/delete`);
    });

    it('cannot lift the ban of others by deleting their role', async () => {
      await store.role('banned');
      await bob.addRole('banned');
      await refused(manager, '/roles/banned/delete');
    });

    it('edits a role that she does not hold, if she holds all that it gives and all that she adds', async () => {
      await store.role('editor', ['publish']);
      await store.role('treasurer', ['pay']);
      await manager.change('/roles/matrix', { grant: 'editor|administer_users' });
      expect((await store.roles.find('editor'))?.permissions).to.have.members(['publish', 'administer_users']);
      await refused(manager, '/roles/matrix', { grant: 'editor|pay' });
      await refused(manager, '/roles/matrix', { grant: 'treasurer|publish' });
    });

    it('cannot edit such a role while what it gives is hers only for a time', async () => {
      await store.role('treasurer', ['pay']);
      await mia.addPermission('pay', { expiresAt: '2999-01-01' });
      await refused(manager, '/roles/treasurer', { name: 'Cashier' });
      await refused(manager, '/roles/matrix', { grant: 'treasurer|publish' });
    });

    it('cannot rename a permission of hers so that it passes a check by name', async () => {
      await refused(manager, '/permissions/publish', { name: 'Approve payments' });
      expect(await mia.hasPermission('Approve payments', { by: 'name' })).to.equal(false);
    });

    it('cannot delete a permission that a role which she may not edit has', async () => {
      await store.role('treasurer', ['pay', 'publish']);
      await refused(manager, '/permissions/publish/delete');
    });

    it('leaves all of that to a lasting administrator', async () => {
      await store.role('treasurer', ['pay', 'publish']);
      const root = site.as(await store.user('Root', 'administrator', 'member'));
      await root.change('/roles/matrix', { grant: 'member|pay' });
      await root.change('/permissions/publish', { name: 'Approve payments' });
      await root.change('/permissions/publish/delete');
      await root.change('/roles/member/delete');
      expect([await store.permissions.find('publish'), await store.roles.find('member')]).to.eql([null, null]);
    });
  });

  describe('an administrator whose role expires', () => {
    let root: any, deputy: Visitor;

    beforeEach(async () => {
      root = await store.user('Root', 'administrator');
      await store.user('Second', 'administrator');
      const dan = await store.user('Dan', 'member');
      await dan.addRole('administrator', { expiresAt: '2900-01-01' });
      deputy = site.as(dan);
    });

    it('gives nothing for longer than he has it', async () => {
      for (const role of ['administrator', 'manager']) {
        await refused(deputy, `/${bob.id}/roles`, { role });
        await refused(deputy, `/${bob.id}/roles`, { role, expires_at: '2901-01-01' });
        await deputy.change(`/${bob.id}/roles`, { role, expires_at: '2899-01-01' });
        expect(await bob.hasRole(role)).to.equal(true);
      }
    });

    it('cannot end or shorten the role of a lasting administrator', async () => {
      await refused(deputy, `/${root.id}/roles/remove`, { role: 'administrator' });
      await refused(deputy, `/${root.id}/roles`, { role: 'administrator', expires_at: '2899-01-01' });
    });

    it('adds nothing to a role, since that would have no end', async () => {
      await store.role('editor');
      for (const role of ['authenticated', 'anonymous', 'member', 'editor']) {
        await refused(deputy, '/roles/matrix', { grant: `${role}|publish` });
      }
      await refused(deputy, '/roles/editor/inherits', { inherits: 'manager' });
    });
  });

  describe('an administrator whom a hook hides', () => {
    let gone: any, root: Visitor;

    beforeEach(async () => {
      gone = await store.user('Gus', 'administrator');
      await store.User.updateOne({ _id: gone._id }, { deactivated: true });
      root = site.as(await store.user('Root', 'administrator'));
    });

    it('is listed and found by his id, and not by name', async () => {
      for (const path of ['/roles/administrator', `?q=${gone.id}`]) {
        const page = await root.get(path);
        expect(page.text).to.include(gone.id).and.not.include('Gus');
        expect(page.tags('a').map(({ href }) => href)).to.include(`${root.base}/${gone.id}`);
      }
    });

    it('can lose his role, and be given none', async () => {
      expect((await root.post(`/${gone.id}/roles`, { role: 'member' })).status).to.equal(404);
      const form = await root.removalOn(await root.get(`/${gone.id}`));
      expect((await root.change(`/${gone.id}/roles/remove`, form)).notice).to.include('Removed');
      expect(await gone.roleIds()).to.eql(['authenticated']);
    });

    it('does not get in when he is signed in as a ref()', async () => {
      configureForTest({ currentUser: () => ref(store.User, gone.id) });
      for (const path of ['', '/roles', '/permissions']) expect((await site.as().get(path)).status).to.equal(403);
    });
  });
});
