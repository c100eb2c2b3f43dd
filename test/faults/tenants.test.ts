import { expect } from 'chai';
import { freshDatabaseUri } from '../support';
import { Child, eventually, PATIENCE_MS } from './processes';
import type { Order, Remains } from './tenant-server';

/** A tenant's models alone take many times this. */
const ALLOWED_BYTES_FOR_EACH = 8192;

describe('opening and dropping 1,000 tenant connections', function () {
  this.timeout(PATIENCE_MS);
  let server: Child<Order, Remains>;
  before(() => {
    // The library keeps its state by connection, so these take turns on two databases and spare 1,000 index builds.
    server = new Child('./tenant-server.ts', [freshDatabaseUri(), freshDatabaseUri()]);
  });

  for (const [through, tenants] of [
    ['useDb', 700],
    ['createConnection', 300],
  ] as const) {
    it(`leaves nothing of the ${tenants} that come from ${through}()`, async () => {
      async function remainsAfter(count: number): Promise<Remains> {
        await server.ask({ through, tenants: count });
        return eventually(async () => {
          const remains = (await server.ask({ through, tenants: 0 }))!;
          expect(remains.retained).to.eql([]);
          return remains;
        });
      }
      const warm = await remainsAfter(100);
      const end = await remainsAfter(tenants - 100);
      expect((end.bytes - warm.bytes) / (tenants - 100)).to.be.below(ALLOWED_BYTES_FOR_EACH);
    });
  }
});
