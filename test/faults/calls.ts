import fc from 'fast-check';
import { FEW, type Call } from './world';

const WEIGHTS: Record<Call['kind'], number> = {
  give: 4,
  claim: 1,
  transfer: 3,
  remove: 1,
  revoke: 1,
  giveMany: 1,
  transferAll: 1,
  flag: 4,
  unflag: 2,
  toggleFlag: 1,
  flagMany: 1,
  unflagMany: 1,
  favorite: 2,
  addRole: 1,
  addAndRemoveRole: 1,
};

/** The same mix on every run. How the calls interleave is up to the machine. */
export function mixedCalls(count: number): Call[] {
  const few = fc.constantFrom(...FEW);
  const kinds = Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array<Call['kind']>(weight).fill(kind as never));
  const call = fc.record({
    kind: fc.constantFrom(...kinds),
    user: few,
    other: few,
    post: few,
    type: fc.constantFrom('like', 'upvote', 'downvote'),
  });
  const calls = fc.sample(call, { seed: 1, numRuns: count, unbiased: true });
  return calls.map((fields, index) => ({ ...fields, id: FEW.length + index }));
}
