import mongoose, { type ClientSession } from 'mongoose';
import { asDecider } from '../core/actor';
import { config } from '../core/config';
import type { AppUser, CheckDetails, OwnerAuthorizer, OwnerPaths } from '../core/config-types';
import { type Context, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import { refusal } from '../core/errors';
import type { AnyModel, AnyQuery } from '../core/mongoose/any-types';
import { matchIdsExactly } from '../core/narrowing/collation';
import { containsKey, failingUnlessAwaited, filterToHandOut } from '../core/narrowing/filters';
import type { Lookup } from '../core/narrowing/lookups';
import { narrow } from '../core/narrowing/narrow';
import { asStored, idsAndTexts } from '../core/narrowing/references';
import { matchAny } from '../core/narrowing/verdicts';
import { isWrite } from '../core/narrowing/written-paths';
import { shared } from '../core/shared-state';
import { isSameId, parseId } from '../core/subjects/ids';
import { readSubject } from '../core/subjects/read-subjects';
import type { Ref, Subject } from '../core/subjects/refs';
import { storedFields } from '../core/subjects/stored-documents';
import { checkArgument, checkNoMore, checkOptions, withoutUndefined } from '../core/validation/check-options';
import { aFunction, aPath, expecting } from '../core/validation/expectations';
import { type Filter, groupBy, isList, isPlainObject, valueAt } from '../core/values';
import { warn } from '../core/warnings';
import { detailsOf, readReturnedFilter, readReturnedSubjects } from './callbacks';
import { ACCESSIBLE_OPTIONS, type AccessibleOptions, checkReassigning } from './reassigning';
import type { Subjects, UserFunction } from './rules';
import { truthOfFilter } from './where-filters';

/** The owner that a record or a request names. Either half may be missing. */
export interface OwnerPair {
  type: unknown;
  id: unknown;
}

/** Allows everything. It is the default, so that a package can adopt the contract before its host does. */
export const allowAllAuthorizer: OwnerAuthorizer = Object.freeze({ authorize: () => true, scope: () => ({}) });

function ownedByAny(owners: readonly Ref[], { typePath, idPath }: OwnerPaths): Filter {
  const branches = [...groupBy(owners, ({ type }) => type)].map(([type, ofType]) => ({
    [typePath]: type,
    [idPath]: { $in: idsAndTexts(ofType) },
  }));
  return filterToHandOut(matchAny(branches));
}

/** An authorizer that allows exactly the owners in a user's list, such as herself and her teams. A guest has none. */
export function membershipAuthorizer(subjectsOf: UserFunction<Subjects>, ...extra: never[]): OwnerAuthorizer {
  checkNoMore('membershipAuthorizer()', 1, [subjectsOf, ...extra]);
  checkArgument('membershipAuthorizer()', 'its argument', subjectsOf, aFunction);
  const membershipsOf = async (user: unknown, details = detailsOf({ session: undefined })): Promise<Ref[]> =>
    user == null ? [] : readReturnedSubjects('The function of membershipAuthorizer()', await subjectsOf(user, details));
  return {
    async authorize(user, ownerType, ownerId, details) {
      return (await membershipsOf(user, details)).some(({ type, model, id }) => {
        const asked = type === ownerType ? parseId(model, ownerId) : undefined;
        return asked !== undefined && isSameId(asked, id);
      });
    },
    scope: (user, paths, details) =>
      failingUnlessAwaited(membershipsOf(user, details).then((all) => ownedByAny(all, paths))),
  };
}

const warning = shared('warning of no authorizer', () => ({ isGiven: false }));

function boundAuthorizer(): OwnerAuthorizer {
  const { ownerAuthorizer } = config();
  if (!ownerAuthorizer && !warning.isGiven) {
    warning.isGiven = true;
    warn(
      'No owner authorizer is bound, so owner access allows everything. Bind one with configure({ ownerAuthorizer }).',
    );
  }
  return ownerAuthorizer ?? allowAllAuthorizer;
}

/** An authorizer's methods get the details as a further argument, if the check runs in a session. */
function detailsIfAny(session: ClientSession | undefined): [CheckDetails?] {
  return session ? [detailsOf({ session })] : [];
}

export function readPaths(caller: string, paths?: Partial<OwnerPaths>): OwnerPaths {
  const checked = checkOptions(caller, paths, { typePath: aPath, idPath: aPath });
  return { typePath: 'owner_type', idPath: 'owner_id', ...withoutUndefined(checked) };
}

/**
 * Throws unless the bound authorizer allows this owner. If the type or the id is missing, it refuses without asking.
 */
export async function assertOwnerAllowed(
  user: unknown,
  { type, id }: OwnerPair,
  session?: ClientSession,
): Promise<void> {
  const authorizer = boundAuthorizer();
  if (authorizer === allowAllAuthorizer) return;
  const answer: unknown =
    typeof type === 'string' &&
    id != null &&
    (await asDecider(() => authorizer.authorize(user ?? null, type, id, ...detailsIfAny(session))));
  if (answer !== true) throw refusal(user);
}

export async function storedOwnerOf(
  context: Context,
  record: Ref,
  { typePath, idPath }: OwnerPaths,
): Promise<OwnerPair> {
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
  const where = readPaths('authorizeAccessTo()', paths);
  const record = readSubject(document, 'record');
  const context = sessionOnlyContext('authorizeAccessTo()', [record], options);
  await assertOwnerAllowed(user, await storedOwnerOf(context, record, where), context.session);
}

/**
 * Drops the ids that the model's path could not hold, such as a string id on an ObjectId path. They match no record,
 * and casting them would throw.
 */
function withStorableIds(model: AnyModel, idPath: string, filter: Filter): Filter {
  const ids = filter[idPath];
  const storable = { ...filter };
  for (const operator of ['$or', '$and']) {
    const parts = filter[operator];
    if (isList(parts) && parts.every(isPlainObject)) {
      storable[operator] = parts.map((part) => withStorableIds(model, idPath, part));
    }
  }
  if (!isPlainObject(ids) || !isList(ids.$in)) return storable;
  const $in = asStored(model, idPath, ids.$in);
  return { $and: [{ ...storable, [idPath]: { ...ids, $in } }, matchIdsExactly(idPath, $in)] };
}

const aQuery = expecting('a Mongoose query', (value) => value instanceof mongoose.Query);

/** Narrows a query to the records whose owner the user may reach, and returns it. */
export function scopeAccessibleOwners<Query extends AnyQuery>(
  query: Query,
  user: AppUser,
  paths?: Partial<OwnerPaths>,
  options?: AccessibleOptions,
): Query {
  const caller = 'scopeAccessibleOwners()';
  checkArgument(caller, 'its first argument', query, aQuery);
  const where = readPaths(caller, paths);
  const checked = checkOptions(caller, options, ACCESSIBLE_OPTIONS);
  const lookup: Lookup = async (context, model) => {
    const made = await asDecider(() => boundAuthorizer().scope(user ?? null, where, ...detailsIfAny(context.session)));
    const filter = readReturnedFilter("The owner authorizer's scope()", made);
    return truthOfFilter(model, withStorableIds(model, where.idPath, filter)).holds;
  };
  narrow(query, [], checked, lookup, {
    vet(running, verdict) {
      const inVerdict = [where.typePath, where.idPath].filter((path) => containsKey(verdict, (key) => key === path));
      if (isWrite(running) && !checked.reassign) checkReassigning(running, inVerdict);
    },
  });
  return query;
}
