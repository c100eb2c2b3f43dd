import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { type Connection, Schema } from 'mongoose';
import { isOwnable } from 'mongoose-ties';
import { doctor } from '../../lib/maintenance/doctor';
import type { Cluster } from '../../support/cluster';
import { hearEvents, mongooseSet, rowCount } from '../core/fixtures';
import { openTown } from '../performance/town';
import { configureForTest, openConnection } from '../support';
import { moveHalf, openCluster, openSharded, PATIENCE_MS, rowsByShard, SHARDED_BY } from './cluster';
import { type BusyTown, SCRIPT } from './script';

const named = (prefix: string, field: string) =>
  Array.from({ length: 40 }, (_, at) => ({ [field]: `${prefix} ${at}` }));

/** Ids, times, cursors and the order of counts differ from run to run. */
function comparable(result: unknown): string {
  const sorted = (_: string, value: any) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => a.localeCompare(b)))
      : value;
  return JSON.stringify(result, sorted).replace(
    /(?<![\w-])[\w-]{32}(?![\w-])|\b[\da-f]{24}\b|\d{4}-\d\d-\d\dT[\d:.]+Z/g,
    '…',
  );
}

/** Runs the script, and gives every answer and how many rows are left. */
async function answersOn(connection: Connection, around = (call: () => unknown) => call()): Promise<string[]> {
  const Card = connection.model('Card', new Schema({ title: String }).plugin(isOwnable, { mirror: true }));
  const town = await openTown(connection);
  const cards = await Card.insertMany(named('Card', 'title'));
  const [many, crew] = [
    await town.Post.insertMany(named('Post', 'title')),
    await town.User.insertMany(named('User', 'name')),
  ];
  const answers: string[] = [];
  for (const call of SCRIPT)
    answers.push(comparable(await around(() => call({ ...town, Card, cards, many, crew } as BusyTown))));
  expect((await doctor(connection, { fix: false })).findings).to.eql([]);
  return [...answers, `${await rowCount(connection)} rows`];
}

/** One at a time, since a difference between the whole lists is too long to be shown. */
function expectSame(answers: string[], expected: string[]): void {
  for (const [step, answer] of answers.entries())
    expect(answer.split(',')).to.eql(expected[step]!.split(','), String(SCRIPT[step]));
}

describe('on two shards, every family of calls answers as on one server', function () {
  this.timeout(PATIENCE_MS);
  let cluster: Cluster, expected: string[];

  before(async () => {
    cluster = await openCluster();
    configureForTest({ onError: (error) => expect.fail(String(error)) });
    expected = await answersOn(await openConnection());
  });

  it('with rows on both shards', async () => {
    const connection = await openSharded(cluster);
    expectSame(await answersOn(connection), expected);
    for (const name of Object.keys(SHARDED_BY))
      expect(Math.min(...(await rowsByShard(cluster, connection, name))), name).to.be.above(0);
  });

  it('in transactions', async () => {
    mongooseSet('transactionAsyncLocalStorage', true);
    const connection = await openSharded(cluster);
    expectSame(await answersOn(connection, (call) => connection.transaction(async () => call())), expected);
  });

  it('while ranges move back and forth, and with the same events', async () => {
    const heard = hearEvents();
    await answersOn(await openConnection());
    const expectedEvents = heard.splice(0).sort();
    const connection = await openSharded(cluster);
    let [isRunning, moves] = [true, 0];
    const moving = (async () => {
      for (let round = 0; isRunning; round++) {
        for (const [name, type] of [
          ['ties_flags', 'Post'],
          ['ties_ownerships', 'Post'],
          ['ties_grants', 'User'],
        ] as const) {
          const move = moveHalf(cluster, connection, name, type, round % 2 ? 'two' : 'one');
          // A busy shard may give a move up, as it would one of the balancer's.
          await move.then(
            () => moves++,
            () => sleep(500),
          );
        }
      }
    })();
    const [answers] = await Promise.all([answersOn(connection).finally(() => (isRunning = false)), moving]);
    expect(moves, 'moves that succeeded').to.be.above(2);
    expectSame(answers, expected);
    expect(heard.sort()).to.eql(expectedEvents);
  });
});
