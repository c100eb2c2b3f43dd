// Runs a property over random worlds. `RUNS=100` gives each test that many worlds, and `SEED=7` other ones. With
// `SHRINK=1`, a world that fails is made as small as it can be, which takes minutes.
import { expect } from 'chai';
import fc from 'fast-check';
import type { Connection } from 'mongoose';
import { Role } from 'mongoose-ties';
import { sizes } from '../../../lib/core/sizes';
import { defer, openConnection } from '../../support';
import { type Hook, StoredWorld } from './store';
import { ROLES, type World, worlds as usualWorlds } from './worlds';

const SEED = Number(process.env.SEED ?? 24);
const RUNS = Number(process.env.RUNS ?? 7);

const SIZES: Record<string, Partial<typeof sizes>> = {
  usual: {},
  small: {
    batch: 2,
    idsPerQuery: 2,
    mostNamed: 2,
    fewGrants: 2,
    mostAhead: 4,
    candidatesMs: 50,
    textsPerPattern: 1,
  } satisfies typeof sizes,
};

interface Property<Input> {
  /** Gives the property worlds of its own. */
  seed: number;
  /** In place of the usual ones. */
  worlds?: fc.Arbitrary<World>;
  /** What is drawn beside each world, such as who asks. */
  inputs: fc.Arbitrary<Input>;
  /** Each has to be noted at least once, or the property would hold for want of cases. */
  outcomes: string[];
  hookFor?: (input: Input) => Hook | undefined;
  test: (stored: StoredWorld, input: Input, note: (outcome: string) => void) => Promise<void>;
}

/** fast-check would otherwise begin with small values, and there are too few runs to spend any on those. */
export const settingsFor = (seed: number) => ({ seed: SEED * 1000 + seed, numRuns: RUNS, unbiased: true });

/** Declares a property twice: with the library's sizes of batches as they are, and with each shrunk to a few. */
export function inEveryWorld<Input>(
  title: string,
  { seed, worlds = usualWorlds, inputs, outcomes, hookFor, test }: Property<Input>,
): void {
  describe(title, function () {
    this.timeout(process.env.SHRINK ? 0 : RUNS * 40_000);
    let connection: Connection;

    before(async () => {
      connection = await openConnection({ monitorCommands: false, maxPoolSize: 4 });
      await Role.using(connection).define(ROLES);
    });

    for (const [index, [name, changed]] of Object.entries(SIZES).entries()) {
      it(`with ${name} batches`, async () => {
        const before = { ...sizes };
        defer(() => Object.assign(sizes, before));
        Object.assign(sizes, changed);
        const seen = new Set<string>();
        const property = fc.asyncProperty(worlds, inputs, async (world, input) => {
          const stored = new StoredWorld(connection, world);
          await stored.store(hookFor?.(input));
          await test(stored, input, (outcome) => void seen.add(outcome));
        });
        await fc.assert(property, { ...settingsFor(seed * 2 + index), endOnFailure: !process.env.SHRINK });
        expect(
          outcomes.filter((outcome) => !seen.has(outcome)),
          'outcomes that never came up',
        ).to.eql([]);
      });
    }
  });
}

/** A list of exactly so many values. */
export const times = <Value>(length: number, values: fc.Arbitrary<Value>) =>
  fc.array(values, { minLength: length, maxLength: length });

/** The error of a call that is refused, and `undefined` if it succeeds. Any other error is passed on. */
export async function refusalOf(call: PromiseLike<unknown>, user: string | null): Promise<any> {
  try {
    await call;
  } catch (error: any) {
    if (error.code !== (user ? 'FORBIDDEN' : 'UNAUTHENTICATED')) throw error;
    return error;
  }
}

/** As `Promise.all`, but it fails only when all have ended, so that no query runs on into the next world. */
export async function allEnded(calls: Promise<void>[]): Promise<void> {
  await Promise.allSettled(calls);
  await Promise.all(calls);
}

/** As JSON, without the hidden paths. An address that has nothing left is as good as none. */
export function shown(record: object, hidden: string[] = []): object {
  const copy = JSON.parse(JSON.stringify(record));
  copy.address ??= {};
  for (const path of hidden) delete (path.startsWith('address.') ? copy.address : copy)[path.split('.').at(-1)!];
  return copy;
}
