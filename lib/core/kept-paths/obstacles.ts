// The library writes a counter or the mirror by updating one document by its `_id`. MongoDB refuses that in a time
// series, and in most cases for a path of the shard key. Such a model is warned of at start-up.

import type { Connection, mongo } from 'mongoose';
import { FROM_PRIMARY } from '../db/driver';
import type { AnyModel } from '../mongoose/any-types';
import { baseModelOf } from '../mongoose/models';
import { describeValue } from '../values';
import { warnOnce } from '../warnings';
import { isKeptPath } from './kept-paths';

/** How a collection is stored, as its schema or the server has it. */
interface Layout {
  isTimeSeries: boolean;
  shardKey: object | null | undefined;
}

function hasKeptPaths({ schema }: AnyModel): boolean {
  return Object.keys(schema.paths).some((path) => isKeptPath(schema, path));
}

function warnOfLayout(model: AnyModel, base: AnyModel, { isTimeSeries, shardKey }: Layout): void {
  const path = Object.keys(shardKey ?? {}).find((key) => isKeptPath(model.schema, key));
  if (isTimeSeries) {
    warnOnce(
      base.schema,
      `${base.modelName} is a time series, in which MongoDB updates no single document. So neither counters nor the ` +
        'mirror of the owner can be written. Leave the options `counters` and `mirror` off.',
    );
  } else if (path !== undefined) {
    warnOnce(
      base.schema,
      `${base.modelName} is sharded by ${describeValue(path)}, which the library has to change, and MongoDB refuses ` +
        'most changes of a shard key. Shard it by a path of your own.',
    );
  }
}

/** Goes by what the schema says, as a model is compiled. */
export function warnOfDeclaredObstacles(model: AnyModel, base: AnyModel): void {
  const { schema } = model;
  if (hasKeptPaths(model))
    warnOfLayout(model, base, { isTimeSeries: Boolean(schema.get('timeseries')), shardKey: schema.get('shardKey') });
}

/** Goes by what the server says. This is only advice, so what the user may not read, or fails to, is left out. */
export async function warnOfStoredObstacles(
  connection: Connection,
  database: mongo.Db,
  isSharded: boolean,
): Promise<void> {
  const models = Object.values(connection.models).filter(hasKeptPaths);
  if (models.length === 0) return;
  const namespaceOf = ({ collection }: AnyModel): string => `${database.databaseName}.${collection.name}`;
  // With these two options, it needs no right to list collections.
  const series = await database
    .listCollections({ type: 'timeseries' }, { ...FROM_PRIMARY, nameOnly: true, authorizedCollections: true })
    .toArray()
    .catch(() => []);
  const sharded = isSharded
    ? await connection
        .getClient()
        .db('config')
        .collection<{ _id: string; key: object }>('collections')
        .find({ _id: { $in: models.map(namespaceOf) } }, FROM_PRIMARY)
        .toArray()
        .catch(() => [])
    : [];
  for (const model of models) {
    warnOfLayout(model, baseModelOf(model), {
      isTimeSeries: series.some(({ name }) => name === model.collection.name),
      shardKey: sharded.find(({ _id }) => _id === namespaceOf(model))?.key,
    });
  }
}
