import { expect } from 'chai';
import mongoose from 'mongoose';
import { configure, Flag, migrate, Permission, requirePermission, Role, seed } from 'mongoose-ties';
import { ok, serve } from '../../middleware/guards/app';
import { defer, openConnection, rejectsWith } from '../../support';
import { mongooseSet } from '../fixtures';

describe('configure({ connection })', () => {
  function use(connection: mongoose.Connection) {
    configure({ connection });
    defer(() => configure({ connection: mongoose.connection }));
  }

  it('serves every call that has no subject, unless using() names another', async () => {
    const [named, other] = [await openConnection(), await openConnection()];
    use(named);
    await migrate();
    await seed();
    await Role.define({ anonymous: { permissions: ['read'] } });
    await Flag.addFlagType('cheer');
    await Permission.using(other).create({ name: 'Elsewhere' });

    expect((await Permission.using(named).all()).map(({ id }) => id))
      .to.include.members(['read', 'administer_users'])
      .and.not.include('elsewhere');
    expect((await Flag.using(named).flagTypes()).map(({ name }) => name)).to.include('cheer');
    await serve((app) => app.get('/', requirePermission('read'), ok))(null, 'get', '/').expect(200);
  });

  it('is named, with using(), when a connection is not open', async () => {
    use(mongoose.createConnection());
    mongooseSet('bufferCommands', false);
    await rejectsWith(Role.all(), 'NOT_CONNECTED', /configure\(\{ connection \}\).*using\(\)/);
  });
});
