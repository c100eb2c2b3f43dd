// The other end of a `Child`. Imported first, so that the legacy stack is in place before Mongoose loads.
import '../support/stack';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapSpaceStatistics } from 'node:v8';

// A parent that was itself killed leaves no process behind, even one that was still loading.
if (!process.connected) process.exit();
process.once('disconnect', () => process.exit());

/** Answers the parent's questions. A rejection, here or anywhere, ends the process and so fails the test. */
export function serve<Question, Answer>(start: () => Promise<(question: Question) => Promise<Answer>>): void {
  const started = start();
  process.on('message', async ([number, question]: [number, Question]) => {
    process.send!([number, await (await started)(question)]);
  });
}

/** Collects all garbage, and gives the bytes that stay in use, apart from compiled code. */
export async function settledMemory(): Promise<number> {
  // A WeakRef keeps its target until the turn ends, and what one collection finalises, the next one frees.
  for (let pass = 0; pass < 2; pass++) {
    await nextTurn();
    globalThis.gc!();
  }
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !space_name.startsWith('code'));
  return spaces.reduce((sum, space) => sum + space.space_used_size, process.memoryUsage().arrayBuffers);
}
