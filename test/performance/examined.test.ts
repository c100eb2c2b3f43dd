import { expect } from 'chai';
import { type Call, CALLS } from './calls';
import { forgetPlans, indexUses, workDuring } from './profiler';
import { CROWD, crowd, openTown, type Town } from './town';

async function perform(town: Town, { prepare, run }: Call): Promise<void> {
  await run(town, await prepare?.(town));
}

async function expectWithinBudget(town: Town, { run, budget }: Call, prepared: unknown): Promise<void> {
  const work = await workDuring(town.connection, () => run(town, prepared));
  expect(work, 'commands on the collections of ties').not.to.be.empty;
  for (const { examined, account } of work) expect(examined, account).to.be.at.most(budget);
}

describe('keys and rows examined', function () {
  this.timeout(120_000);
  let town: Town;

  before(async () => {
    town = await openTown();
    // With a handful of rows every index looks as good as the next, and the server keeps a plan that has won twice.
    for (const call of CALLS) for (let round = 0; round < 2; round++) await perform(town, call);
    await crowd(town);
  });

  describe('under plans that were cached while the collections were small', () => {
    for (const call of CALLS) {
      it(`stay within ${call.budget} for ${call.title}`, async () => {
        await expectWithinBudget(town, call, await call.prepare?.(town));
      });
    }
  });

  describe('under fresh plans', () => {
    for (const call of CALLS) {
      it(`stay within ${call.budget} for ${call.title}`, async () => {
        const prepared = await call.prepare?.(town);
        await forgetPlans(town.connection);
        await expectWithinBudget(town, call, prepared);
      });
    }
  });

  // In a suite of their own, or Mocha would run them first and replace the cached plans.
  describe('on the whole', () => {
    it('grow with the flags of a busy target in a live count, which reads only an index', async () => {
      const [work] = await workDuring(town.connection, () => town.hit.flagCount('like'));
      expect(work.examined).to.be.within(CROWD, CROWD + 1);
      expect(work.account).to.include(' and 0 rows');
    });

    it('come, in one call or another, from every index that the library builds', async () => {
      await forgetPlans(town.connection);
      const before = await indexUses(town.connection);
      for (const call of CALLS) await perform(town, call);
      const after = await indexUses(town.connection);
      expect(before.size).to.equal(11);
      expect([...after.keys()].filter((index) => after.get(index) === before.get(index))).to.deep.equal([]);
    });
  });
});
