import { config } from '../core/config';
import type { Context } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { assertSameDatabase } from '../core/mongoose/models';
import { matchRecords } from '../core/narrowing/named-records';
import { holdsOneOf, isSet, refersTo, refersToAny } from '../core/narrowing/references';
import type { Identity, Ref } from '../core/subjects/refs';
import { storedValueOf } from '../core/subjects/stored-documents';
import { assertWithin } from '../core/validation/limits';
import { ownedBy } from '../ownership/owned-documents';
import type { EffectiveGrants } from '../roles/resolution/effective-grants';
import { appUser, detailsOf, readReturnedFilter, readReturnedSubjects } from './callbacks';
import type { Leaf } from './rules';
import { type Truth, truthFrom, UNKNOWN } from './truth';
import { hasEmptyUserValue, truthOfFilter } from './where-filters';

/** Who asks about which model. */
export interface Question {
  context: Context;
  model: AnyModel;
  user: Ref | null;
  effectiveGrants: EffectiveGrants;
  /** The only records that matter, if they are known: ownership is then looked up for these alone. */
  records?: readonly Identity[];
}

type LeafOf<Kind> = Extract<Leaf, { kind: Kind }>;

async function whereTruth({ context, model, user }: Question, { filter }: LeafOf<'where'>): Promise<Truth> {
  if (typeof filter !== 'function') return truthOfFilter(model, filter);
  let made: unknown;
  try {
    made = await filter(appUser(user), detailsOf(context));
  } catch (error) {
    // Reading a field of a guest is a missing value like any other.
    if (!user && error instanceof TypeError) return UNKNOWN;
    throw error;
  }
  const theirs = readReturnedFilter('The function of rule.where()', made);
  return hasEmptyUserValue(model, theirs) ? UNKNOWN : truthOfFilter(model, theirs);
}

async function ownerTruth({ context, model, user, records }: Question, { chain, as }: LeafOf<'owner'>): Promise<Truth> {
  if (!user) return UNKNOWN;
  const owners = as
    ? readReturnedSubjects('The option "as" of rule.owner()', await as(appUser(user), detailsOf(context)))
    : [user];
  if (owners.length === 0) return UNKNOWN;
  for (const owner of owners) assertSameDatabase(context.connection, owner.model.db);
  return truthFrom(await ownedBy(context, model, owners, { chain, records }), matchRecords(records));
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
  if (leaf.kind !== 'sameClient' || !leaf.appliesWithoutRecord || !user) return truthByGrants(question, leaf);
  return { holds: (await storedValueOf(context, user, leaf.path)) !== undefined, fails: false };
}

/** For which records a leaf holds and fails. */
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
