import { config } from '../core/config';
import type { Context } from '../core/db/context';
import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/internals';
import { assertSameDatabase, storedTypeOf } from '../core/mongoose/models';
import { castStrictly, containsValue, matchAll, matchNone, matchOneOf, type Verdict } from '../core/narrowing/filters';
import { readUsers, type Ref } from '../core/subjects/refs';
import { assertWithin } from '../core/validation/limits';
import { describeValue, type Filter, isList, isPlainObject } from '../core/values';
import { ownedAmong, ownedIds } from '../ownership/who-owns-what';
import type { EffectiveGrants } from '../roles/resolution/effective-grants';
import type { Leaf } from './rules';
import { assertStableCast, holdsOneOf, isSet, refersTo, refersToAny, storedValueOf } from './schema-paths';

/** Who asks about which model. */
export interface Question {
  context: Context;
  model: AnyModel;
  user: Ref | null;
  effectiveGrants: EffectiveGrants;
  /** The only records that matter, if they are known: ownership is then looked up for these alone. */
  records?: readonly Ref[];
}

/**
 * Where a rule is known to hold, and where it is known not to. A record that is in neither lacks a value that the rule
 * needs, or the user does, and is allowed neither by the rule nor by its opposite.
 */
export interface Truth {
  holds: Verdict;
  fails: Verdict;
}

const UNKNOWN: Truth = { holds: false, fails: false };

export function truthFrom(holds: Verdict, within: Verdict = true): Truth {
  return { holds, fails: matchAll([within, matchNone(holds)]) };
}

type LeafOf<Kind> = Extract<Leaf, { kind: Kind }>;

/** The user as the application passed it. */
function appUser(user: Ref | null): unknown {
  return user?.source ?? user;
}

function returnedNothing(what: string, wanted: string, value: unknown): TiesError {
  return new TiesError('INVALID_SETUP', `${what} must return ${wanted}, but returned ${describeValue(value)}.`);
}

export function readReturnedFilter(what: string, value: unknown): Filter {
  if (!isPlainObject(value)) throw returnedNothing(what, 'a filter', value);
  return value;
}

export function readReturnedSubjects(what: string, value: unknown): Ref[] {
  if (value == null) throw returnedNothing(what, 'a list of subjects', value);
  return readUsers(value, 'owner');
}

/**
 * Whether a filter that was made from a user has a gap where a value of hers should be: `{ client_id: null }` would match
 * every record without a client. On a date, as in `{ deleted_at: null }`, null is taken to be meant.
 */
function hasGap(model: AnyModel, filter: Filter): boolean {
  return Object.entries(filter).some(([path, condition]) => {
    if (path.startsWith('$') && isList(condition))
      return condition.some((part) => !isPlainObject(part) || hasGap(model, part));
    const isDate = model.schema.paths[path]?.instance === 'Date';
    return containsValue(condition, (value) => value === undefined || value === '' || (value === null && !isDate));
  });
}

/** Whether a filter has an entry like this at any depth. */
export function containsKey(filter: unknown, test: (key: string, value: unknown) => boolean): boolean {
  if (!isList(filter) && !isPlainObject(filter)) return false;
  return Object.entries(filter).some(([key, value]) => test(key, value) || containsKey(value, test));
}

/** Mongoose drops an empty `$or`, so one that was made from an empty list would match every record. */
function isMissing(key: string, value: unknown): boolean {
  return value === undefined || (['$or', '$and', '$nor'].includes(key) && isList(value) && value.length === 0);
}

/** Mongoose is not strict about an `$elemMatch` under `$not` or `$all`, so each is also cast on its own. */
function assertElementsFit(model: AnyModel, filter: Filter): void {
  for (const [path, condition] of Object.entries(filter)) {
    if (path.startsWith('$')) {
      if (isList(condition)) for (const part of condition.filter(isPlainObject)) assertElementsFit(model, part);
    } else if (isPlainObject(condition)) {
      const inner = [condition.$not, condition.$all].flat().filter((part) => isPlainObject(part) && part.$elemMatch);
      for (const part of inner) castStrictly(model, { [path]: part });
    }
  }
}

export function truthOfFilter(model: AnyModel, filter: Filter): Truth {
  if (containsKey(filter, isMissing)) return UNKNOWN;
  assertElementsFit(model, filter);
  return truthFrom(Object.keys(filter).length === 0 || assertStableCast(model, castStrictly(model, filter)));
}

async function whereTruth({ model, user }: Question, { filter }: LeafOf<'where'>): Promise<Truth> {
  if (typeof filter !== 'function') return truthOfFilter(model, filter);
  let made: unknown;
  try {
    made = await filter(appUser(user));
  } catch (error) {
    // Reading a field of a guest is a missing value like any other.
    if (!user && error instanceof TypeError) return UNKNOWN;
    throw error;
  }
  const theirs = readReturnedFilter('The function of rule.where()', made);
  return hasGap(model, theirs) ? UNKNOWN : truthOfFilter(model, theirs);
}

async function ownerTruth({ context, model, user, records }: Question, { chain, as }: LeafOf<'owner'>): Promise<Truth> {
  if (!user) return UNKNOWN;
  const owners = as ? readReturnedSubjects('The option "as" of rule.owner()', await as(appUser(user))) : [user];
  if (owners.length === 0) return UNKNOWN;
  for (const owner of owners) assertSameDatabase(context.connection, owner.model.db);
  const ids = records
    ? (await ownedAmong(context, owners, records, chain)).map(({ id }) => id)
    : await ownedIds(context, owners, storedTypeOf(model), chain);
  return truthFrom(matchOneOf('_id', ids));
}

/** What grants alone say of a leaf, with no query. */
export function truthByGrants({ effectiveGrants }: Question, leaf: Leaf): Truth {
  if (leaf.kind === 'role') return truthFrom(effectiveGrants.resolveIn(null).roles.has(leaf.id));
  if (leaf.kind === 'where' && typeof leaf.filter !== 'function' && Object.keys(leaf.filter).length === 0)
    return truthFrom(true);
  if (leaf.kind !== 'permission') return UNKNOWN;
  const everywhere = effectiveGrants.hasPermission(leaf.id);
  return everywhere || leaf.scopePath === undefined ? truthFrom(everywhere) : UNKNOWN;
}

/** What a leaf says of the model as a whole, where no record is in question. */
export async function truthOnModel(question: Question, leaf: Leaf): Promise<Truth> {
  const { context, user } = question;
  if (leaf.kind !== 'sameClient' || !leaf.opensModel || !user) return truthByGrants(question, leaf);
  return { holds: (await storedValueOf(context, user, leaf.path)) !== undefined, fails: false };
}

export async function truthOnRecords(question: Question, leaf: Leaf): Promise<Truth> {
  const { context, model, user, effectiveGrants } = question;
  switch (leaf.kind) {
    case 'where':
      return whereTruth(question, leaf);
    case 'owner':
      return ownerTruth(question, leaf);
    case 'author':
      if (!user) return UNKNOWN;
      return truthFrom(refersTo(model, leaf.path, [user], config().ownerModel), refersToAny(model, leaf.path));
    case 'sameClient': {
      const client = user ? await storedValueOf(context, user, leaf.path) : undefined;
      return client === undefined
        ? UNKNOWN
        : truthFrom(holdsOneOf(model, leaf.path, [client]), isSet(model, leaf.path));
    }
    case 'permission': {
      if (leaf.scopePath === undefined || effectiveGrants.hasPermission(leaf.id)) return truthByGrants(question, leaf);
      const places = effectiveGrants.placesWith(leaf.id);
      assertWithin('ids', places.length, 'The list of ids that this filter needs');
      return truthFrom(refersTo(model, leaf.scopePath, places), refersToAny(model, leaf.scopePath));
    }
    case 'role':
      return truthByGrants(question, leaf);
  }
}
