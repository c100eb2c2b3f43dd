import assert from 'node:assert/strict';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { migrate, Owner, ref } from '../../index';
import { fill, likeRow, ownershipRow, postId, postRow, userId } from '../sample-rows';
import type { Lab } from '../lab';
import { tiedModels } from '../models';
import { formatCount } from '../report';

/** The heap is fullest just before a collection. A job that outgrew the limit would end the process. */
async function watch(title: string, expected: number, job: () => Promise<number>): Promise<void> {
  const profiler = new GCProfiler();
  profiler.start();
  const start = performance.now();
  assert.equal(await job(), expected, title);
  const seconds = (performance.now() - start) / 1000;
  const peak = profiler
    .stop()
    .statistics.reduce(
      (most, { beforeGC }) => Math.max(most, beforeGC.heapStatistics.usedHeapSize),
      getHeapStatistics().used_heap_size,
    );
  console.log(`  ${title.padEnd(52)}${seconds.toFixed(1).padStart(7)} s, heap at most ${(peak / 1e6).toFixed(0)} MB`);
}

/** One user owns every post, one post has every flag, and one counter in ten is wrong. */
export async function memory(lab: Lab): Promise<void> {
  const { rows } = lab.settings;
  const connection = await lab.connect();
  const { User, Post } = tiedModels(connection, { counters: true });
  const zeros = { like: 0, follow: 0, favorite: 0, upvote: 0, downvote: 0 };
  await fill(connection, 'posts', rows, (post) => ({
    ...postRow(post),
    flag_counts: { ...zeros, like: post % 10 === 0 ? 1 : 0 },
    flag_score: 0,
  }));
  await fill(connection, 'ties_ownerships', rows, (post) => ownershipRow(0, post));
  await fill(connection, 'ties_flags', rows, (user) => likeRow(user, 0, user));
  await migrate({ connection });
  const owner = User.hydrate({ _id: userId(0) });
  const count = formatCount(rows);

  console.log(`\nUnder ${process.execArgv.join(' ')}`);
  await watch(`Streaming a Listing of ${count} documents`, rows, async () => {
    let seen = 0;
    for await (const post of owner.ownables(Post)) if (post.title) seen++;
    return seen;
  });
  await watch(`recountFlags() over ${count} posts and flags`, rows / 10, () => Post.recountFlags());
  await watch(`Deleting a target with ${count} flags`, 0, async () => {
    await Post.deleteOne({ _id: postId(0) });
    return connection.collection('ties_flags').countDocuments();
  });
  await watch(`transferAll() of the other ${formatCount(rows - 1)} posts`, rows - 1, () =>
    Owner.transferAll(owner, ref(User, userId(1))),
  );
}
