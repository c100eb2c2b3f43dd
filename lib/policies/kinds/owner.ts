import { asDecider } from '../../core/actor';
import type { Context } from '../../core/db/context';
import { assertSameDatabase, isModel } from '../../core/mongoose/models';
import { matchRecords } from '../../core/narrowing/named-records';
import { type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { checkOptions } from '../../core/validation/check-options';
import { aBoolean, aFunction } from '../../core/validation/expectations';
import { doubtfulRowsOf } from '../../ownership/mirror/filter';
import { ownedBy } from '../../ownership/owned-documents';
import { MIRRORED, OWNABLE } from '../../ownership/plugin-settings';
import { chainsOf, ownersOf } from '../../ownership/who-owns-what';
import { appUser, detailsOf, readReturnedSubjects } from '../callbacks';
import type { Question } from '../question';
import type { Rule, Subjects, UserFunction } from '../rules';
import { truthFrom, UNKNOWN } from '../truth';
import type { RuleKind } from './kind';

export interface OwnerLeaf {
  kind: 'owner';
  chain: boolean;
  groups?: boolean;
  as?: UserFunction<Subjects>;
}

const builder = {
  /**
   * The user owns the record now, or one of the subjects that `as` names does. With `groups`, so may one of her groups.
   */
  owner(options?: { chain?: boolean; groups?: boolean; as?: UserFunction<Subjects> }): Rule {
    const expected = { chain: aBoolean, groups: aBoolean, as: aFunction };
    const { chain = false, groups, as } = checkOptions('rule.owner()', options, expected);
    return { kind: 'owner', chain, groups, as };
  },
};

/** The user herself, or the subjects that the option `as` names for her. */
async function actingAs({ as }: OwnerLeaf, { context, request }: Question, user: Ref): Promise<Ref[]> {
  if (!as) return [user];
  const named = await asDecider(() => as(appUser(user), detailsOf(context, request.facts)));
  return readReturnedSubjects('The option "as" of rule.owner()', named);
}

/** For each record, by its key: its owner, and with `chain` also that owner's owners. */
async function ownersByRecord(
  context: Context,
  { chain }: OwnerLeaf,
  records: readonly Identity[],
): Promise<Map<string, Identity[]>> {
  if (!chain) return new Map(Array.from(await ownersOf(context, records), ([key, one]) => [key, [one]]));
  const chains = await chainsOf(context, records);
  return new Map(records.map((record, index) => [subjectKey(record), chains[index] ?? []]));
}

export const ownerKind: RuleKind<OwnerLeaf> & { builder: typeof builder } = {
  builder,
  argumentCount: 1,

  // Ownership is kept in rows of its own, so any model can have it and no update can write it.
  validate: () => undefined,
  link: () => undefined,
  tyingPaths: () => [],
  isPlace: false,
  inRecord: (leaf, { schema }) => (OWNABLE.ofSchema(schema) ? undefined : leaf),
  needsOwnTies: () => true,

  withoutQuery: () => UNKNOWN,

  async records(leaf, question, side) {
    const { context, model, user, records, effectiveGrants } = question;
    if (!user) return false;
    const named = await actingAs(leaf, question, user);
    for (const each of named) assertSameDatabase(context.connection, each.model.db);
    const owners = leaf.groups ? [...named, ...effectiveGrants.groups] : named;
    // An empty list from `as` is a missing value, so the rule cannot fail then.
    if (owners.length === 0 || (named.length === 0 && side === 'fails')) return false;
    const owned = await ownedBy(context, model, owners, { chain: leaf.chain, records });
    return truthFrom(owned, matchRecords(records))[side];
  },

  earlyRead({ as, chain, groups }, model, user) {
    const isHerOwnList = !as && !chain && !groups && MIRRORED.ofModel(model);
    return isHerOwnList ? (context) => doubtfulRowsOf(context, model, [user]) : undefined;
  },

  async users(leaf, asked, search) {
    if (leaf.as) return search.cannotTest('rule.owner({ as })', asked);
    const owners = await ownersByRecord(search.context, leaf, asked.records);
    return search.testOfNamed(asked, owners, { withMembers: leaf.groups });
  },

  async groupsBehind(leaf, { context, user, effectiveGrants }, target) {
    if (!user || !leaf.groups || isModel(target)) return [];
    const owners = new Set((await ownersByRecord(context, leaf, [target])).get(target.key)?.map(subjectKey));
    if (owners.has(user.key)) return [];
    return effectiveGrants.groups.filter((group) => owners.has(subjectKey(group))).map(({ through }) => through);
  },

  describeArguments: ({ chain, groups }) => [chain ? 'chain' : [], groups ? 'groups' : []].flat().join(', '),
  describe: ({ chain, groups, as }, { user, record }) => ({
    who: user,
    yes: 'owns',
    no: 'does not own',
    what: chain || groups || as ? `${record}, directly or through others` : record,
  }),
};
