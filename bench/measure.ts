import assert from 'node:assert/strict';
import type { mongo } from 'mongoose';

/** One way to do the work. */
export interface Contender<Output> {
  name: string;
  run: () => Output | PromiseLike<Output>;
  /** Runs before each turn, off the clock. */
  prepare?: () => void;
}

export interface Comparison<Output> {
  title: string;
  /** The most that the first contender may take, as a multiple of the second's time. */
  target?: number;
  contenders: [Contender<Output>, Contender<Output>, ...Contender<Output>[]];
  /** The part of an output on which all must agree. All of it by default. */
  answer?: (output: Output) => unknown;
  /** Guards against agreeing on nothing, such as an empty page. */
  isPlausible: (output: Output) => boolean;
}

/** The lower quartile, the median and the upper quartile. */
export type Spread = [number, number, number];

export interface Standing {
  name: string;
  milliseconds: number;
  roundTrips: number;
  /** The first contender's time over this one's, round by round. */
  ratio: Spread;
}

export interface Result {
  title: string;
  target?: number;
  rounds: number;
  standings: [Standing, Standing, ...Standing[]];
}

/** Long enough to hold its own garbage collections, and short enough that a round sees one state of the machine. */
const TURN_MS = 25;
const WARM_UP_SHARE = 0.3;
const MIN_ROUNDS = 9;

export function spreadOf(values: readonly number[]): Spread {
  const sorted = values.toSorted((one, other) => one - other);
  const at = (share: number): number => sorted[Math.round((sorted.length - 1) * share)] ?? NaN;
  return [at(0.25), at(0.5), at(0.75)];
}

/** The mean time of as many calls as fit in one turn. */
async function takeTurn<Output>({ run, prepare }: Contender<Output>): Promise<number> {
  prepare?.();
  const start = performance.now();
  for (let calls = 1; ; calls++) {
    await run();
    const elapsed = performance.now() - start;
    if (elapsed >= TURN_MS) return elapsed / calls;
  }
}

/** Each contender's time in each round. The order is drawn anew for every round, so that none always follows another. */
async function race<Output>(contenders: Contender<Output>[], seconds: number, minRounds: number): Promise<number[][]> {
  const lanes = contenders.map((contender) => ({ contender, times: [] as number[], lot: 0 }));
  const end = performance.now() + seconds * 1000;
  for (let round = 0; round < minRounds || performance.now() < end; round++) {
    for (const lane of lanes) lane.lot = Math.random();
    for (const { contender, times } of lanes.toSorted((one, other) => one.lot - other.lot)) {
      times.push(await takeTurn(contender));
    }
  }
  return lanes.map(({ times }) => times);
}

/**
 * Counts the sockets taken from the pools, one for each command, since command monitoring would slow every call.
 * The lesser of two calls leaves out a refresh of the registry.
 */
async function roundTripsOf<Output>(contender: Contender<Output>, clients: mongo.MongoClient[]): Promise<number> {
  let count = 0;
  const tally = (): number => count++;
  const countOnce = async (): Promise<number> => {
    count = 0;
    await contender.run();
    return count;
  };
  contender.prepare?.();
  for (const client of clients) client.on('connectionCheckedOut', tally);
  const roundTrips = Math.min(await countOnce(), await countOnce());
  for (const client of clients) client.off('connectionCheckedOut', tally);
  return roundTrips;
}

async function assertAgreement<Output>({ title, contenders, answer, isPlausible }: Comparison<Output>): Promise<void> {
  const answers: unknown[] = [];
  for (const { name, run, prepare } of contenders) {
    prepare?.();
    const output = await run();
    assert.ok(isPlausible(output), `${title}: ${name} gives an answer that cannot be right.`);
    answers.push(answer ? answer(output) : output);
    assert.deepEqual(answers.at(-1), answers[0], `${title}: ${name} disagrees with ${contenders[0].name}.`);
  }
}

export async function measure<Output>(
  comparison: Comparison<Output>,
  seconds: number,
  clients: mongo.MongoClient[],
): Promise<Result> {
  const { title, target, contenders } = comparison;
  await assertAgreement(comparison);
  for (const contender of contenders) await race([contender], (seconds * WARM_UP_SHARE) / 2, 1);
  const times = await race(contenders, seconds, MIN_ROUNDS);
  const [first = []] = times;
  const standings: Standing[] = [];
  for (const [index, contender] of contenders.entries()) {
    const own = times[index] ?? [];
    standings.push({
      name: contender.name,
      milliseconds: spreadOf(own)[1],
      roundTrips: await roundTripsOf(contender, clients),
      ratio: spreadOf(own.map((time, round) => (first[round] ?? NaN) / time)),
    });
  }
  return { title, target, rounds: first.length, standings: standings as Result['standings'] };
}
