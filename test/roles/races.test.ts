import { expect } from 'chai';
import { listen, openWorld, times, type World } from './world';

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

  /** Lets some queries pass first, so that each round starts its rival at another step. */
  async function after<Result>(queries: number, work: () => Promise<Result>): Promise<Result> {
    for (let count = 0; count < queries; count++) await w.Role.find('reader');
    return work();
  }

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

  it('leaves no use of a role that is deleted while it is handed out', async () => {
    const user = await w.user();
    for (let round = 0; round < ROUNDS; round++) {
      const [doomed, heir] = [await w.Role.create({ name: 'Doomed' }), await w.Role.create({ name: `Heir ${round}` })];
      const uses = [
        () => user.addRole(doomed),
        () => w.Role.update(heir, { inherits: [doomed] }),
        () => w.Role.create({ name: `New heir ${round}`, inherits: [doomed] }),
      ];
      const [, ...codes] = await Promise.all([
        w.Role.delete(doomed),
        ...uses.map((use) => codeOf(after<unknown>(round, use))),
      ]);
      for (const code of codes) expect(code).to.be.oneOf([undefined, 'UNKNOWN_ROLE']);
      expect(await w.grants.countDocuments({ role: 'doomed' })).to.equal(0);
      expect((await w.Role.all()).flatMap(({ inherits }) => inherits)).not.to.include('doomed');
    }
  });

  it('leaves no use of a permission that is deleted while it is handed out', async () => {
    const [user, role] = [await w.user(), await w.Role.create({ name: 'Keeper' })];
    for (let round = 0; round < ROUNDS; round++) {
      const doomed = await w.Permission.create({ name: 'Doomed' });
      const uses = [
        () => user.addPermission(doomed),
        () => role.addPermission(doomed),
        () => w.Role.create({ name: `New keeper ${round}`, permissions: [doomed] }),
      ];
      const [, ...codes] = await Promise.all([
        w.Permission.delete(doomed),
        ...uses.map((use) => codeOf(after<unknown>(round, use))),
      ]);
      for (const code of codes) expect(code).to.be.oneOf([undefined, 'UNKNOWN_PERMISSION']);
      expect(await w.grants.countDocuments({ permission: 'doomed' })).to.equal(0);
      expect((await w.Role.all()).flatMap(({ permissions }) => permissions)).not.to.include('doomed');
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
