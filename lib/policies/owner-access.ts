import mongoose from 'mongoose';
import { config } from '../core/config';
import type { AppUser, OwnerAuthorizer, OwnerPaths } from '../core/config-types';
import { SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import { refusal } from '../core/errors';
import type { AnyModel, AnyQuery } from '../core/mongoose/any-types';
import { narrow } from '../core/narrowing/narrow';
import { matchAny, toFilter } from '../core/narrowing/verdicts';
import { isSameId, parseId } from '../core/subjects/ids';
import { readSubject } from '../core/subjects/read-subjects';
import type { Ref, Subject } from '../core/subjects/refs';
import { storedFields } from '../core/subjects/stored-documents';
import { checkArgument, checkOptions, withoutUndefined } from '../core/validation/check-options';
import { aFunction, aPath, expecting } from '../core/validation/expectations';
import { type Filter, groupBy, isList, isPlainObject, valueAt } from '../core/values';
import { warn } from '../core/warnings';
import { readReturnedFilter, readReturnedSubjects } from './callback-results';
import type { SubjectsOf } from './rules';
import { asStored, idsAndTexts } from './schema-paths';
import { truthOfFilter } from './where-filters';

/** The owner that a record or a request names. Either half may be missing. */
export interface OwnerPair {
  type: unknown;
  id: unknown;
}

/** Allows everything. It is the default, so that a package can adopt the contract before its host does. */
export const allowAllAuthorizer: OwnerAuthorizer = Object.freeze({ authorize: () => true, scope: () => ({}) });

/** An authorizer that allows exactly the owners in a user's list, such as herself and her teams. A guest has none. */
export function membershipAuthorizer(subjectsOf: SubjectsOf): OwnerAuthorizer {
  checkArgument('membershipAuthorizer()', 'its argument', subjectsOf, aFunction);
  const membershipsOf = async (user: unknown): Promise<Ref[]> =>
    user == null ? [] : readReturnedSubjects('The function of membershipAuthorizer()', await subjectsOf(user));
  return {
    async authorize(user, ownerType, ownerId) {
      return (await membershipsOf(user)).some(({ type, model, id }) => {
        const asked = type === ownerType ? parseId(model, ownerId) : undefined;
        return asked !== undefined && isSameId(asked, id);
      });
    },
    async scope(user, { typePath, idPath }) {
      const branches = [...groupBy(await membershipsOf(user), ({ type }) => type)].map(([type, owners]) => ({
        [typePath]: type,
        [idPath]: { $in: idsAndTexts(owners) },
      }));
      return toFilter(matchAny(branches));
    },
  };
}

let warned = false;

function boundAuthorizer(): OwnerAuthorizer {
  const { ownerAuthorizer } = config();
  if (!ownerAuthorizer && !warned) {
    warned = true;
    warn(
      'No owner authorizer is bound, so owner access allows everything. Bind one with configure({ ownerAuthorizer }).',
    );
  }
  return ownerAuthorizer ?? allowAllAuthorizer;
}

export function readPaths(caller: string, paths?: Partial<OwnerPaths>): OwnerPaths {
  const checked = checkOptions(caller, paths, { typePath: aPath, idPath: aPath });
  return { typePath: 'owner_type', idPath: 'owner_id', ...withoutUndefined(checked) };
}

/**
 * Throws unless the bound authorizer allows this owner. If the type or the id is missing, it refuses without asking.
 */
export async function assertOwnerAllowed(user: unknown, { type, id }: OwnerPair): Promise<void> {
  const authorizer = boundAuthorizer();
  if (authorizer === allowAllAuthorizer) return;
  const answer: unknown =
    typeof type === 'string' && id != null && (await authorizer.authorize(user ?? null, type, id));
  if (answer !== true) throw refusal(user);
}

export async function storedOwnerOf(
  document: unknown,
  { typePath, idPath }: OwnerPaths,
  options?: SessionOptions,
): Promise<OwnerPair> {
  const record = readSubject(document, 'record');
  const context = sessionOnlyContext('authorizeAccessTo()', [record], options);
  const stored = await storedFields(context, record.model, record.id, [typePath, idPath]);
  return { type: valueAt(stored, typePath), id: valueAt(stored, idPath) };
}

/** Throws unless the user may reach the owner that is stored on the document: 401 for a guest, otherwise 403. */
export async function authorizeAccessTo(
  document: Subject,
  user: AppUser,
  paths?: Partial<OwnerPaths>,
  options?: SessionOptions,
): Promise<void> {
  await assertOwnerAllowed(user, await storedOwnerOf(document, readPaths('authorizeAccessTo()', paths), options));
}

/**
 * Drops the ids that the model's path could not hold, such as a string id on an ObjectId path. They match no record,
 * and casting them would throw.
 */
function withStorableIds(model: AnyModel, idPath: string, filter: Filter): Filter {
  const { $or: branches, [idPath]: ids } = filter;
  const isBranching = isList(branches) && branches.every(isPlainObject);
  return {
    ...filter,
    ...(isBranching && { $or: branches.map((branch) => withStorableIds(model, idPath, branch)) }),
    ...(isPlainObject(ids) && isList(ids.$in) && { [idPath]: { ...ids, $in: asStored(model, idPath, ids.$in) } }),
  };
}

const aQuery = expecting('a Mongoose query', (value) => value instanceof mongoose.Query);

/** Narrows a query to the records whose owner the user may reach, and returns it. */
export function scopeAccessibleOwners<Query extends AnyQuery>(
  query: Query,
  user: AppUser,
  paths?: Partial<OwnerPaths>,
  options?: SessionOptions,
): Query {
  const caller = 'scopeAccessibleOwners()';
  checkArgument(caller, 'its first argument', query, aQuery);
  const where = readPaths(caller, paths);
  narrow(query, [], checkOptions(caller, options, SESSION_OPTIONS), async (_, model) => {
    const filter = readReturnedFilter(
      "The owner authorizer's scope()",
      await boundAuthorizer().scope(user ?? null, where),
    );
    return truthOfFilter(model, withStorableIds(model, where.idPath, filter)).holds;
  });
  return query;
}
