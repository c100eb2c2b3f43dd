import { expect } from 'chai';
import { freshDatabaseUri } from '../support';
import { audit, auditLists } from './audit';
import { mixedCalls } from './calls';
import { prepareWorld, race, startCrew, startWorker } from './crew';
import { connect, PATIENCE_MS } from './processes';
import type { Entry } from './world';

const CALLS = 10_000;
const KILLS = 50;

describe('four processes that race on a few documents', () => {
  it('keep every acknowledged change of 10,000 exactly once, through 50 SIGKILLs', async () => {
    const uri = freshDatabaseUri();
    const calls = mixedCalls(CALLS);
    const world = await prepareWorld(await connect(uri), calls);
    const workers = await startCrew(uri);

    const entries: Entry[] = [];
    for (let kill = 0; kill < KILLS; kill++) {
      const victim = workers[0]!;
      const round = calls.slice(entries.length, entries.length + CALLS / KILLS);
      const [successor, done] = await Promise.all([startWorker(uri), race(workers, round, () => victim.kill())]);
      workers.shift();
      workers.push(successor);
      entries.push(...done);
      await auditLists(world);
    }

    const receipts = entries.flatMap(({ receipt }) => receipt ?? []);
    expect(receipts.length, 'calls that no kill cut short').to.be.below(CALLS);
    expect(receipts.flatMap(({ failure, reported }) => failure ?? reported)).to.eql([]);
    await audit(world, entries);
  }).timeout(PATIENCE_MS);
});
