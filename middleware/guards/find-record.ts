// How a guard finds the record that a request is about.

import type { Request } from 'express';
import mongoose from 'mongoose';
import { isActor } from '../../lib/core/actor';
import { reading } from '../../lib/core/db/retries';
import { hasCode, notFound, refusal, TiesError } from '../../lib/core/errors';
import type { AnyDocument, AnyModel } from '../../lib/core/mongoose/any-types';
import { isSameDatabase, storedTypeOf } from '../../lib/core/mongoose/models';
import { containsKey } from '../../lib/core/narrowing/filters';
import { parseId } from '../../lib/core/subjects/ids';
import { findDocuments, loadById, type LoadOptions } from '../../lib/core/subjects/load-documents';
import { recognise, type Ref } from '../../lib/core/subjects/refs';
import { aFunction, aName, aPath, type Expectations } from '../../lib/core/validation/expectations';
import { describeValue, isObject } from '../../lib/core/values';
import { warn } from '../../lib/core/warnings';
import type { Requester } from '../request';

/** How a guard finds its record: by id unless `by` or `load` is given. */
export interface RecordLookup {
  /** The route parameter that names the record. By default `id`, or the name in `by` if the route has it. */
  param?: string;
  /** The path to look that parameter up in, such as `slug`. Its values must be unique. */
  by?: string;
  /** Finds the record itself, as in `(req) => Post.findOne({ … })`. `null` is 404. */
  load?: (req: Request) => PromiseLike<object | null | undefined> | object | null | undefined;
}

export const LOOKUP_OPTIONS: Expectations<RecordLookup> = { param: aName, by: aPath, load: aFunction };

/** Gives the record of a request, or throws 404. */
export type RecordFinder = (req: Request, requester: Requester) => Promise<AnyDocument>;

/** Calls a function of the application's. If it fails by reading a field of a guest, she has to sign in. */
export async function callForUser<Result>(user: Ref | null, call: () => Result): Promise<Awaited<Result>> {
  try {
    return await call();
  } catch (error) {
    throw !user && error instanceof TypeError ? refusal(user) : error;
  }
}

/** A value that its path cannot hold finds nothing. */
function noneIfMalformed(error: unknown): null {
  const { CastError, DocumentNotFoundError } = mongoose.Error;
  if (error instanceof CastError || error instanceof DocumentNotFoundError || hasCode(error, 'INVALID_ID')) return null;
  throw error;
}

/** Express 4 also lists those that did not match, and numbers its wildcards. */
export function parameterNamesOf({ params }: Request): string[] {
  return Object.keys(params).filter((name) => params[name] !== undefined && !/^\d+$/.test(name));
}

function parameterOf(caller: string, req: Request, param: string): unknown {
  const value = req.params[param];
  if (value !== undefined) return value;
  throw new TiesError(
    'INVALID_SETUP',
    `${caller} is on a route with no ":${param}". Name the parameter with the option "param".`,
  );
}

/** The guard judges its own action, so an actor gets 403 from it and not 404. What she may not view is still hidden. */
function loadingFor(user: Ref | null): LoadOptions {
  return { isJudgedByCaller: (actor) => isActor(actor, user) };
}

function findingById(caller: string, model: AnyModel, param = 'id'): RecordFinder {
  let advice =
    Object.hasOwn(model.schema.paths, param) && !['id', '_id'].includes(param)
      ? `${caller} takes ":${param}" for an id. To look it up in the path of that name, pass { by: '${param}' }.`
      : undefined;
  return async (req, { context, user }) => {
    const id = parameterOf(caller, req, param);
    const document = await loadById(context, model, id, loadingFor(user));
    if (document) return document;
    if (advice !== undefined && parseId(model, id) === undefined) {
      warn(advice);
      advice = undefined;
    }
    throw notFound(model.modelName);
  };
}

function findingByPath(caller: string, model: AnyModel, path: string, param?: string): RecordFinder {
  // Under `strictQuery`, Mongoose would drop a path that it does not know, and find any record.
  if (model.schema.pathType(path) !== 'real')
    throw new TiesError(
      'INVALID_SETUP',
      `${caller} cannot find a ${model.modelName} by "${path}", which its schema lacks.`,
    );
  return async (req, { context, user }) => {
    const value = parameterOf(caller, req, param ?? (parameterNamesOf(req).join() === 'id' ? 'id' : path));
    if (typeof value !== 'string') throw notFound(model.modelName);
    const find = (): Promise<AnyDocument[]> =>
      findDocuments(context, model, { [path]: value }, loadingFor(user))
        .limit(2)
        .exec();
    const [document, another] = (await reading(context, find).catch(noneIfMalformed)) ?? [];
    if (!document) throw notFound(model.modelName);
    if (!another) return document;
    throw new TiesError(
      'INVALID_SETUP',
      `${caller} found more than one ${model.modelName} with the ${path} ${describeValue(value)}. ` +
        'Make that path unique, or find the record with the option "load".',
    );
  };
}

/** With a parameter that the route lacks, `{ slug: undefined }` would find some other record, and have that judged. */
function checkedQuery<Result>(caller: string, result: Result): Result {
  if (!(result instanceof mongoose.Query) || !containsKey(result.getFilter(), (_, value) => value === undefined))
    return result;
  throw new TiesError(
    'INVALID_SETUP',
    `The query from the option "load" of ${caller} has undefined in its filter. Does the route have that parameter?`,
  );
}

function findingByFunction(caller: string, model: AnyModel, load: NonNullable<RecordLookup['load']>): RecordFinder {
  return async (req, { user }) => {
    const found = await callForUser(user, () => checkedQuery(caller, load(req))).catch(noneIfMalformed);
    if (found === null) throw notFound(model.modelName);
    const record = isObject(found) ? recognise(found) : undefined;
    // A record of another model would be judged by that one's policy.
    if (record?.type === storedTypeOf(model) && isSameDatabase(record.model.db, model.db)) return found as AnyDocument;
    throw new TiesError(
      'INVALID_SETUP',
      `The option "load" of ${caller} must give one stored ${model.modelName} or null, but gave ${record ? `a ${record.type}` : describeValue(found)}. A ref() or an unsaved document will not do.`,
    );
  };
}

export function recordFinder(caller: string, model: AnyModel, { param, by, load }: RecordLookup): RecordFinder {
  if (load && (param ?? by))
    throw new TiesError('INVALID_SETUP', `${caller} takes "load" alone, without "param" or "by".`);
  if (load) return findingByFunction(caller, model, load);
  return by === undefined ? findingById(caller, model, param) : findingByPath(caller, model, by, param);
}
