// A helper usually looks up its verdict in a query's first hook. For a page whose verdict would be long, that is put
// off until Mongoose hands the command to the driver, since only there are its filter and its order final. Until then
// the helper's clause is one that the server refuses, so a copy of the filter fails and does not seem to find nothing.

import type { mongo } from 'mongoose';
import type { AnyQuery } from '../mongoose/any-types';
import { wrapCommands } from '../mongoose/internals/interception';
import { type Dictionary, type Filter, toList } from '../values';
import { findPage, type FindRows, type LongList, type VerdictAmong } from './candidates';
import type { CommandOptions } from './commands';

type Find = (
  filter: Filter,
  options: CommandOptions,
) => mongo.FindCursor<Dictionary> | Promise<mongo.FindCursor<Dictionary>>;

/** The server names this operator as it refuses it. */
export const DEFERRED: Filter = {
  _id: { $in: [] },
  $expr: { $use_accessFilter_and_do_not_copy_a_narrowed_filter: true },
};

/**
 * Has a running `find` replace some clauses of its `$and` with a verdict, as it is sent. They are known as the very
 * objects, so a copy of one stays as it is.
 */
export function resolveWhenSent(
  query: AnyQuery,
  deferred: readonly unknown[],
  verdictAmong: VerdictAmong,
  longList: LongList,
): void {
  wrapCommands(query, (inner) => ({
    find(filter: Filter, options: CommandOptions) {
      const send = (inner.find as Find).bind(inner);
      const { $and: clauses = [], ...own } = filter;
      const $and = toList(clauses).filter((clause) => !deferred.includes(clause));
      // A later clone of the query inherits this collection, and has verdicts of its own.
      if ($and.length === toList(clauses).length) return send(filter, options);
      const command = {
        model: query.model,
        operation: 'find',
        filter: $and.length > 0 ? { ...own, $and } : own,
        options,
      };
      const find: FindRows = async (...args) => (await send(...args)).toArray();
      return { toArray: () => findPage(command, find, verdictAmong, longList) };
    },
  }));
}
