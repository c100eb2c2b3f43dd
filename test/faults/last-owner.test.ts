import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { Activity } from 'mongoose-ties';
import { freshDatabaseUri } from '../support';
import { openTenants } from '../tenants/fixtures';
import type { Leaving } from './leaver';
import { Child, connect, PATIENCE_MS } from './processes';

const ROUNDS = 12;
const ORGS = 15;

describe('three owners who leave at once, each through a process of her own', () => {
  it('never leave their organisation empty, though one process is killed on the way', async () => {
    const uri = freshDatabaseUri();
    const { connection, User, Org, mia, adam, bob, zenith } = await openTenants(await connect(uri));
    const owners = [mia, adam, bob];
    const start = async (): Promise<Child<Leaving, string>> => {
      const child = new Child<Leaving, string>('./leaver', [uri]);
      await child.ask({ user: bob.id, org: zenith.id });
      return child;
    };
    const children = await Promise.all(owners.map(start));
    const answers = new Set<string | undefined>();

    for (let round = 0; round < ROUNDS; round++) {
      const orgs = await Org.insertMany(Array.from({ length: ORGS }, () => ({})));
      for (const org of orgs) await Promise.all(owners.map((owner) => owner.addRole('owner', { in: org })));
      const leaveAll = () =>
        orgs.flatMap((org: any) => owners.map((owner, at) => children[at]!.ask({ user: owner.id, org: org.id })));
      const countOwners = () =>
        Promise.all(orgs.map((org: any) => User.countDocuments().withRole('owner', { in: org })));

      const [leaving, victim] = [leaveAll(), round % owners.length];
      await Promise.race(leaving);
      await sleep(round);
      await children[victim]!.kill();
      for (const answer of await Promise.all(leaving)) answers.add(answer);
      expect(await countOwners()).not.to.include(0);

      // What the crash has left stops nobody, and no grant has gone without its entry.
      children[victim] = await start();
      await Promise.all(leaveAll());
      expect(await countOwners()).to.eql(orgs.map(() => 1));
      for (const org of orgs) expect(await Activity.using(connection).list({ within: org }).count()).to.be.at.least(2);
    }
    expect([...answers]).to.have.members(['left', 'LAST_HOLDER', undefined]);
  }).timeout(PATIENCE_MS);
});
