import { expect } from 'chai';
import { openConnection } from '../support';
import { CALLS } from './calls';
import { workDuring } from './profiler';
import { crowd, openTown } from './town';

describe('under the strict Stable API', () => {
  it('every call works, and examines no more than without it', async () => {
    const town = await openTown(await openConnection({ serverApi: { version: '1', strict: true } }));
    // The profiler is not part of that API.
    const watcher = await openConnection({ dbName: town.connection.name });
    await crowd(town);
    for (const { title, prepare, run, budget } of CALLS) {
      const prepared = await prepare?.(town);
      const work = await workDuring(watcher, () => run(town, prepared));
      expect(work, title).not.to.be.empty;
      for (const { examined, account } of work) expect(examined, `${title}: ${account}`).to.be.at.most(budget);
    }
  }).timeout(120_000);
});
