// The state of a query that is being built or run.

import type { PopulateOptions } from 'mongoose';
import type { Dictionary } from '../../values';
import type { AnyModel, AnyQuery } from '../any-types';
import { unsupported } from './unsupported';

/** The name of a running query's operation, such as `updateOne`. */
export function operationOf(query: AnyQuery): string {
  const { op } = query as { op?: unknown };
  if (typeof op !== 'string') throw unsupported('a query no longer has "op"');
  return op;
}

/** What `populate()` has asked of a query. */
export function populateOptionsOf(query: AnyQuery): PopulateOptions[] {
  return Object.values((query.mongooseOptions() as { populate?: Dictionary }).populate ?? {}) as PopulateOptions[];
}

export function cancelPopulate(query: AnyQuery): void {
  delete query.mongooseOptions().populate;
}

/** Undoes a `select('-_id')`, which Mongoose keeps under either of two keys. */
export function keepIdSelected(query: AnyQuery): void {
  const projection = query.projection() as Dictionary;
  delete projection['-_id'];
  if (!projection._id) delete projection._id;
}

/**
 * What the library has noted on a query. It lies among Mongoose's options, which `clone()` and `merge()` carry along.
 */
export function notesOn(query: AnyQuery): Dictionary | undefined {
  return (query.mongooseOptions() as { ties?: Dictionary }).ties;
}

export function addNote(query: AnyQuery, key: string, note: unknown): void {
  // A copy, since in Mongoose 8 a clone shares these options with its original.
  const options = { ...query.mongooseOptions(), ties: { ...notesOn(query), [key]: note } };
  query.mongooseOptions(options);
}

/** The prototype of one model's queries. */
export function queryPrototypeOf(model: AnyModel): object {
  return (model as unknown as { Query: { prototype: object } }).Query.prototype;
}

/** Shows a query's result to `look` before any of its own transforms, if it has any. */
export function addFirstTransform(query: AnyQuery, look: (result: unknown) => void): void {
  const { _transforms: transforms } = query as unknown as { _transforms: ((result: unknown) => unknown)[] };
  if (transforms.length === 0) return;
  transforms.unshift((result) => {
    look(result);
    return result;
  });
}

/** Sanitises and casts a query's filter in place, as running it would. Tells whether that has worked. */
export function castConditions(query: AnyQuery): boolean {
  const { _castConditions: cast } = query as unknown as { _castConditions?: () => void };
  if (!cast) throw unsupported('a query no longer has "_castConditions"');
  cast.call(query);
  return !query.error();
}
