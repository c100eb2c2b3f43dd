import { GCProfiler, getHeapStatistics } from 'node:v8';
import express from 'express';
import { attachOwnership, migrate } from '../../index';
import { fill, ownershipRow, postRow, userRow } from '../sample-rows';
import type { Lab } from '../lab';
import { type Contender, spreadOf } from '../measure';
import { tiedModels } from '../models';
import { formatCount, formatRatio } from '../report';

const SMALL = 1000;
const LARGE = 10_000;
const TARGET = 12;

/** All the megabytes that a call allocates on the heap, collected or not, which is more than it ever holds at once. */
async function allocatedBy({ run }: Contender<unknown>): Promise<number> {
  const samples: number[] = [];
  while (samples.length < 9) {
    const profiler = new GCProfiler();
    profiler.start();
    const before = getHeapStatistics().used_heap_size;
    await run();
    let bytes = getHeapStatistics().used_heap_size - before;
    for (const { beforeGC, afterGC } of profiler.stop().statistics) {
      bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    }
    samples.push(bytes / 1e6);
  }
  return spreadOf(samples)[1];
}

/** The posts are loaded beforehand, so that only the middleware and the sending are timed. Two share each owner. */
export async function subjects(lab: Lab): Promise<void> {
  const connection = await lab.connect();
  const { Post } = tiedModels(connection);
  await fill(connection, 'users', LARGE / 2, userRow);
  await fill(connection, 'posts', LARGE, postRow);
  await fill(connection, 'ties_ownerships', LARGE, (post) => ownershipRow(post >> 1, post));
  await migrate({ connection });
  const site = async (count: number): Promise<Contender<{ count: number; body: Buffer }>> => {
    const posts = await Post.find().limit(count).lean();
    const app = express().get('/', attachOwnership(), (_req, res) => res.json(posts));
    const { name, run } = await lab.serve(`${formatCount(count)} subjects`, app);
    return { name, run: async () => ({ count, body: await run() }) };
  };
  const [large, small] = [await site(LARGE), await site(SMALL)];
  await lab.compare({
    title: 'Ten times the subjects in a response',
    target: TARGET,
    contenders: [large, small],
    answer: ({ body }) => (JSON.parse(String(body)) as unknown[]).slice(0, SMALL),
    isPlausible: ({ count, body }) => String(body).match(/"name":"User \d+"/g)?.length === count,
  });
  const [more, less] = [await allocatedBy(large), await allocatedBy(small)];
  const outcome = `target ${String(TARGET)}: ${more / less <= TARGET ? 'met' : 'MISSED'}`;
  console.log(
    `  Allocated: ${more.toFixed(1)} MB and ${less.toFixed(1)} MB, ${formatRatio(more / less)} times (${outcome})`,
  );
}
