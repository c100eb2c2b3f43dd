import { expect } from 'chai';
import fc from 'fast-check';
import { hasOwnables, isOwnable, Owner, type OwnershipRecord, TiesError } from 'mongoose-ties';
import { hear, type Heard, make, named, names, World } from './fixtures';
import { type Cause, Ledger, type Tenure } from './ledger';

/** A name begins with its model's. Deleting a Firm is restricted. */
const SUBJECTS = ['User1', 'Team1', 'Team2', 'Firm1', 'Firm2', 'Post1'];
const modelOf = (subject: string): string => subject.slice(0, -1);

const anyOwner = fc.constantFrom(...SUBJECTS.filter((subject) => subject !== 'Post1'));
const anyThing = fc.constantFrom(...SUBJECTS.filter((subject) => subject !== 'User1'));
const CALLS = [
  ...['give', 'give', 'claim', 'transfer', 'transfer', 'remove', 'revoke', 'erase'],
  ...['giveMany', 'giveMany', 'transferAll', 'transferAllOf', 'deleteOne', 'deleteMany'],
];
const anyStep = fc.record({
  call: fc.noBias(fc.constantFrom(...CALLS)),
  // `null` stands for whoever has the thing, without which most transfers would be refused.
  from: fc.option(anyOwner, { freq: 2 }),
  to: anyOwner,
  thing: anyThing,
  more: fc.array(anyThing, { maxLength: 3 }),
  cause: fc.record({ by: fc.option(anyOwner), meta: fc.constantFrom<unknown>(null, 'sold', { $inc: '$id' }) }),
});
type Step = typeof anyStep extends fc.Arbitrary<infer Value> ? Value : never;

describe('random sequences of ownership calls and deletes', function () {
  this.timeout(180_000);
  const world = new World();
  let documents: Record<string, any>;

  before(() => world.model('Firm', named(isOwnable).plugin(hasOwnables, { onDelete: 'restrict' })));

  /** A deleted document comes back with its id, so that later steps show anything that its delete left behind. */
  async function deleteAndRecreate(subjects: string[]): Promise<true> {
    const model = world.connection.model(modelOf(subjects[0]));
    const rows = subjects.map((name) => ({ _id: documents[name]._id, name }));
    const filter = { _id: { $in: rows.map(({ _id }) => _id) } };
    await (rows.length > 1 ? model.deleteMany(filter) : model.deleteOne(filter));
    await model.insertMany(rows);
    return true;
  }

  /** Takes one step in the ledger and gives its result, with the same step for the library. */
  function take(ledger: Ledger, step: Step): [unknown, () => Promise<unknown>] {
    const { to, thing, cause } = step;
    const from = step.from ?? ledger.current(thing)?.owner ?? to;
    const [giver, taker, it] = [documents[from], documents[to], documents[thing]];
    const options = { by: cause.by === null ? null : documents[cause.by], meta: cause.meta };
    const [things, model] = [[thing, ...step.more], modelOf(thing)];
    const list = things.map((name) => documents[name]);
    const family = SUBJECTS.filter((subject) => modelOf(subject) === model);
    switch (step.call) {
      case 'give':
        return [ledger.give(to, thing, cause), () => taker.giveOwnershipTo(it, options)];
      case 'claim':
        return [ledger.give(to, thing, cause, true), () => taker.giveOwnershipTo(it, { ...options, ifUnowned: true })];
      case 'transfer':
        return [ledger.transfer(from, to, thing, cause), () => Owner.transfer(giver, taker, it, options).then(Boolean)];
      case 'remove':
        return [ledger.end(undefined, thing, cause), () => it.revokeOwnership(options)];
      case 'revoke':
        return [ledger.end(from, thing, cause), () => Owner.revoke(giver, it, options)];
      case 'erase':
        return [ledger.erase(from, thing, cause), () => giver.takeOwnershipFrom(it, options)];
      case 'giveMany':
        return [ledger.giveMany(to, things, cause), () => Owner.giveMany(taker, list, options)];
      case 'transferAll':
        return [ledger.transferAll(from, to, '', cause), () => Owner.transferAll(giver, taker, options)];
      case 'transferAllOf':
        return [
          ledger.transferAll(from, to, model, cause),
          () => Owner.transferAll(giver, taker, { ...options, model }),
        ];
      case 'deleteOne':
        return [ledger.delete([from], modelOf(from) === 'Firm'), () => deleteAndRecreate([from])];
      default:
        return [ledger.delete(family, model === 'Firm'), () => deleteAndRecreate(family)];
    }
  }

  function nameOf(type: string | null, id: unknown): any {
    return SUBJECTS.find((name) => modelOf(name) === type && documents[name]._id.equals(id)) ?? null;
  }

  function tenureOf(record: OwnershipRecord): Tenure {
    const ended: Cause = { by: nameOf(record.ended_by_type, record.ended_by_id), meta: record.ended_meta };
    return {
      thing: nameOf(record.ownable_type, record.ownable_id),
      owner: nameOf(record.owner_type, record.owner_id),
      action: record.action,
      began: { by: nameOf(record.by_type, record.by_id), meta: record.meta },
      ended: record.is_current ? null : ended,
    };
  }

  async function expectSameReads(ledger: Ledger, name: string): Promise<void> {
    const document = documents[name];
    const history = ledger.tenures.filter(({ thing }) => thing === name);
    expect((await Owner.history(document)).map(tenureOf)).to.deep.equal(history);
    if (document.owners) {
      expect((await document.ownerships()).map(tenureOf)).to.deep.equal(history);
      expect(names(await document.owners())).to.deep.equal([...new Set(history.map(({ owner }) => owner))]);
    }
    if (document.ownables) {
      const records = ledger.tenures.filter(({ owner }) => owner === name);
      expect((await document.possessions()).map(tenureOf)).to.have.deep.members(records);
      expect(names(await document.ownables())).to.have.members(ledger.holdings(name));
    }
  }

  async function run(steps: Step[], heard?: Heard[]): Promise<void> {
    const created = await Promise.all(SUBJECTS.map((name) => make(world.connection.model(modelOf(name)), name)));
    documents = Object.fromEntries(created.map(([document]) => [document.name, document]));
    const ledger = new Ledger();
    heard?.splice(0);
    for (const step of steps) {
      const [expected, call] = take(ledger, step);
      const result = await call().catch((error) => (error instanceof TiesError ? error.code : Promise.reject(error)));
      expect(result).to.equal(expected);
      const owners = SUBJECTS.map((name) => ledger.current(name)?.owner ?? null);
      expect(names(await Owner.loadOwners(Object.values(documents)))).to.deep.equal(owners);
      if (!heard) continue;
      const told = heard.splice(0).map((e) => [e.name, tenureOf(e.record), e.previous && tenureOf(e.previous)]);
      expect(told).to.have.deep.members(ledger.events.splice(0));
    }
    await Promise.all(SUBJECTS.map((name) => expectSameReads(ledger, name)));
  }

  const sequences = fc.array(anyStep, { minLength: 1, maxLength: 40, size: 'max' });

  it('give the results, owners, history and events of a plain model', async () => {
    const heard = hear();
    await fc.assert(
      fc.asyncProperty(fc.noBias(sequences), (steps) => run(steps, heard)),
      { seed: 51_877, numRuns: 12 },
    );
  });

  it('give the same results, owners and history when nobody listens', async () => {
    await fc.assert(
      fc.asyncProperty(fc.noBias(sequences), (steps) => run(steps)),
      { seed: 9043, numRuns: 6 },
    );
  });
});
