// Adds a verdict to a command in such a way that neither changes what the other means.

import type { AnyModel } from '../mongoose/any-types';
import { type Filter, isList, toList } from '../values';
import { hasCollation, ignoringCollation } from './collation';
import type { Command } from './commands';
import { castStrictly, containsKey, opaque, withClause } from './filters';
import { isPlaceholder } from './placeholders';
import { toFilter, type Verdict } from './verdicts';
import { usesPositionalOperator, writesOneDocument } from './written-paths';

/**
 * Rewrites a filter to ignore a collation. Each path then has its own `$and` clause, so Mongoose no longer sees which
 * discriminator it belongs to. Cast here to throw, rather than let `strictQuery` drop the condition.
 */
function withoutCollation(model: AnyModel, filter: Filter): Filter {
  const exact = ignoringCollation(filter);
  if (model.discriminators) castStrictly(model, exact);
  return exact;
}

/**
 * A `mongos` routes a write to one document by the `_id` or the shard key in its filter. It no longer finds that value
 * beside a second condition on the same path, or beside one that matches nothing.
 */
function couldMisroute(command: Command, filter: Filter): boolean {
  if (!writesOneDocument(command)) return false;
  const own = { ...command.filter, $and: toList(command.filter.$and ?? []).filter((clause) => !isPlaceholder(clause)) };
  const isShared = (path: string): boolean => !path.startsWith('$') && containsKey(own, (key) => key === path);
  return containsKey(filter, (key, value) => isShared(key) || (key === '$in' && isList(value) && value.length === 0));
}

/**
 * Makes a verdict a filter that the query's collation does not change, and that does not change what the query does.
 */
export function fittedTo(command: Command, verdict: Verdict): Filter {
  const filter = verdict === true ? { _id: { $exists: true } } : toFilter(verdict);
  const exact = hasCollation(command) ? withoutCollation(command.model, filter) : filter;
  return usesPositionalOperator(command) || couldMisroute(command, filter) ? opaque(exact) : exact;
}

/** Adds a verdict to a command's filter. */
export function narrowed(command: Command, verdict: Verdict): Command {
  return verdict === true ? command : { ...command, filter: withClause(command.filter, fittedTo(command, verdict)) };
}
