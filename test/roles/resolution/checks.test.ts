import { expect } from 'chai';
import { commandsDuring, failCommand, openConnection, rejectsWith } from '../../support';
import { FUTURE, openWorld, type World, worldOn } from '../world';

describe('checking roles and permissions', () => {
  let w: World;
  let editor: Awaited<ReturnType<World['user']>>;
  before(async () => {
    w = await openWorld();
    editor = await w.user();
    await editor.addRole('editor');
    await editor.addPermission(await w.Permission.create({ id: 'p7', name: 'Water Plants' }));
  });

  const answers: [string, any[], unknown][] = [
    ['hasRole', ['editor'], true],
    ['hasRole', ['reader'], true],
    ['hasRole', ['chief'], false],
    ['hasRole', ['chief | reader'], true],
    ['hasRole', [['chief', { id: 'editor' }]], true],
    ['hasRole', ['unknown'], false],
    ['hasRole', ['edit_posts'], false],
    ['hasRole', [[]], false],
    ['hasRole', [''], false],
    ['hasAllRoles', [['editor', 'reader']], true],
    ['hasAllRoles', ['editor|chief'], false],
    ['hasAllRoles', [[]], false],
    ['hasAllRoles', [['editor', '']], false],
    ['hasPermission', ['view_posts'], true],
    ['hasPermission', ['p7'], true],
    ['hasPermission', ['publish_posts'], false],
    ['hasPermission', ['publish_posts|edit_posts'], true],
    ['hasPermission', [['unknown', 'editor']], false],
    ['hasPermission', [[]], false],
    ['hasPermission', ['Water Plants'], false],
    ['hasPermission', ['Water Plants', { by: 'name' }], true],
    ['hasPermission', ['Sleep| water  PLANTS', { by: 'name' }], true],
    ['hasPermission', ['p7', { by: 'name' }], false],
    ['hasPermission', ['publish_posts', { by: 'name' }], false],
    ['hasAllPermissions', [['view_posts', 'edit_posts', 'p7']], true],
    ['hasAllPermissions', [['view_posts', 'unknown']], false],
    ['hasAllPermissions', [[]], false],
    ['hasAllPermissions', ['view_posts|'], false],
    ['roleIds', [], ['authenticated', 'editor', 'reader']],
    ['permissionIds', [], ['edit_posts', 'p7', 'view_posts']],
  ];
  for (const [method, args, answer] of answers) {
    const call = `${method}(${JSON.stringify(args).slice(1, -1)})`;
    it(`answers ${call} with ${answer} for an editor, also from a snapshot`, async () => {
      expect(await (editor as any)[method](...args)).to.deep.equal(answer);
      expect(((await editor.access()) as any)[method](...args)).to.deep.equal(answer);
    });
  }

  it('refuses a question that it cannot read', async () => {
    for (const value of [undefined, null, 5, { $ne: null }, [undefined]] as any[]) {
      await rejectsWith(editor.hasRole(value), 'INVALID_INPUT');
      await rejectsWith(editor.hasAllPermissions(value), 'INVALID_INPUT');
    }
    await rejectsWith(editor.hasRole('editor', { in: new w.Team() }), 'INVALID_SUBJECT');
    await rejectsWith(editor.hasPermission('p7', { by: 'title' } as any), 'INVALID_SETUP', /"by"/);
  });

  it('rejects when the database fails', async () => {
    await failCommand(w.connection, { failCommands: ['aggregate'], mode: 'alwaysOn', errorCode: 8 }, async () => {
      await rejectsWith(editor.hasRole('authenticated'), 8);
      await rejectsWith(editor.access(), 8);
      await rejectsWith(w.User.find().withRole('editor'), 8);
    });
  });

  it('answers on a database that has never been written to', async () => {
    const user = await worldOn(await openConnection()).user();
    expect([await user.roleIds(), await user.permissionIds()]).to.deep.equal([['authenticated'], []]);
  });

  it('loads all grants with one query, however deep the inheritance', async () => {
    const level = (depth: number) => ({
      permissions: [`deep_${depth}`],
      inherits: depth ? [`level_${depth - 1}`] : [],
    });
    await w.Role.define(
      Object.fromEntries(Array.from({ length: 150 }, (_, depth) => [`level_${depth}`, level(depth)])),
    );
    const [user, team] = [await w.user(), await w.team()];
    await user.addRole('level_149', { in: team });
    const checks = [
      () => user.hasRole('level_0', { in: team }),
      () => user.hasAllPermissions(['deep_0', 'deep_149'], { in: team }),
      () => user.hasPermission('Deep 0', { in: team, by: 'name' }),
      async () => (await user.permissionIds({ in: team })).length === 150,
      async () => (await user.access()).hasPermission('deep_0', { in: team }),
    ];
    for (const check of checks) {
      const sent = await commandsDuring(w.connection, async () => expect(await check()).to.equal(true));
      expect(sent.map(({ name }) => name)).to.deep.equal(['aggregate']);
    }
  });

  it('sees a change of a role at the next check', async () => {
    const [user, role] = [await w.user(), await w.Role.create({ name: 'Changing', inherits: ['accountant'] })];
    await user.addRole(role);
    expect(await user.permissionIds()).to.deep.equal(['pay_bills']);
    await w.Role.update(role, { inherits: [], permissions: ['p7'] });
    expect(await user.permissionIds()).to.deep.equal(['p7']);
  });

  describe('a snapshot', () => {
    it('keeps the grants that it was taken with', async () => {
      const user = await w.user();
      await user.addRole('reader');
      const access = await user.access();
      await user.syncRoles(['accountant']);
      access.roleIds().push('chief');
      expect(access.roleIds()).to.deep.equal(['authenticated', 'reader']);
    });

    it('drops a grant at the moment that it expires', async () => {
      const [user, team] = [await w.user(), await w.team()];
      await user.addRole('administrator', { expiresAt: FUTURE });
      await user.addRole('reader', { in: team, expiresAt: FUTURE.getTime() + 1 });
      const access = await user.access();
      const { now } = Date;
      try {
        const answers = [-1, 0, 1].map((offset) => {
          Date.now = () => FUTURE.getTime() + offset;
          return [access.hasPermission('pay_bills'), access.hasPermission('view_posts', { in: team })];
        });
        expect(answers).to.deep.equal([
          [true, true],
          [false, true],
          [false, false],
        ]);
      } finally {
        Date.now = now;
      }
    });
  });
});
