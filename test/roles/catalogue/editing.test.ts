import { expect } from 'chai';
import { rejectsWith } from '../../support';
import { openWorld, times, type World } from '../world';

describe('Role and Permission', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
  });

  describe('machine names', () => {
    const spellings: Record<string, string[]> = {
      edit_pages: [
        'Edit Pages',
        '  edit   PAGES ',
        'edit-pages',
        'Edit\u00a0pages!',
        'Ｅｄｉｔ Ｐａｇｅｓ',
        'edit_pages',
      ],
      gérer_café: ['Gérer café', 'Gérer café'.normalize('NFD'), 'GÉRER CAFÉ'],
      править_статьи: ['Править статьи', 'ПРАВИТЬ  СТАТЬИ'],
      記事を編集: ['記事を編集'],
      लेख_संपादित: ['लेख संपादित'],
      send_2_hearts: ['Send 2 ❤️ hearts', 'Send 2 hearts'],
    };
    for (const [id, names] of Object.entries(spellings)) {
      it(`gives ${id} for each way to type it`, async () => {
        for (const name of names) {
          expect(await w.Permission.create({ name })).to.deep.equal({ id, name: name.trim() });
          await w.Permission.delete(id);
        }
      });
    }

    it('refuses a name that gives no id, unless an id is given', async () => {
      for (const name of ['!!!', '❤️'])
        await rejectsWith(w.Role.create({ name }), 'INVALID_INPUT', /no letter or digit/);
      expect(await w.Role.create({ name: '❤️', id: 'Fans:Top' })).to.include({ id: 'Fans:Top', name: '❤️' });
    });

    it('refuses a bad name or id, and names the field', async () => {
      const bad: [string, any][] = [
        ...[undefined, '', '  ', 5, { $ne: null }, 'a\0b'].map((name): [string, any] => ['name', { name }]),
        ...['', 'a b', 'a|b', 5, null].map((id): [string, any] => ['id', { name: 'Fine', id }]),
      ];
      for (const [field, fields] of bad) {
        for (const catalogue of [w.Role, w.Permission]) {
          expect((await rejectsWith(catalogue.create(fields), 'INVALID_INPUT')).errors).to.have.keys(field);
        }
      }
      await rejectsWith(w.Role.create({ name: 'x'.repeat(129) }), 'LIMIT_EXCEEDED', /nameLength/);
      await rejectsWith(w.Role.create({ name: 'Fine', inherit: [] } as any), 'INVALID_SETUP', /"inherit"/);
    });

    it('treats ids that mean something to JavaScript or MongoDB as any other', async () => {
      const user = await w.user();
      for (const id of ['__proto__', 'constructor', '$name', 'a.b']) {
        expect(await user.hasRole(id)).to.equal(false);
        await w.Permission.create({ id, name: `$${id}` });
        const role = await w.Role.create({ id, name: id });
        await role.addPermission(id);
        expect(await w.Role.update(id, { name: '$_id' })).to.deep.include({ name: '$_id', permissions: [id] });
        await user.addRole(id);
        expect([await user.hasRole(id), await user.hasPermission(id)]).to.deep.equal([true, true]);
        expect(await w.User.countDocuments().withPermission(id)).to.equal(1);
      }
    });
  });

  it('lets one of many racing creates of an id win', async () => {
    const codes = await times(10, () =>
      w.Role.create({ name: 'Contested' }).then(
        () => 'won',
        ({ code }) => code,
      ),
    );
    expect(codes.sort()).to.deep.equal([...Array(9).fill('IN_USE'), 'won']);
  });

  it('leaves the first one as it is when an id is created again', async () => {
    await rejectsWith(w.Role.create({ name: 'EDITOR' }), 'IN_USE', /"editor"/);
    await rejectsWith(w.Permission.create({ name: 'Edit Posts' }), 'IN_USE', /"edit_posts"/);
    expect(await w.Role.find('editor')).to.deep.include({ name: 'editor', permissions: ['edit_posts'] });
  });

  it('finds one by its id and lists all', async () => {
    expect(await w.Permission.find('pay_bills')).to.deep.equal({ id: 'pay_bills', name: 'pay_bills' });
    expect([await w.Role.find('nobody'), await w.Permission.find('nothing')]).to.deep.equal([null, null]);
    expect((await w.Role.all()).map(({ id }) => id)).to.include.members(['administrator', 'anonymous', 'chief']);
    expect((await w.Permission.all()).map(({ id }) => id)).to.include.members(['edit_posts', 'view_posts']);
    await rejectsWith(w.Role.find({ $ne: null } as any), 'INVALID_INPUT');
    await rejectsWith(w.Permission.delete(undefined as any), 'INVALID_INPUT');
  });

  it('shows a role in JSON as its fields alone', async () => {
    expect(JSON.parse(JSON.stringify(await w.Role.find('chief')))).to.deep.equal({
      id: 'chief',
      name: 'chief',
      permissions: ['publish_posts'],
      inherits: ['editor'],
      defined: true,
    });
  });

  it('updates the fields given and never the id', async () => {
    const role = await w.Role.create({ name: 'Intern', permissions: ['pay_bills'], inherits: ['reader'] });
    const renamed = await w.Role.update(role, { name: 'Trainee' });
    expect(renamed).to.deep.include({
      id: 'intern',
      name: 'Trainee',
      permissions: ['pay_bills'],
      inherits: ['reader'],
    });
    expect(await w.Role.update('intern', { inherits: ['editor'] })).to.deep.include({ inherits: ['editor'] });
    expect(await w.Role.update('intern', { permissions: [] })).to.deep.include({ permissions: [], name: 'Trainee' });
    await rejectsWith(w.Role.update('intern', { id: 'trainee' }), 'INVALID_INPUT', /never changes/);

    const permission = await w.Permission.create({ name: 'Fetch coffee' });
    const expected = { id: 'fetch_coffee', name: 'Fetch tea' };
    expect(await w.Permission.update(permission, { name: 'Fetch tea' })).to.deep.equal(expected);
    expect(await w.Permission.update(permission, {})).to.deep.equal(expected);
  });

  it('refuses to update what is not there, and does not create it', async () => {
    await rejectsWith(w.Role.update('ghost', { name: 'Ghost' }), 'UNKNOWN_ROLE');
    await rejectsWith(w.Role.update('ghost', { inherits: ['reader'] }), 'UNKNOWN_ROLE');
    await rejectsWith(w.Permission.update('ghost', { name: 'Ghost' }), 'UNKNOWN_PERMISSION');
    expect([await w.Role.find('ghost'), await w.Permission.find('ghost')]).to.deep.equal([null, null]);
  });

  it("adds, removes and syncs a role's permissions, by id or by record", async () => {
    const role = await w.Role.create({ name: 'Clerk' });
    const stamp = await w.Permission.create({ name: 'Stamp' });
    await role.addPermission(stamp);
    await role.addPermission('stamp');
    expect((await role.addPermission('pay_bills')).permissions).to.deep.equal(['stamp', 'pay_bills']);
    expect((await role.removePermission(stamp)).permissions).to.deep.equal(['pay_bills']);
    await role.syncPermissions([stamp, 'view_posts', 'stamp']);
    expect((await w.Role.find('clerk'))?.permissions).to.deep.equal(['stamp', 'view_posts']);
  });

  it('stores nothing of a change that names an unknown permission', async () => {
    await rejectsWith(w.Role.create({ name: 'Typist', permissions: ['typo'] }), 'UNKNOWN_PERMISSION', /"typo"/);
    const role = await w.Role.create({ name: 'Typist', permissions: ['view_posts'] });
    await rejectsWith(role.addPermission('typo'), 'UNKNOWN_PERMISSION');
    await rejectsWith(role.syncPermissions(['edit_posts', 'typo']), 'UNKNOWN_PERMISSION');
    await rejectsWith(role.syncPermissions('edit_posts' as any), 'INVALID_INPUT', /list/);
    expect((await w.Role.find('typist'))?.permissions).to.deep.equal(['view_posts']);
  });

  it('keeps every one of many permissions added at once', async () => {
    const role = await w.Role.create({ name: 'Collector' });
    const created = await times(12, (index) => w.Permission.create({ name: `Item ${index}` }));
    await Promise.all(created.map((permission) => role.addPermission(permission)));
    expect((await w.Role.find('collector'))?.permissions).to.have.members(created.map(({ id }) => id));
  });

  it('removes every use of a deleted role, so that a new one of that id starts with none', async () => {
    const [user, heir, team] = [await w.user(), await w.user(), await w.team()];
    await w.Role.create({ name: 'Temp' });
    await w.Role.create({ name: 'Heir', inherits: ['temp', 'reader'] });
    await Promise.all([user.addRole('temp'), user.addRole('temp', { in: team }), heir.addRole('heir')]);
    expect([await w.Role.delete('temp'), await w.Role.delete('temp')]).to.deep.equal([true, false]);
    await w.Role.create({ name: 'Temp' });
    expect(await user.roleIds({ in: team })).to.deep.equal(['authenticated']);
    expect(await heir.roleIds()).to.deep.equal(['authenticated', 'heir', 'reader']);
  });

  it('removes every use of a deleted permission, and leaves a role of the same id', async () => {
    const [user, team] = [await w.user(), await w.team()];
    await w.Permission.create({ name: 'Twin' });
    await w.Role.create({ name: 'Twin', permissions: ['twin', 'view_posts'] });
    await Promise.all([user.addRole('twin'), user.addPermission('twin'), user.addPermission('twin', { in: team })]);
    expect(await w.Permission.delete('twin')).to.equal(true);
    await w.Permission.create({ name: 'Twin' });
    expect(await user.permissionIds({ in: team })).to.deep.equal(['view_posts']);
    expect(await user.hasRole('twin')).to.equal(true);
  });

  describe('inheritance', () => {
    it('refuses a cycle of any length, and changes nothing', async () => {
      await rejectsWith(w.Role.create({ name: 'Loop', inherits: ['loop'] }), 'INVALID_INPUT', /cycle/);
      for (const parent of ['reader', 'editor', 'chief']) {
        const change = { name: 'Changed', permissions: [], inherits: ['accountant', parent] };
        await rejectsWith(w.Role.update('reader', change), 'INVALID_INPUT', /cycle/);
      }
      expect(await w.Role.find('loop')).to.equal(null);
      expect(await w.Role.find('reader')).to.deep.include({
        name: 'reader',
        permissions: ['view_posts'],
        inherits: [],
      });
    });

    it('allows two paths to one ancestor', async () => {
      const user = await w.user();
      await user.addRole(await w.Role.create({ name: 'Diamond', inherits: ['chief', 'reader'] }));
      expect(await user.roleIds()).to.deep.equal(['authenticated', 'chief', 'diamond', 'editor', 'reader']);
    });

    it('refuses an unknown parent', async () => {
      await rejectsWith(w.Role.create({ name: 'Orphan', inherits: ['nobody'] }), 'UNKNOWN_ROLE', /"nobody"/);
      await rejectsWith(w.Role.update('reader', { inherits: ['nobody'] }), 'UNKNOWN_ROLE');
    });

    it('still answers, and can be corrected, when an import has stored a cycle', async () => {
      const row = (_id: string, parent: string) => ({ _id, name: _id, permissions: [], inherits: [parent] });
      await w.connection.collection<any>('ties_roles').insertMany([row('hen', 'egg'), row('egg', 'hen')]);
      const user = await w.user();
      await user.addRole('hen');
      expect(await user.roleIds()).to.deep.equal(['authenticated', 'egg', 'hen']);
      expect(await w.User.countDocuments().withRole('egg')).to.equal(1);
      await w.Role.update('hen', { inherits: [] });
      expect(await user.hasRole('egg')).to.equal(false);
    });
  });
});
