import { expect } from 'chai';
import fc from 'fast-check';
import { hasOwnables, isOwnable, Owner } from 'mongoose-ties';
import { configureForTest, rejectsWith } from '../support';
import { named, names, numbered, World } from './fixtures';

describe('chains of owners', () => {
  const world = new World();
  const chain = { chain: true };

  /** Teams in a line, each owned by the one before. */
  async function line(length: number): Promise<any[]> {
    const teams = await world.teams(...numbered(length));
    await Promise.all(teams.slice(1).map((team, index) => team.ownedBy(teams[index])));
    return teams;
  }

  it('agree in list and check at every depth of user, project, task and note', async () => {
    const models = await Promise.all(
      ['Project', 'Task', 'Note'].map((name) => world.model(name, named(hasOwnables, isOwnable))),
    );
    const lines = (await world.users('ada', 'bob')).map((user) => [user]);
    for (const links of lines) {
      for (const model of models) links.push(await model.createOwnedBy(links.at(-1), { name: model.modelName }));
    }
    const [links, others] = lines;
    expect(names(await Owner.chain(links[3]))).to.deep.equal(['Task', 'Project', 'ada']);
    for (const [above, owner] of links.entries()) {
      for (const [index, model] of models.entries()) {
        const thing = links[index + 1];
        for (const options of [chain, undefined]) {
          const owns = options ? above <= index : above === index;
          expect(await model.find().whereOwnedBy(owner, options).distinct('_id')).to.eql(owns ? [thing._id] : []);
          expect([await owner.owns(thing, options), await thing.isOwnedBy(owner, options)]).to.eql([owns, owns]);
          expect(await Owner.check(owner, others[index + 1], options)).to.equal(false);
        }
      }
    }
  });

  it('follow a transfer in the middle, and break where an ownership ends', async () => {
    const [[ada, bob], [team], post] = await Promise.all([world.users('ada', 'bob'), world.teams('t'), world.post()]);
    const reach = async (): Promise<boolean[]> => [await ada.owns(post, chain), await bob.owns(post, chain)];
    await Promise.all([post.ownedBy(team), team.ownedBy(ada)]);
    await team.ownedBy(bob);
    expect(await reach()).to.deep.equal([false, true]);
    expect(await world.Post.find().whereOwnedBy(ada, chain)).to.be.empty;
    await team.revokeOwnership();
    expect(await reach()).to.deep.equal([false, false]);
    expect(await world.Post.find().whereOwnedBy(bob, chain)).to.be.empty;
  });

  it('stop at a cycle, in which nothing owns itself', async () => {
    const [[a, b, c], post] = await Promise.all([line(3), world.post()]);
    await Promise.all([a.ownedBy(c), post.ownedBy(b)]);
    expect(names(await Owner.chain(a))).to.deep.equal(['2', '1']);
    expect(names(await Owner.chain(post))).to.deep.equal(['1', '0', '2']);
    expect(await a.owns(a, chain)).to.equal(false);
    expect(names(await world.Team.find().whereOwnedBy(a, chain))).to.have.members(['1', '2']);
  });

  it('agree in check, chain and whereOwnedBy on random graphs with cycles', async function () {
    this.timeout(120_000);
    const SIZE = 6;
    const node = fc.nat(SIZE - 1);
    const graphs = fc.array(fc.option(node, { freq: 8 }), { minLength: SIZE, maxLength: SIZE });
    const property = fc.asyncProperty(graphs, fc.array(node, { minLength: 1, maxLength: 3 }), async (up, asked) => {
      const teams = await world.teams(...numbered(SIZE));
      await Promise.all(up.map((owner, at) => owner !== null && owner !== at && teams[at].ownedBy(teams[owner])));
      const chains = up.map((_, start) => {
        const walk = [start];
        for (let at = up[start]; at !== null && !walk.includes(at); at = up[at]) walk.push(at);
        return walk.slice(1);
      });
      const loaded = await Promise.all(teams.map((team) => Owner.chain(team)));
      expect(loaded.map((owners) => names(owners).map(Number))).to.deep.equal(chains);
      const checks = await Promise.all(teams.map((team) => team.isOwnedBy(teams[asked[0]], chain)));
      expect(checks).to.deep.equal(chains.map((owners) => owners.includes(asked[0])));
      const owners = asked.map((at) => teams[at]);
      const below = numbered(SIZE).filter((_, at) => chains[at].some((owner) => asked.includes(owner)));
      expect(names(await world.Team.find().whereOwnedBy(owners, chain))).to.have.members(below);
    });
    await fc.assert(property, { seed: 20_311, numRuns: 40 });
  });

  it('follow 32 links and refuse the 33rd', async () => {
    const teams = await line(34);
    const [top, second, last] = [teams[0], teams[1], teams[33]];
    expect(await Owner.chain(teams[32])).to.have.length(32);
    expect(await second.owns(last, chain)).to.equal(true);
    expect(await world.Team.countDocuments().whereOwnedBy(second, chain)).to.equal(32);
    await rejectsWith(Owner.chain(last), 'LIMIT_EXCEEDED', /"chainDepth" of 32/);
    await rejectsWith(top.owns(last, chain), 'LIMIT_EXCEEDED', /"chainDepth" of 32/);
    await rejectsWith(world.Team.find().whereOwnedBy(top, chain), 'LIMIT_EXCEEDED', /"chainDepth" of 32/);
  });

  it('do not count the link that closes a cycle against the limit', async () => {
    configureForTest({ limits: { chainDepth: 3 } });
    const [[ada], teams] = await Promise.all([world.users('ada'), line(4)]);
    await teams[0].ownedBy(teams[3]);
    expect(await Owner.chain(teams[0])).to.have.length(3);
    expect(await ada.owns(teams[0], chain)).to.equal(false);
    expect(await world.Team.countDocuments().whereOwnedBy(teams[0], chain)).to.equal(3);
  });

  it('cost queries by depth, however many documents there are', async () => {
    const [[ada], teams] = await Promise.all([world.users('ada'), world.teams(...numbered(10))]);
    const posts = await world.posts(...numbered(200));
    await Owner.giveMany(ada, teams);
    await Promise.all(teams.map((team, at) => Owner.giveMany(team, posts.slice(at * 20, at * 20 + 20))));
    const list = async (): Promise<unknown> =>
      expect(await world.Post.find().whereOwnedBy(ada, chain)).to.have.length(200);
    const walk = (await world.commands(list)).filter((name, at, all) => at <= all.indexOf('find'));
    expect(walk).to.deep.equal(['aggregate', 'aggregate', 'aggregate', 'find']);
    expect(await world.commands(() => ada.owns(posts[0], chain))).to.have.length(2);
    // Three levels, the last of them empty, and two owner models.
    expect(await world.commands(() => Owner.chain(posts[0]))).to.have.length(5);
  });

  it('refuse a filter that passes through more things of one model than the limit on ids', async () => {
    const [[ada], teams] = await Promise.all([world.users('ada'), world.teams('a', 'b', 'c')]);
    await Owner.giveMany(ada, teams);
    configureForTest({ limits: { ids: 3 } });
    expect(await world.Post.find().whereOwnedBy(ada, chain)).to.be.empty;
    await world.Team.createOwnedBy(teams[0]);
    await rejectsWith(world.Post.find().whereOwnedBy(ada, chain), 'LIMIT_EXCEEDED', /"ids"/);
  });
});
