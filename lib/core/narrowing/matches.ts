// Reads which records a command would reach, before it is sent.

import type { Context } from '../db/context';
import { driverCollectionOf, readOptions } from '../db/driver';
import { reading } from '../db/retries';
import type { Dictionary, Filter } from '../values';
import type { Command } from './commands';
import { withClause } from './filters';
import { writesOneDocument } from './written-paths';

/** Up to `limit` of the rows that a command matches, in its order. With no `fields`, the whole of each. */
export async function rowsMatching(
  context: Context,
  { model, filter, options: { collation, let: variables, sort, hint } }: Command,
  limit: number,
  fields?: readonly string[],
): Promise<Dictionary[]> {
  const collection = await driverCollectionOf(model);
  const projection = fields && Object.fromEntries(['_id', ...fields].map((field) => [field, 1]));
  const options = { ...readOptions(context), collation, let: variables, sort, hint, projection, limit };
  return reading(context, () => collection.find(filter, options).toArray());
}

/** The first record that a command matches, if any, with some of its fields. */
export async function firstMatch(
  context: Context,
  command: Command,
  fields: readonly string[] = [],
): Promise<Dictionary | undefined> {
  return (await rowsMatching(context, command, 1, fields))[0];
}

/** Whether a command would write a record that does not match a filter. */
export async function writesOutside(context: Context, command: Command, allowed: Filter): Promise<boolean> {
  const outside = await firstMatch(context, { ...command, filter: withClause(command.filter, { $nor: [allowed] }) });
  if (!outside || !writesOneDocument(command)) return outside !== undefined;
  // It writes only its first match.
  const first = await firstMatch(context, command);
  if (!first) return false;
  return !(await firstMatch(context, { ...command, filter: { $and: [{ _id: first._id }, allowed] } }));
}
