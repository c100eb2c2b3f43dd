import { expect } from 'chai';
import { defer, failCommand, openConnection } from '../../support';
import { listen, openWorld, times, type World, worldOn } from '../world';

const ROUNDS = 8;

describe('racing changes of roles', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
  });

  const codeOf = (work: Promise<unknown>) =>
    work.then(
      () => undefined,
      ({ code }) => code as string,
    );

  const ways = {
    update: (id: string, parent: string) => w.Role.update(id, { inherits: [parent] }),
    define: (id: string, parent: string) => w.Role.define({ [id]: { inherits: [parent] } }),
  };
  for (const [way, inherit] of Object.entries(ways)) {
    for (const size of [2, 3]) {
      it(`stores no cycle when ${size} calls of ${way} would close one together`, async () => {
        for (let round = 0; round < ROUNDS; round++) {
          const idAt = (index: number) => `${way}_${size}_${round}_${index % size}`;
          await times(size, (index) => w.Role.create({ name: idAt(index) }));
          const codes = await times(size, (index) => codeOf(inherit(idAt(index), idAt(index + 1))));
          expect(codes).to.include('INVALID_INPUT');
          const stored = await times(size, async (index) => (await w.Role.find(idAt(index)))?.inherits);
          expect(stored).to.deep.equal(codes.map((code, index) => (code ? [] : [idAt(index + 1)])));
        }
      });
    }
  }

  it('keeps the former parents and name of a role whose change loses such a race', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const ids = [`left_${round}`, `right_${round}`];
      await times(2, (index) => w.Role.create({ name: ids[index]!, inherits: ['reader'] }));
      const change = (index: number) => ({ name: 'Changed', inherits: [ids[1 - index]!] });
      const codes = await times(2, (index) => codeOf(w.Role.update(ids[index]!, change(index))));
      for (const [index, id] of ids.entries()) {
        expect(await w.Role.find(id)).to.deep.include(
          codes[index] ? { name: id, inherits: ['reader'] } : change(index),
        );
      }
    }
  });

  describe('beside a delete', () => {
    let rival: World;
    before(async () => {
      rival = worldOn(await openConnection({ dbName: w.connection.name }));
      await rival.Role.create({ name: 'Keeper' });
    });

    /** The server holds back each write of `use`, while another connection deletes during the one of this number. */
    async function deletingDuring(write: number, use: () => Promise<unknown>): Promise<void> {
      await Promise.all([rival.Role.create({ name: 'Doomed' }), rival.Permission.create({ name: 'Doomed' })]);
      const client = w.connection.getClient();
      let deleted: Promise<unknown> | undefined;
      const listener = ({ commandName }: { commandName: string }) => {
        if (commandName !== 'findAndModify' || --write !== 0) return;
        deleted = Promise.all([rival.Role.delete('doomed'), rival.Permission.delete('doomed')]);
      };
      client.on('commandStarted', listener);
      defer(() => client.off('commandStarted', listener));
      const hold = { failCommands: ['findAndModify'], mode: { times: write }, blockConnection: true, blockTimeMS: 300 };
      const code = await failCommand(w.connection, hold, () => codeOf(use()));
      expect(code).to.be.oneOf([undefined, 'UNKNOWN_ROLE', 'UNKNOWN_PERMISSION']);
      expect(await deleted).to.deep.equal([true, true]);
    }

    const uses: [string, number, () => Promise<unknown>][] = [
      ['a role is granted', 1, async () => (await w.user()).addRole('doomed')],
      ['a permission is granted', 1, async () => (await w.user()).addPermission('doomed')],
      ['a role is created', 1, () => w.Role.create({ name: 'Heir', inherits: ['doomed'], permissions: ['doomed'] })],
      ['a role gets a permission', 1, () => w.Role.update('keeper', { permissions: ['doomed'] })],
      ['a role gets a parent', 1, () => w.Role.update('keeper', { inherits: ['doomed'] })],
      ['a role loses its other parents', 2, () => w.Role.update('keeper', { inherits: ['doomed'] })],
    ];
    for (const [moment, write, use] of uses) {
      it(`leaves no use of what is deleted just as ${moment}`, async () => {
        await deletingDuring(write, use);
        expect(await w.grants.countDocuments({ $or: [{ role: 'doomed' }, { permission: 'doomed' }] })).to.equal(0);
        expect((await w.Role.all()).flatMap((role) => [...role.inherits, ...role.permissions])).not.to.include(
          'doomed',
        );
      });
    }
  });

  it('makes one grant and one event of 30 parallel grants, and likewise of 30 revokes', async () => {
    const [user, heard] = [await w.user(), listen()];
    expect((await times(30, () => user.addRole('editor'))).filter(Boolean)).to.have.length(1);
    expect(await w.grants.countDocuments({ holder_id: user._id })).to.equal(1);
    expect((await times(30, () => user.removeRole('editor'))).filter(Boolean)).to.have.length(1);
    expect(heard).to.deep.equal(['roleAdded editor', 'roleRemoved editor']);
  });

  it('announces each change once when the same sync runs many times at once', async () => {
    const user = await w.user();
    await user.addRole('chief');
    const heard = listen();
    await times(10, () => user.syncRoles(['reader', 'accountant']));
    expect(heard).to.have.members(['roleRemoved chief', 'roleAdded reader', 'roleAdded accountant']);
  });
});
