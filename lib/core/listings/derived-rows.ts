import type { mongo } from 'mongoose';
import { FROM_PRIMARY, snapshotOptions } from '../db/driver';
import type { AnyQuery } from '../mongoose/any-types';
import { readThrough } from '../mongoose/internals/interception';
import type { Dictionary, Filter } from '../values';

type ReadOptions = mongo.FindOptions & { projection?: Dictionary };

/** Turns a `find`'s filter and options into the stages of an aggregation. */
function stagesOf(filter: Filter, { sort, skip, limit, projection = {} }: ReadOptions): Dictionary[] {
  return [
    { $match: filter },
    ...(sort ? [{ $sort: sort }] : []),
    ...(skip ? [{ $skip: skip }] : []),
    ...(limit ? [{ $limit: Math.abs(limit) }] : []),
    ...(Object.keys(projection).length > 0 ? [{ $project: projection }] : []),
  ];
}

/** Has a query read the rows that a pipeline gives, in place of those that are stored. */
export function readFromPipeline(query: AnyQuery, collection: mongo.Collection, pipeline: Dictionary[]): void {
  const run = (
    stages: Dictionary[],
    { session, collation, maxTimeMS }: ReadOptions,
  ): mongo.AggregationCursor<Dictionary> =>
    collection.aggregate([...pipeline, ...stages], {
      session,
      collation,
      maxTimeMS,
      ...FROM_PRIMARY,
      ...snapshotOptions({ session }),
    });

  readThrough(query, {
    name: collection.collectionName,
    find: (filter: Filter, options: ReadOptions) => run(stagesOf(filter, options), options),
    async findOne(filter: Filter, options: ReadOptions) {
      return (await run(stagesOf(filter, { ...options, limit: 1 }), options).toArray())[0] ?? null;
    },
    async countDocuments(filter: Filter, { skip, limit, ...options }: ReadOptions) {
      return (await run([...stagesOf(filter, { skip, limit }), { $count: 'count' }], options).toArray())[0]?.count ?? 0;
    },
    async distinct(path: string, filter: Filter, options: ReadOptions) {
      const values = { $unwind: { path: `$${path}`, preserveNullAndEmptyArrays: true } };
      const stages = [
        { $match: filter },
        values,
        { $match: { [path]: { $exists: true } } },
        { $group: { _id: `$${path}` } },
      ];
      return (await run(stages, options).toArray()).map(({ _id }) => _id);
    },
  });
}
