import assert from 'node:assert/strict';
import type { mongo } from 'mongoose';
import { type Traffic, trafficOf } from './traffic';

/** One way to do the work. */
export interface Contender<Output> {
  name: string;
  run: () => Output | PromiseLike<Output>;
  /** Runs before each turn, off the clock. */
  prepare?: () => void;
  /** The call whose commands and waits are counted, if `run` makes another one each time. */
  typical?: () => unknown;
}

export interface Comparison<Output> {
  title: string;
  /** The most that the first contender may take, as a multiple of the second's time. */
  target?: number;
  /** The most waits that the first contender may have. */
  mostWaits?: number;
  contenders: [Contender<Output>, Contender<Output>, ...Contender<Output>[]];
  /** The part of an output on which all must agree. All of it by default. */
  answer?: (output: Output) => unknown;
  /** Guards against agreeing on nothing, such as an empty page. */
  isPlausible: (output: Output) => boolean;
}

/** The lower quartile, the median and the upper quartile. */
export type Spread = [number, number, number];

export interface Timing extends Traffic {
  name: string;
  milliseconds: number;
  /** The first contender's time over this one's, round by round. */
  ratio: Spread;
}

export interface Result {
  title: string;
  target?: number;
  mostWaits?: number;
  rounds: number;
  timings: [Timing, Timing, ...Timing[]];
}

/** Short turns let all contenders see the same machine, and long rounds give each its share of garbage collection. */
const TURN_MS = 15;
const ROUND_MS = 500;
/**
 * Each contender first runs alone for this share of the time, so that Node has optimised it as in a server that is up.
 */
const WARM_UP_SHARE = 0.25;
const MIN_ROUNDS = 3;

export function spreadOf(values: readonly number[]): Spread {
  const sorted = values.toSorted((one, other) => one - other);
  const at = (share: number): number => sorted[Math.round((sorted.length - 1) * share)] ?? NaN;
  return [at(0.25), at(0.5), at(0.75)];
}

interface Lane<Output> {
  contender: Contender<Output>;
  calls: number;
  elapsed: number;
}

async function takeTurn<Output>(lane: Lane<Output>): Promise<void> {
  lane.contender.prepare?.();
  const start = performance.now();
  do {
    await lane.contender.run();
    lane.calls++;
  } while (performance.now() - start < TURN_MS);
  lane.elapsed += performance.now() - start;
}

function shuffled<Item>(items: readonly Item[]): Item[] {
  const lots = items.map((item) => ({ item, lot: Math.random() }));
  return lots.sort((one, other) => one.lot - other.lot).map(({ item }) => item);
}

/** Each contender's mean time for a call. The order of turns is drawn, so that none always follows another. */
async function runRound<Output>(contenders: Contender<Output>[], milliseconds = ROUND_MS): Promise<number[]> {
  const lanes = contenders.map((contender) => ({ contender, calls: 0, elapsed: 0 }));
  const end = performance.now() + milliseconds;
  do {
    for (const lane of shuffled(lanes)) await takeTurn(lane);
  } while (performance.now() < end);
  return lanes.map(({ calls, elapsed }) => elapsed / calls);
}

/** The lesser of two calls leaves out a refresh of the registry. */
async function leastTrafficOf<Output>(contender: Contender<Output>, clients: mongo.MongoClient[]): Promise<Traffic> {
  const { prepare, run, typical = run } = contender;
  prepare?.();
  const [one, other] = [await trafficOf(typical, clients), await trafficOf(typical, clients)];
  return { commands: Math.min(one.commands, other.commands), waits: Math.min(one.waits, other.waits) };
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
  const { title, target, mostWaits, contenders } = comparison;
  await assertAgreement(comparison);
  for (const contender of contenders) await runRound([contender], seconds * 1000 * WARM_UP_SHARE);
  const rounds: number[][] = [];
  const end = performance.now() + seconds * 1000;
  while (rounds.length < MIN_ROUNDS || performance.now() < end) rounds.push(await runRound(contenders));
  const timesOf = (index: number): number[] => rounds.map((times) => times[index] ?? NaN);
  const first = timesOf(0);
  const timings: Timing[] = [];
  for (const [index, contender] of contenders.entries()) {
    const own = timesOf(index);
    timings.push({
      name: contender.name,
      milliseconds: spreadOf(own)[1],
      ...(await leastTrafficOf(contender, clients)),
      ratio: spreadOf(own.map((time, round) => (first[round] ?? NaN) / time)),
    });
  }
  return { title, target, mostWaits, rounds: rounds.length, timings: timings as Result['timings'] };
}
