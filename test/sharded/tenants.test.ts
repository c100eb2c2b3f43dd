import { expect } from 'chai';
import { actAs, hasPolicy, policy, Role, rule } from 'mongoose-ties';
import { namesOf, ObjectId, schemaOf } from '../policies/fixtures';
import { openTenants } from '../tenants/fixtures';
import { command, openCluster, openSharded, PATIENCE_MS } from './cluster';

describe('tenants and actors on two shards', function () {
  this.timeout(PATIENCE_MS);
  let t: Record<string, any>, cluster: Awaited<ReturnType<typeof openCluster>>;

  before(async () => {
    cluster = await openCluster();
    t = await openTenants(await openSharded(cluster));
  });

  for (const isTransaction of [false, true]) {
    it(`keep one of four owners who leave at once${isTransaction ? ', in transactions' : ''}`, async () => {
      for (let round = 0; round < 5; round++) {
        const [org, users] = [await t.Org.create({}), await t.User.insertMany([{}, {}, {}, {}])];
        for (const user of users) await user.addRole('owner', { in: org });
        const leave = (user: any) =>
          isTransaction
            ? t.connection.transaction((session: any) => user.removeGrants({ within: org, session }))
            : user.removeGrants({ within: org });
        const results = await Promise.allSettled(users.map((user: any) => actAs(user, () => leave(user))));
        expect(results.flatMap((result) => (result.status === 'rejected' ? result.reason.code : []))).to.eql([
          'LAST_HOLDER',
        ]);
        expect(await Role.grantsIn(org)).to.have.length(1);
      }
    });
  }

  it("give a place's own role, and take it with the place", async () => {
    const { adam, bob, acme, rocket, User } = t;
    await actAs(adam, async () =>
      bob.addRole(await Role.create({ name: 'Support', in: acme, permissions: ['view_issues'] }), { in: rocket }),
    );
    expect(namesOf(await User.find().thatCan('view', rocket))).to.include('Bob');
    await acme.deleteOne();
    expect(await bob.heldGrants()).to.eql([]);
  });

  it("filter and mask an actor's pipeline over a sharded collection", async () => {
    const { connection, bob, mia } = t;
    const rules = policy({
      rules: { view: rule.where({ name: { $ne: 'secret' } }) },
      fields: { pay: { view: rule.author() } },
    });
    const Note = connection.model(
      'Note',
      schemaOf({ pay: Number, author_id: { type: ObjectId, ref: 'User' } }).plugin(hasPolicy, rules),
    );
    await command(cluster, { shardCollection: `${connection.name}.notes`, key: { _id: 'hashed' } });
    await Note.insertMany([
      { name: 'his', pay: 1, author_id: bob },
      { name: 'public', pay: 2, author_id: mia },
      { name: 'secret', pay: 3, author_id: mia },
    ]);
    const pipeline = [{ $sort: { name: 1 } }, { $project: { _id: 0, name: 1, pay: 1 } }];
    expect(await actAs(bob, () => Note.aggregate(pipeline))).to.eql([{ name: 'his', pay: 1 }, { name: 'public' }]);
  });
});
