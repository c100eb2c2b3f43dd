import { expect } from 'chai';
import { seed } from 'mongoose-ties';
import { openStore, type Store } from '../middleware/admin/site';
import { listenTo, rejectsWith, replicaSet } from '../support';

describe('who changed a grant or a role, and why', () => {
  let store: Store, ada: any, ben: any, heard: any[];

  before(async () => (store = await openStore()));
  beforeEach(async () => {
    await store.reset();
    await store.role('editor', ['edit']);
    [ada, ben, heard] = [await store.user('Ada'), await store.user('Ben'), []];
  });

  it('keeps by and meta on a grant until its expiry changes', async () => {
    const causeOf = async () => (await ben.heldGrants()).map(({ by_id, meta }: any) => [by_id, meta])[0];
    const meta = { ticket: '$role', $inc: 1 };
    await ben.addRole('editor', { by: ada, meta });
    await ben.addRole('editor', { by: ben, meta: 'again' });
    expect(await causeOf()).to.eql([ada._id, meta]);
    expect(await ben.heldGrants().where({ by_id: ada.id })).to.have.length(1);
    await ben.addRole('editor', { expiresAt: '2040-01-01' });
    expect(await causeOf()).to.eql([undefined, undefined]);
    await rejectsWith(ben.addRole('editor', { by: ada.id }), 'INVALID_SUBJECT', /"by"/);
  });

  it('gives them to the events of additions, removals and syncs', async () => {
    for (const name of ['roleAdded', 'roleRemoved', 'permissionAdded', 'permissionRemoved'] as const)
      listenTo(name, ({ record, by, meta }) => heard.push([name, by?.id, meta, record.meta]));
    await ben.syncRoles(['editor'], { by: ada, meta: 'hired' });
    await ben.syncRoles([], { by: ben, meta: 'left' });
    await ben.addPermission('edit');
    await ben.removePermission('edit', { by: ada });
    expect(heard).to.eql([
      ['roleAdded', ada._id, 'hired', 'hired'],
      ['roleRemoved', ben._id, 'left', 'hired'],
      ['permissionAdded', undefined, undefined, undefined],
      ['permissionRemoved', ada._id, undefined, undefined],
    ]);
  });

  describe('roleChanged and permissionChanged', () => {
    beforeEach(() => {
      const show = (item: any) => item && [item.name, ...(item.permissions ?? []), ...(item.inherits ?? [])].join(' ');
      for (const name of ['roleChanged', 'permissionChanged'] as const)
        listenTo(name, ({ record, previous }) => heard.push([name[0], show(previous), show(record)]));
    });

    it('come once for each creation, edit and deletion, and for a role that loses what was deleted', async () => {
      const { roles, permissions } = store;
      const chief = await roles.create({ name: 'Chief' });
      await roles.update(chief, { inherits: ['editor'], name: 'Boss' });
      await roles.update('anonymous', { permissions: ['edit'] });
      await permissions.update('edit', { name: 'Edit' });
      await roles.delete('editor');
      await permissions.delete('edit');
      expect(heard).to.eql([
        ['r', null, 'Chief'],
        ['r', 'Chief', 'Boss editor'],
        ['r', 'Anonymous', 'Anonymous edit'],
        ['p', 'edit', 'Edit'],
        ['r', 'Boss editor', 'Boss'],
        ['r', 'editor edit', null],
        ['r', 'Anonymous edit', 'Anonymous'],
        ['p', 'Edit', null],
      ]);
    });

    it('do not come for a call that changes nothing', async () => {
      for (let start = 0; start < 2; start++) await store.roles.define({ writer: { permissions: ['write'] } });
      await seed({ connection: store.connection });
      await store.roles.update('editor', { name: 'editor' });
      await store.roles.delete('nobody');
      await rejectsWith(store.roles.create({ name: 'Editor' }), 'IN_USE');
      expect(heard).to.eql([
        ['p', null, 'write'],
        ['r', null, 'writer write'],
      ]);
    });

    if (replicaSet) {
      it('wait for the commit', async () => {
        await store.connection.transaction(async (session) => {
          await store.roles.create({ name: 'Chief' }, { session });
          expect(heard).to.eql([]);
        });
        expect(heard).to.have.length(1);
      });
    }
  });
});
