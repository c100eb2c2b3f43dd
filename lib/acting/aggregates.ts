// How an aggregation comes to be judged, on any model: a `$lookup` can reach a policy from one that has none. A copy
// of it is run, so that the application's own can run again, and for someone else.

import { randomUUID } from 'node:crypto';
import { cannotJudge, currentScope, inScope, isWatched, type Scope, scopeToRunIn } from '../core/actor';
import type { AnyModel } from '../core/mongoose/any-types';
import { type AnyAggregate, type Around, copyOfAggregate } from '../core/mongoose/internals/stepping-in';
import type { CommandOptions } from '../core/narrowing/commands';
import { containsKey } from '../core/narrowing/filters';
import { shared } from '../core/shared-state';
import { isList } from '../core/values';
import { coverageOf } from './coverage';
import { LazyCursor } from './lazy-cursor';
import { PipelineJudge } from './pipelines';
import { answeredByCache, keepActorsOf } from './queries';
import { JOINING } from './stages';

const builders = shared('scopes of aggregations', () => new WeakMap<AnyAggregate, Scope>());
const copies = shared('aggregations run by actors', () => new WeakSet<AnyAggregate>());

/** Wraps the methods that build an aggregation. It is lazy, so it remembers under which actor that was. */
export const buildAsActor: Around<AnyAggregate> = (aggregate, args, build) => {
  const scope = currentScope();
  if (scope?.isJudged && args.length > 0 && !builders.has(aggregate)) builders.set(aggregate, scope);
  return build();
};

/** A copy that sends its pipeline, as its hooks have left it, through a {@link PipelineJudge}. */
function judgedCopyOf(aggregate: AnyAggregate, onCommand: () => void): AnyAggregate {
  const scope = currentScope();
  const model = aggregate.model() as AnyModel | undefined;
  if (!model) throw cannotJudge('An aggregation on a connection');
  const { collection } = model;
  // A cache makes its key of the stages. It must not give one actor's answer to another.
  const unique = { $match: { $comment: randomUUID() } };
  const judged = (pipeline: unknown[], options: CommandOptions): LazyCursor =>
    new LazyCursor(async () => {
      onCommand();
      const own = pipeline.filter((stage) => stage !== unique);
      const stages = await inScope(scope, () => new PipelineJudge(model, options).judged(own));
      // Until the connection is open, Mongoose gives a promise here.
      return { cursor: await Promise.resolve(collection.aggregate(stages, options)) };
    });
  const stages = aggregate.pipeline();
  const copy = copyOfAggregate(
    aggregate,
    stages.length > 0 ? [...stages, unique] : [],
    Object.create(collection, { aggregate: { value: judged } }) as object,
  );
  copies.add(copy);
  return copy;
}

function mayReadPolicy(aggregate: AnyAggregate): boolean {
  return coverageOf(aggregate.model()).length > 0 || containsKey(aggregate.pipeline(), (key) => JOINING.includes(key));
}

/** Wraps an aggregation's `exec`, which `await` calls too, and its `explain`. */
export const aggregateAsActor: Around<AnyAggregate> = (aggregate, _args, exec) => {
  const scope = scopeToRunIn(builders.get(aggregate));
  if (!isWatched(scope) || copies.has(aggregate)) return exec();
  return inScope(scope, async () => {
    let hasSentCommand = false as boolean;
    const result = await exec(judgedCopyOf(aggregate, () => (hasSentCommand = true)));
    if (!hasSentCommand && isList(result) && result.length > 0 && mayReadPolicy(aggregate))
      throw answeredByCache(aggregate.model());
    return result;
  });
};

/** Wraps an aggregation's `cursor`, which `for await` calls too. */
export const aggregateCursorAsActor: Around<AnyAggregate> = (aggregate, _args, open) => {
  const scope = scopeToRunIn(builders.get(aggregate));
  if (!isWatched(scope) || copies.has(aggregate)) return open();
  const cursor = inScope(scope, () => open(judgedCopyOf(aggregate, () => undefined))) as object;
  keepActorsOf(cursor, scope);
  return cursor;
};
