import { expect } from 'chai';
import { runScript } from '../../core/fixtures';
import { setEnvironment } from '../../tooling/environment';

describe('50,000 rows that refer to themselves, under a heap of 256 MB', () => {
  it('are a 500 as a response and a coded refusal as meta, and the process lives', async function () {
    this.timeout(60_000);
    setEnvironment({ NODE_OPTIONS: '--max-old-space-size=256' });
    expect(await runScript(require.resolve('./small-heap'))).to.eql([500, true, 'LIMIT_EXCEEDED', 'LIMIT_EXCEEDED']);
  });
});
