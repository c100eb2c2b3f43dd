import { expect } from 'chai';
import { Owner } from 'mongoose-ties';
import { failCommand, type Failure, replicaSet } from '../support';
import { expectOrderly, FATAL, hear, reportedErrors, World } from './fixtures';

interface Scene {
  ada: any;
  bob: any;
  cy: any;
  post: any;
}

/** Each write, and the history that it leaves: owners newest first, the current one starred. */
const WRITES: Record<string, [(scene: Scene) => Promise<unknown>, string]> = {
  give: [({ cy, post }) => Owner.give(cy, post), 'cy* bob ada'],
  transfer: [({ bob, cy, post }) => Owner.transfer(bob, cy, post), 'cy* bob ada'],
  remove: [({ post }) => Owner.remove(post), 'bob ada'],
  revoke: [({ bob, post }) => Owner.revoke(bob, post), 'bob ada'],
  takeOwnershipFrom: [({ bob, post }) => bob.takeOwnershipFrom(post), 'ada'],
  giveMany: [({ cy, post }) => Owner.giveMany(cy, [post]), 'cy* bob ada'],
  transferAll: [({ bob, cy }) => Owner.transferAll(bob, cy), 'cy* bob ada'],
  "an owner's delete": [({ bob }) => bob.deleteOne().exec(), 'bob ada'],
};
const BEFORE = 'bob* ada';
/** These send other commands when someone listens. */
const BULK = ['giveMany', 'transferAll', "an owner's delete"];

const COMMANDS = ['find', 'aggregate', 'findAndModify', 'update', 'delete'];
const UNCONFIRMED = { writeConcernError: { code: FATAL, errmsg: 'Not confirmed.' } };

describe('a change of owner whose commands fail', function () {
  this.timeout(60_000);
  const world = new World();

  /** The thing starts with an unfinished history, so that each write has the most to lose. */
  async function setUp(): Promise<Scene> {
    const [[ada, bob, cy], post] = await Promise.all([world.users('ada', 'bob', 'cy'), world.post()]);
    await post.ownedBy(ada);
    await world.withoutArchiving(() => post.ownedBy(bob));
    return { ada, bob, cy, post };
  }

  async function historyIn({ ada, bob, cy, post }: Scene): Promise<string> {
    const history = await Owner.history(post);
    expectOrderly(history);
    expect(await post.ownerships()).to.deep.equal(history);
    const nameOf = (id: unknown): string => [ada, bob, cy].find(({ _id }) => _id.equals(id)).name;
    return history.map(({ owner_id, is_current }) => nameOf(owner_id) + (is_current ? '*' : '')).join(' ');
  }

  async function attempt(name: string, failure: Failure): Promise<{ scene: Scene; rejected: boolean; errors: any[] }> {
    const scene = await setUp();
    const reported = reportedErrors();
    const [result] = await failCommand(world.connection, failure, () => Promise.allSettled([WRITES[name][0](scene)]));
    const thrown = result.status === 'rejected' ? [result.reason] : [];
    return { scene, rejected: thrown.length > 0, errors: [...thrown, ...reported] };
  }

  for (const [name, [write, after]] of Object.entries(WRITES)) {
    for (const listening of BULK.includes(name) ? [false, true] : [true]) {
      it(`leaves the old owner or the new and every tenure: ${name}${listening ? ', with a listener' : ''}`, async () => {
        const heard = listening ? hear() : [];
        const rehearsal = await setUp();
        const commands = await world.commands(() => write(rehearsal));
        expect(COMMANDS).to.include.members(commands);
        expect(await historyIn(rehearsal)).to.equal(after);
        const writes = commands.filter((command) => !['find', 'aggregate'].includes(command));

        const failures: Failure[] = [
          ...commands.map((_, skip) => ({ failCommands: COMMANDS, mode: { skip }, errorCode: FATAL })),
          ...writes.map((_, skip) => ({ failCommands: [...new Set(writes)], mode: { skip }, ...UNCONFIRMED })),
        ];
        for (const failure of failures) {
          const { scene, rejected, errors } = await attempt(name, failure);
          const [label, history] = [JSON.stringify(failure), await historyIn(scene)];
          expect(new Set(errors.map(({ code }) => code)), label).to.have.all.keys(FATAL);
          expect(history, label).to.be.oneOf([BEFORE, after]);
          if (rejected && failure.errorCode) expect(history, label).to.equal(BEFORE);
          // A delete has succeeded once the document is gone, whatever becomes of its clean-up.
          if (!rejected && !name.endsWith('delete')) expect(history, label).to.equal(after);
          // Two of the events are those of the set-up.
          const told = heard.filter(({ record }) => scene.post._id.equals(record.ownable_id)).slice(2);
          expect(told, label).to.have.length.at.most(history === BEFORE ? 0 : 1);
        }
      });
    }
  }

  it('is decided and announced by the first command of a transfer', async () => {
    const heard = hear();
    const failure = { failCommands: COMMANDS, mode: { skip: 1 }, errorCode: FATAL };
    const { scene, rejected } = await attempt('transfer', failure);
    expect([rejected, await historyIn(scene)]).to.deep.equal([false, 'cy* bob ada']);
    expect(heard.at(-1)?.record.owner_id).to.deep.equal(scene.cy._id);
  });

  it('leaves a first give done or not done', async () => {
    const [ada] = await world.users('ada');
    for (const [failure, records] of [[{ errorCode: FATAL }, 0] as const, [UNCONFIRMED, 1] as const]) {
      const post = await world.post();
      const give = (): Promise<unknown> => post.ownedBy(ada).catch(({ code }: any) => code);
      expect(await failCommand(world.connection, { failCommands: ['findAndModify'], ...failure }, give)).to.equal(
        FATAL,
      );
      expect(await Owner.history(post)).to.have.length(records);
      await give();
      expect(await Owner.history(post)).to.have.length(1);
    }
  });

  it("keeps a thing's history whole or removes it whole when its delete fails", async () => {
    const rehearsal = await setUp();
    const commands = await world.commands(() => rehearsal.post.deleteOne());
    for (const skip of commands.keys()) {
      const scene = await setUp();
      const failure = { failCommands: COMMANDS, mode: { skip }, errorCode: FATAL };
      await failCommand(world.connection, failure, () => Promise.allSettled([scene.post.deleteOne()]));
      const stored = await world.Post.exists({ _id: scene.post._id });
      expect(await historyIn(scene)).to.be.oneOf(stored ? [BEFORE] : [BEFORE, '']);
      expect(await scene.bob.ownables().count()).to.equal(stored ? 1 : 0);
    }
  });

  if (replicaSet) {
    for (const [name, command] of Object.entries({ transfer: 'findAndModify', transferAll: 'update' })) {
      it(`happens once when the driver sends it again: ${name}`, async () => {
        const scene = await setUp();
        const heard = hear();
        const writeConcernError = { code: 6, errmsg: 'Host unreachable.' };
        const failure = { failCommands: [command], writeConcernError, errorLabels: ['RetryableWriteError'] };
        expect(await failCommand(world.connection, failure, () => WRITES[name][0](scene))).to.be.ok;
        expect([await historyIn(scene), heard.length]).to.deep.equal(['cy* bob ada', 1]);
      });
    }
  }
});
