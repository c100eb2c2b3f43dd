import { expect } from 'chai';
import { commandsDuring, type SentCommand } from '../support';
import { CALLS } from './calls';
import { openTown, type Town } from './town';

const SHARD_KEYS: Record<string, string[]> = {
  ties_flags: ['target_type', 'target_id'],
  ties_ownerships: ['ownable_type', 'ownable_id'],
  ties_grants: ['holder_type', 'holder_id'],
};

/** The filters of a command's single-row writes. MongoDB routes each of those to one shard, or refuses it. */
function singleRowFilters({ name, command }: SentCommand): any[] {
  if (name === 'findAndModify') return [command.query];
  if (name === 'update') return command.updates.filter(({ multi }: any) => !multi).map(({ q }: any) => q);
  if (name === 'delete') return command.deletes.filter(({ limit }: any) => limit === 1).map(({ q }: any) => q);
  return [];
}

function isOneValue(condition: any): boolean {
  return typeof condition === 'string' || condition?._bsontype === 'ObjectId';
}

describe('shard keys', function () {
  this.timeout(120_000);
  let town: Town;
  let sent: SentCommand[];

  before(async () => {
    town = await openTown();
    sent = await commandsDuring(town.connection, async () => {
      for (const { prepare, run } of CALLS) await run(town, await prepare?.(town));
    });
  });

  for (const [collection, key] of Object.entries(SHARD_KEYS)) {
    it(`are named whole by every single-row write to ${collection}`, () => {
      const filters = sent.filter((command) => command.collection === collection).flatMap(singleRowFilters);
      expect(filters).not.to.be.empty;
      expect(filters.filter((filter) => !key.every((field) => isOneValue(filter[field])))).to.deep.equal([]);
    });

    it(`begin every unique index of ${collection}, and one index that covers all its rows`, async () => {
      const indexes = await town.connection.db!.collection(collection).indexes();
      const fits = (index: any) => key.every((field, at) => Object.keys(index.key)[at] === field);
      expect(indexes.filter(({ unique }) => unique).map(fits)).to.deep.equal([true]);
      expect(indexes.filter((index) => !index.partialFilterExpression && !index.sparse).some(fits)).to.equal(true);
    });
  }

  it('are not needed by distinct, which a sharded collection refuses in a transaction, since no call sends it', () => {
    expect(sent.filter(({ name }) => name === 'distinct')).to.deep.equal([]);
  });
});
