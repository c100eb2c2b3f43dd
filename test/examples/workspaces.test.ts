import { expect } from 'chai';
import { startDemo } from './demos';

describe('the workspaces example', function () {
  this.timeout(120_000);

  it('answers each request of its demo as expected, and exits cleanly', async () => {
    const { code, stdout, stderr } = await startDemo('workspaces').ended;
    expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' });
    const answerTo = (request: string) => stdout.split('\n\n').findLast((part) => part.startsWith(request));

    const namesIn = (text?: string) => Array.from(text?.matchAll(/name: '(\w+)'/g) ?? [], ([, name]) => name);
    expect(answerTo('Cleo: GET /me/shared')).to.include("role: 'viewer'").and.include("name: 'Cogs'");
    expect(answerTo('Cleo: GET /docs')).to.include('Cogs').and.not.include('Cards');
    expect(stdout).to.include('Dana: GET /docs\n  200 OK []');
    expect(namesIn(answerTo('Dana: GET /docs'))).to.include.members(['Cards', 'Cogs']);
    expect(answerTo('Ada: GET /docs')?.split('people').map(namesIn)).to.eql([['Cleo'], ['Ada', 'Ben', 'Cleo']]);
    expect(answerTo('Ben: GET /docs')).to.include('200 OK []');
    expect(stdout).to.include('{ removed: 2, transferred: 1 }').and.include("code: 'LAST_HOLDER'");
    expect(answerTo('Ada: GET /orgs')).to.match(/'transferred'.*'revoked'.*'revoked'/s);
    expect(stdout).to.include("code: 'STILL_OWNS'");
    expect(answerTo('Dana: POST /me/handover')).to.include('{ transferred: 1 }');
    expect(stdout).to.not.include('tokenHash');
  });
});
