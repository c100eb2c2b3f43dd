import { expect } from 'chai';
import fc from 'fast-check';
import { Schema } from 'mongoose';
import { canFlag, Flag, flagable, ref } from 'mongoose-ties';
import { openConnection } from '../support';
import { flagRows, listen } from './fixtures';

const IDS = [0, 1, 2];
const WEIGHTS: Record<string, number> = { like: 0, upvote: 1, downvote: -1, abstain: 0.5 };
const COUNTED = Object.keys(WEIGHTS);
const VOTES = ['upvote', 'downvote', 'abstain'];

/** A flagger, a target and a type. */
type Tie = readonly [number, number, string];

/** What the library should do, with a set for a database. */
class Reference {
  readonly ties = new Map<string, Tie>();
  events: string[] = [];

  flag([from, to, type]: Tie): boolean {
    if (this.ties.has([from, to, type].join())) return false;
    if (VOTES.includes(type)) for (const vote of VOTES) this.unflag([from, to, vote]);
    this.ties.set([from, to, type].join(), [from, to, type]);
    this.events.push(`flagged ${[from, to, type].join()}`);
    return true;
  }

  unflag(tie: Tie): boolean {
    const removed = this.ties.delete(tie.join());
    if (removed) this.events.push(`unflagged ${tie.join()}`);
    return removed;
  }

  remove(ids: number[]): void {
    for (const tie of this.ties.values()) if (ids.includes(tie[0]) || ids.includes(tie[1])) this.unflag(tie);
  }

  countersOf(id: number): object {
    const types = [...this.ties.values()].filter(([, to]) => to === id).map(([, , type]) => type);
    return {
      flag_counts: Object.fromEntries(COUNTED.map((name) => [name, types.filter((type) => type === name).length])),
      flag_score: types.reduce((score, type) => score + (WEIGHTS[type] ?? 0), 0),
    };
  }
}

interface Step {
  call: string;
  from: number;
  to: number;
  many: number[];
  type: string;
}

const FLAGGING = ['flag', 'flag', 'flagMany', 'flagMany', 'toggleFlag', 'unflag', 'unflagMany'];
const OTHERS = ['deleteOne', 'deleteMany', 'bulkWrite', 'staleSave', 'recount'];
const anId = fc.constantFrom(...IDS);
const aStep = fc.record<Step>({
  call: fc.constantFrom(...FLAGGING, ...FLAGGING, ...OTHERS),
  from: anId,
  to: anId,
  many: fc.array(anId, { maxLength: 4 }),
  type: fc.constantFrom(...COUNTED, 'bookmark'),
});

describe('flags: against a model in memory', () => {
  it('has the same results, flags, counters and events after each of a random sequence of calls', async function () {
    this.timeout(180_000);
    const connection = await openConnection();
    const schema = new Schema({ _id: Number, saves: Number }).plugin(canFlag).plugin(flagable, { counters: COUNTED });
    const Member: any = connection.model('Member', schema);
    await Flag.using(connection).addFlagType('abstain', { group: 'vote', weight: WEIGHTS.abstain });
    const heard = listen();
    const create = (ids: number[]): Promise<any[]> => Member.insertMany([...new Set(ids)].map((_id) => ({ _id })));

    /** Takes one step in both, and gives the two results. A deleted member comes back under the same id. */
    async function take(model: Reference, members: any[], { call, from, to, many, type }: Step): Promise<unknown[]> {
      const tie: Tie = [from, to, type];
      const [member, target, targets] = [members[from], ref(Member, to), many.map((id) => members[id])];
      const changed = (change: 'flag' | 'unflag'): number =>
        many.filter((id) => model[change]([from, id, type])).length;
      const deleted = async (ids: number[], { deletedCount }: any): Promise<unknown[]> => {
        model.remove(ids);
        for (const fresh of await create(ids)) members[fresh._id] = fresh;
        return [deletedCount, new Set(ids).size];
      };
      switch (call) {
        case 'flag':
          model.flag(tie);
          return [(await member.flag(target, type)).type, type];
        case 'unflag':
          return [await member.unflag(target, type), model.unflag(tie)];
        case 'toggleFlag':
          return [await member.toggleFlag(target, type), !model.unflag(tie) && model.flag(tie)];
        case 'flagMany':
          return [await member.flagMany(targets, type), changed('flag')];
        case 'unflagMany':
          return [await member.unflagMany(targets, type), changed('unflag')];
        case 'deleteOne':
          return deleted([from], await member.deleteOne());
        case 'deleteMany':
          return deleted(many, await Member.deleteMany({ _id: { $in: many } }));
        case 'bulkWrite':
          return deleted(
            [from, to],
            await Member.bulkWrite([from, to].map((_id) => ({ deleteOne: { filter: { _id } } }))),
          );
        case 'staleSave':
          return [await member.set({ saves: to, flag_score: 99 }).save(), member];
        default:
          return [await Member.recountFlags(), 0];
      }
    }

    const property = fc.asyncProperty(fc.array(aStep, { minLength: 10, maxLength: 25 }), async (steps) => {
      await Promise.all([Member.collection.deleteMany({}), flagRows(connection).deleteMany({})]);
      const [model, members] = [new Reference(), await create(IDS)];
      heard.length = 0;
      for (const step of steps) {
        const [result, wanted] = await take(model, members, step);
        expect(result).to.equal(wanted);
        const [rows, counters] = await Promise.all([
          flagRows(connection).find().toArray(),
          Member.find().sort('_id').select('-_id flag_counts flag_score').lean(),
        ]);
        const keyOf = (row: any): string => [row.flagger_id, row.target_id, row.type].join();
        expect(rows.map(keyOf)).to.have.members([...model.ties.keys()]);
        expect(counters).to.deep.equal(IDS.map((id) => model.countersOf(id)));
        const events = heard.splice(0).map(({ name, record }) => `${name} ${keyOf(record)}`);
        expect(events).to.have.members(model.events.splice(0));
      }
    });
    await fc.assert(property, { seed: 20_261, numRuns: 20 });
  });
});
