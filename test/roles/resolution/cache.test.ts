import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { configure, Permission, Role } from 'mongoose-ties';
import { type Blog, openBlog, throwsWith } from '../../core/fixtures';
import { commandsDuring, configureForTest, replicaSet } from '../../support';

describe('roleCacheMs', () => {
  let blog: Blog, roles: typeof Role, ada: any;

  beforeEach(async () => {
    configureForTest({ roleCacheMs: 600_000 });
    blog = await openBlog();
    roles = Role.using(blog.connection);
    await roles.define({ reader: { permissions: ['read'] }, writer: { permissions: ['write'], inherits: ['reader'] } });
    ada = await blog.User.create({});
    await ada.addRole('writer');
    expect(await ada.hasPermission('read')).to.equal(true);
  });

  /** As another process would, whose writes this one does not hear of. */
  const emptyElsewhere = () =>
    blog.connection.collection<any>('ties_roles').updateOne({ _id: 'reader' }, { $set: { permissions: [] } });

  it('makes a check one plain find of her grants', async () => {
    const sent = await commandsDuring(blog.connection, () => ada.hasPermission('read'));
    expect(sent.map(({ name, collection }) => [name, collection])).to.eql([['find', 'ties_grants']]);
  });

  it('never keeps who holds a role', async () => {
    await blog.connection.collection('ties_grants').deleteMany({});
    expect(await ada.hasPermission('read')).to.equal(false);
  });

  it("sees another process's change of a role once that time has passed, and by default at once", async () => {
    await emptyElsewhere();
    expect(await ada.hasPermission('read')).to.equal(true);
    for (const roleCacheMs of [0, 20]) {
      configure({ roleCacheMs });
      await sleep(roleCacheMs * 2);
      expect(await ada.hasPermission('read')).to.equal(false);
    }
  });

  const CHANGES: Record<string, () => unknown> = {
    'update()': () => roles.update('writer', { inherits: [] }),
    'define()': () => roles.define({ reader: {} }),
    'removePermission()': async () => (await roles.find('reader'))!.removePermission('read'),
    "a role's delete": () => roles.delete('reader'),
    "a permission's delete": () => Permission.using(blog.connection).delete('read'),
  };
  for (const [name, change] of Object.entries(CHANGES)) {
    it(`sees this process's own ${name} at once`, async () => {
      await change();
      expect([await ada.hasPermission('read'), await ada.hasPermission('write')]).to.eql([false, true]);
    });
  }

  if (replicaSet) {
    it("sees a transaction's change inside it, and outside only after the commit", async () => {
      await blog.connection.transaction(async (session) => {
        await roles.update('reader', { permissions: [] }, { session });
        expect([await ada.hasPermission('read', { session }), await ada.hasPermission('read')]).to.eql([false, true]);
      });
      expect(await ada.hasPermission('read')).to.equal(false);
    });
  }

  it('refuses anything but a whole number of milliseconds', () => {
    for (const roleCacheMs of [-1, '5s', Infinity] as any[])
      throwsWith(() => configure({ roleCacheMs }), 'INVALID_SETUP');
  });
});
