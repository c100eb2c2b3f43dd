import mongoose, { type Connection } from 'mongoose';
import { TiesError } from '../errors';
import { checkArgument } from '../validation/check-options';
import { aConnection } from '../validation/expectations';
import { describeValue, type Dictionary, type Filter } from '../values';
import type { AnyModel } from './any-types';
import { discriminatorValueOf } from './internals';

export function isModel(value: unknown): value is AnyModel {
  return typeof value === 'function' && value.prototype instanceof mongoose.Model;
}

export function assertModel(value: unknown, caller: string): asserts value is AnyModel {
  if (!isModel(value)) {
    throw new TiesError('INVALID_SETUP', `${caller} needs a Mongoose model, but got ${describeValue(value)}.`);
  }
}

/** The name under which a model's documents are recorded: discriminators share their base model's. */
export function storedTypeOf(model: AnyModel): string {
  return model.baseModelName ?? model.modelName;
}

export function findModel(connection: Connection, name: string): AnyModel | undefined {
  return Object.hasOwn(connection.models, name) ? connection.models[name] : undefined;
}

export function baseModelOf(model: AnyModel): AnyModel {
  return model.baseModelName === undefined ? model : (findModel(model.db, model.baseModelName) ?? model);
}

export function baseModelsOf(connection: Connection): AnyModel[] {
  return Object.values(connection.models).filter((model) => model.baseModelName === undefined);
}

export function childrenOf(model: AnyModel): AnyModel[] {
  return Object.values(model.discriminators ?? {});
}

export function discriminatorKeyOf(model: AnyModel): string {
  return model.schema.get('discriminatorKey') ?? '__t';
}

/** Matches a discriminator's own documents in the collection that it shares. */
export function discriminatorFilterOf(model: AnyModel): Filter {
  const value = discriminatorValueOf(model.schema);
  return value === undefined ? {} : { [discriminatorKeyOf(model)]: value };
}

/** The discriminator that a plain row belongs to, or else the model itself. */
export function modelOfRow(model: AnyModel, row: Dictionary): AnyModel {
  if (!model.discriminators) return model;
  const value = row[discriminatorKeyOf(model)];
  return childrenOf(model).find((child) => discriminatorValueOf(child.schema) === value) ?? model;
}

/** Accepts a model or its name. */
export function resolveModel(connection: Connection, model: unknown): AnyModel {
  const found = typeof model === 'string' ? findModel(connection, model) : model;
  if (!isModel(found)) {
    throw new TiesError(
      'INVALID_INPUT',
      `Expected a Mongoose model, or the name of one defined on this connection, but got ${describeValue(model)}.`,
    );
  }
  assertSameDatabase(connection, found.db);
  return found;
}

export function isSameDatabase(one: Connection, other: Connection): boolean {
  return (
    one === other ||
    (Boolean(one.name) && one.name === other.name && one.host === other.host && one.port === other.port)
  );
}

export function assertSameDatabase(one: Connection, other: Connection): void {
  if (isSameDatabase(one, other)) return;
  throw new TiesError(
    'INVALID_SUBJECT',
    `A tie cannot join two databases (${describeValue(one.name)} and ${describeValue(other.name)}). ` +
      'Use models of one connection.',
  );
}

/** The database of a facade's calls that have no subject. */
export function boundConnection(connection: unknown): Connection {
  checkArgument('using()', 'its argument', connection, aConnection);
  return connection as Connection;
}
