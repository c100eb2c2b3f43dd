// An actor's reads. Each gets the filter that `accessibleBy` would add, and its rows are masked.

import type { mongo } from 'mongoose';
import { inScope, type Scope } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import { findPage, type FindRows, isPage, joinLongLists, type VerdictAmong } from '../core/narrowing/candidates';
import type { Command, CommandOptions } from '../core/narrowing/commands';
import { narrowed } from '../core/narrowing/fitting';
import { matchAll, type Verdict } from '../core/narrowing/verdicts';
import type { Dictionary, Filter } from '../core/values';
import { LazyCursor } from './lazy-cursor';
import { Masking } from './masking';
import { hasDeferredHelper, type Origin, Reach } from './reach';

/** One run of a query under an actor. */
export interface Run extends Origin {
  model: AnyModel;
  scope: Scope;
  /** Hears of each command that the query sends. */
  onCommand: () => void;
  onMasked?: (row: Dictionary) => void;
}

/** What Mongoose sends a query through. Until its connection is open, `find` gives a promise. */
export type Sender = Pick<mongo.Collection, 'findOne' | 'countDocuments' | 'estimatedDocumentCount' | 'distinct'> & {
  find: (
    filter: Filter,
    options: CommandOptions,
  ) => mongo.FindCursor<Dictionary> | Promise<mongo.FindCursor<Dictionary>>;
};

function reachesOf(run: Run, command: Command): Reach[] {
  return run.scope.actors.map((actor) => new Reach(actor, command, run));
}

/** @param alsoRead Paths that it reads besides those of its filter and options. */
async function verdictOfRead(reaches: readonly Reach[], alsoRead: readonly string[] = []): Promise<Verdict> {
  const verdicts: Verdict[] = [];
  for (const reach of reaches)
    verdicts.push(await reach.ableToRead([...reach.pathsRead(), ...alsoRead]), await reach.readable());
  return matchAll(verdicts);
}

async function judgeRead(
  run: Run,
  given: Command,
  alsoRead?: readonly string[],
): Promise<Command & { masking: Masking }> {
  run.onCommand();
  const reaches = reachesOf(run, given);
  const verdict = await verdictOfRead(reaches, alsoRead);
  const masking = new Masking(reaches, given, run.onMasked);
  return { ...narrowed(given, verdict), options: masking.options, masking };
}

/** A sorted page, which may be found among candidates if the actor's verdict is long. */
async function judgedPage(run: Run, find: Sender['find'], given: Command): Promise<Dictionary[]> {
  run.onCommand();
  const reaches = reachesOf(run, given);
  const masking = new Masking(reaches, given, run.onMasked);
  const findRows: FindRows = async (...args) => (await find(...args)).toArray();
  const verdictAmong: VerdictAmong = (candidates) =>
    verdictOfRead(candidates ? reachesOf({ ...run, candidates }, given) : reaches);
  const lists = reaches.flatMap((reach) => reach.longLists());
  const longList = lists.length > 0 ? joinLongLists(lists) : undefined;
  const rows = await findPage({ ...given, options: masking.options }, findRows, verdictAmong, longList);
  await masking.apply(rows);
  return rows;
}

export function judgedFind(run: Run, find: Sender['find'], own: Filter, given: CommandOptions): LazyCursor {
  const command = { model: run.model, operation: 'find', filter: own, options: given };
  return new LazyCursor(async () => {
    const { filter, options, masking } = await inScope(run.scope, () => judgeRead(run, command));
    return { cursor: await find(filter, options), finish: (rows) => inScope(run.scope, () => masking.apply(rows)) };
  });
}

/** The reading methods of a collection, judged. */
export function judgedReads(run: Run, inner: Sender): Dictionary {
  const judge = (
    operation: string,
    filter: Filter,
    options: CommandOptions,
    alsoRead?: string[],
  ): ReturnType<typeof judgeRead> => judgeRead(run, { model: run.model, operation, filter, options }, alsoRead);
  return {
    find(filter: Filter, options: CommandOptions) {
      const [command, find] = [{ model: run.model, operation: 'find', filter, options }, inner.find.bind(inner)];
      if (!isPage(command) || hasDeferredHelper(run)) return judgedFind(run, find, filter, options);
      return { toArray: () => inScope(run.scope, () => judgedPage(run, find, command)) };
    },
    async findOne(own: Filter, given: CommandOptions) {
      const { filter, options, masking } = await judge('findOne', own, given);
      const row = await inner.findOne(filter, options);
      await masking.apply(row ? [row] : []);
      return row;
    },
    async countDocuments(own: Filter, options: CommandOptions) {
      return inner.countDocuments((await judge('countDocuments', own, options)).filter, options);
    },
    // An estimate cannot be filtered, so unless she may view everything, she gets a real count.
    async estimatedDocumentCount(options: CommandOptions) {
      const { filter } = await judge('countDocuments', {}, options);
      return Object.keys(filter).length === 0
        ? inner.estimatedDocumentCount(options)
        : inner.countDocuments(filter, options);
    },
    async distinct(path: string, own: Filter, options: mongo.DistinctOptions & CommandOptions) {
      return inner.distinct(path, (await judge('distinct', own, options, [path])).filter, options);
    },
  };
}
