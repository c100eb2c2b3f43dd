import type { Connection } from 'mongoose';
import { Role } from 'mongoose-ties';
import { Child } from './processes';
import { type Call, type Entry, FEW, type Receipt, type World, worldOn } from './world';

export type Worker = Child<Call | 'ready', Receipt>;

const CALLS_AT_ONCE = 3;

/** Stores the documents and the role that these calls need. */
export async function prepareWorld(connection: Connection, calls: Call[]): Promise<World> {
  const world = worldOn(connection);
  await world.Post.insertMany(FEW.map((_id) => ({ _id })));
  await world.User.collection.insertMany([...FEW, ...calls.map(({ id }) => id)].map((_id) => ({ _id })));
  await Role.using(connection).define({ editor: {} });
  return world;
}

export async function startWorker(uri: string): Promise<Worker> {
  const worker: Worker = new Child('./worker.ts', [uri]);
  await worker.ask('ready');
  return worker;
}

export function startCrew(uri: string): Promise<Worker[]> {
  return Promise.all(Array.from({ length: 4 }, () => startWorker(uri)));
}

/**
 * Has the workers race through the calls, and gives each call with its receipt. A call that a killed worker had taken
 * is not made again.
 * @param fault Started when half of the calls are out, while the race goes on.
 */
export async function race(workers: Worker[], calls: Call[], fault?: () => Promise<void>): Promise<Entry[]> {
  const entries: Entry[] = calls.map((call) => ({ ...call }));
  let taken = 0;
  let reachHalf: () => void;
  const half = new Promise<void>((resolve) => (reachHalf = resolve));

  async function lane(worker: Worker): Promise<void> {
    while (taken < entries.length && !worker.killed) {
      const entry = entries[taken++]!;
      if (taken >= entries.length / 2) reachHalf();
      entry.receipt = await worker.ask(entry);
    }
  }
  const lanes = workers.flatMap((worker) => Array.from({ length: CALLS_AT_ONCE }, () => lane(worker)));
  await Promise.all([...lanes, half.then(fault)]);
  return entries;
}
