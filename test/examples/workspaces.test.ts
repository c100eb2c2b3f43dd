import { expect } from 'chai';
import { startDemo } from './demos';

describe('the workspaces example', function () {
  this.timeout(120_000);

  it('answers each request of its demo as expected, and exits cleanly', async () => {
    const { code, stdout, stderr } = await startDemo('workspaces').ended;
    expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' });
    const answerTo = (request: string) => stdout.split('\n\n').findLast((part) => part.startsWith(request));

    expect(answerTo('Cleo: GET /projects')).to.include("name: 'The mill'").and.include("name: 'Ben'");
    expect(answerTo('Dana: GET /projects\n')).to.include('200 OK []');
    expect(stdout).to.include("code: 'STILL_OWNS'");
    expect(answerTo('Ben: POST /me/handover')).to.include('{ transferred: 1 }');
    expect(answerTo('Ada: GET /teams')?.match(/Ada'|Ben'|Cleo'|Dana'/g)).to.deep.equal(["Ada'", "Cleo'"]);
    expect(answerTo('Cleo: GET /me/tasks')).to.include('Punch the cards').and.not.include('Cut the gears');
    expect(stdout).to.not.include('tokenHash');
  });
});
