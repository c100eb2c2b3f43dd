import type { mongo } from 'mongoose';
import type { Context } from '../db/context';
import type { AnyModel, AnyQuery } from '../mongoose/any-types';
import { operationOf } from '../mongoose/internals/queries';
import type { Dictionary, Filter } from '../values';

export type CommandOptions = mongo.FindOptions &
  mongo.UpdateOptions &
  Pick<mongo.FindOneAndUpdateOptions, 'returnDocument' | 'includeResultMetadata'>;

/** What a query, or one operation of a `bulkWrite`, asks of the database. */
export interface Command {
  model: AnyModel;
  /** The driver's name for it, such as `updateOne`. */
  operation: string;
  filter: Filter;
  /** An update, a pipeline or a replacement. */
  update?: unknown;
  options: CommandOptions;
}

/** The command that a query would send if it ran now, before Mongoose has cast it. */
export function commandOf(query: AnyQuery): Command {
  return {
    model: query.model,
    operation: operationOf(query),
    filter: query.getFilter(),
    update: query.getUpdate(),
    options: { ...query.getOptions(), projection: query.projection() as Dictionary } as CommandOptions,
  };
}

/** The connection and the session that a command is sent in. */
export function contextOfCommand({
  model,
  options,
}: {
  model: AnyModel;
  options: Pick<CommandOptions, 'session'>;
}): Context {
  return { connection: model.db, session: options.session ?? undefined };
}
