import type { AnyModel } from '../mongoose/any-types';
import type { Dictionary, Filter } from '../values';
import type { Context } from './context';
import { driverCollectionOf, readOptions } from './driver';
import { reading } from './retries';

/** The `_id` and some paths of the application's documents that match a cast filter. No hook sees this read. */
export async function findPaths(
  context: Context,
  model: AnyModel,
  filter: Filter,
  paths: readonly string[],
  limit?: number,
): Promise<Dictionary[]> {
  const collection = await driverCollectionOf(model);
  const projection = Object.fromEntries(['_id', ...paths].map((path) => [path, 1]));
  return reading(context, () => collection.find(filter, { ...readOptions(context), projection, limit }).toArray());
}
