// Field rules for `updateOne(…).accessibleBy(user, action)` and its kin. They are applied where the query hands over
// its command, since only there is the update final: cast, and changed by every hook and setter.

import type { mongo } from 'mongoose';
import { driverCollectionOf, readOptions } from '../../core/db/driver';
import { reading } from '../../core/db/retries';
import { type AnyModel, UPDATE_OPERATIONS, type UpdateOperation } from '../../core/mongoose/any-types';
import { type SendUpdate, wrapUpdates } from '../../core/mongoose/internals';
import { isTimestamp } from '../../core/mongoose/schema-positions';
import { withClause } from '../../core/narrowing/filters';
import { fittedTo, type Running } from '../../core/narrowing/narrow';
import {
  EVERYTHING,
  pathsInUpdate,
  withoutPositions,
  withSchemaPaths,
  writtenBy,
} from '../../core/narrowing/written-paths';
import { type Filter, isList, isObject } from '../../core/values';
import { type Asker, questionOf } from '../decide';
import type { Question } from '../evaluate-leaf';
import { evaluateRule } from '../evaluate-tree';
import { sideOnRecords } from '../parents/via';
import { assertNoneRefused, protectedFromWrite, reachedBy } from './protected-paths';

/** The paths that a command writes. A narrowed query never inserts, so `$setOnInsert` writes nothing. */
function pathsSent(model: AnyModel, operation: UpdateOperation, update: unknown): string[] {
  if (/replace/i.test(operation) || !isObject(update) || isList(update)) return EVERYTHING;
  return withSchemaPaths(model, pathsInUpdate({ ...update, $setOnInsert: undefined }));
}

async function anyMatches(
  { context, model }: Question,
  filter: Filter,
  { collation, let: variables }: mongo.UpdateOptions,
): Promise<boolean> {
  const collection = await driverCollectionOf(model);
  const options = { ...readOptions(context), collation, let: variables, projection: { _id: 1 }, limit: 1 };
  return (await reading(context, () => collection.find(filter, options).toArray())).length > 0;
}

/**
 * Makes a running update fail, with nothing written, if it would write a path that the user may not on any of its
 * records.
 */
export function protectFieldsIn({ query, namedAt }: Running, asker: Asker, action: string): void {
  const { model } = query;
  const protectedPaths = protectedFromWrite(model, action, false);
  if (protectedPaths.size === 0) return;
  // Mongoose has not added its timestamps yet.
  const given = writtenBy(query);
  const isUsers = (path: string): boolean => !isTimestamp(model.schema, withoutPositions(path)) || given.includes(path);

  const guarded = async (filter: Filter, written: string[], options: mongo.UpdateOptions): Promise<Filter> => {
    const reached = reachedBy(written.filter(isUsers), protectedPaths);
    if (reached.size === 0) return filter;
    const question = { ...(await questionOf(asker, model, ...reached.keys())), records: namedAt('_id'), namedAt };
    if (question.effectiveGrants.isAdministrator) return filter;
    const refused: string[] = [];
    let narrowed = filter;
    for (const [rule, paths] of reached) {
      const verdict = await evaluateRule(question, rule, sideOnRecords);
      if (verdict === true) continue;
      const allowed = fittedTo(query, verdict);
      if (!verdict || (await anyMatches(question, withClause(filter, { $nor: [allowed] }), options)))
        refused.push(...paths);
      // In the filter too, for a record that changes before the update arrives.
      narrowed = withClause(narrowed, allowed);
    }
    assertNoneRefused(question, action, refused);
    return narrowed;
  };

  wrapUpdates(query, (inner) => {
    const sendAs =
      (operation: UpdateOperation): SendUpdate =>
      async (filter, update, options) =>
        inner[operation](await guarded(filter, pathsSent(model, operation, update), options), update, options);
    return Object.fromEntries(UPDATE_OPERATIONS.map((operation) => [operation, sendAs(operation)]));
  });
}
