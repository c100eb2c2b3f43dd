// `rule.permission()` and `rule.role()`. They differ only in what is looked up.

import type { AnyModel } from '../../core/mongoose/any-types';
import type { PermissionName, RoleName } from '../../core/names';
import type { Verdict } from '../../core/narrowing/verdicts';
import { distinctSubjects, type Identity, type Ref } from '../../core/subjects/refs';
import { subjectInRow, subjectKeyInRow, type TypeAndId } from '../../core/subjects/row-fields';
import { checkArgument, checkNoMore, checkOptions } from '../../core/validation/check-options';
import { aPath } from '../../core/validation/expectations';
import { groupBy } from '../../core/values';
import { baseRoleOf } from '../../roles/guests';
import type { Places } from '../../roles/resolution/effective-grants';
import { loadMatchingGrants, madeIn } from '../../roles/resolution/holders';
import { rolesGiving } from '../../roles/resolution/inheritance';
import { waysByOwnRoles } from '../../roles/resolution/own-roles';
import { ADMINISTRATOR, type GrantKind, placeOfGrant, waysToHold } from '../../roles/rows';
import { aSingleId, JOINING_ADVICE } from '../builder-arguments';
import { linkedFrom, recordsLinkedTo } from '../following-links';
import { assertLink, type Link, linkAt } from '../links';
import { type Asked, throughLink, type UserSearch, type UserTest } from '../people/user-search';
import type { Question } from '../question';
import type { Rule } from '../rules';
import { type Side, type Truth, truthFrom, UNKNOWN } from '../truth';
import { type RuleKind, withPathInRecord } from './kind';

export interface GrantLeaf<Kind = GrantKind> {
  kind: Kind;
  id: string;
  scopePath?: string;
}

const permissionBuilder = {
  /**
   * The user holds a permission: everywhere, or `in` the subject that the record's `scopePath` refers to. `'_id'` is
   * the record itself.
   */
  permission(id: PermissionName, options?: { scopePath?: string }): Rule {
    checkArgument('rule.permission()', 'the permission', id, aSingleId);
    const { scopePath } = checkOptions('rule.permission()', options, { scopePath: aPath });
    return { kind: 'permission', id, scopePath };
  },
};

const roleBuilder = {
  /** The user holds a role: everywhere, or `in` the subject at `scopePath`. */
  role(id: RoleName, options?: { scopePath?: string }): Rule {
    checkArgument('rule.role()', 'the role', id, aSingleId);
    if (typeof options === 'string') checkNoMore('rule.role()', 1, [id, options], JOINING_ADVICE);
    const { scopePath } = checkOptions('rule.role()', options, { scopePath: aPath });
    return { kind: 'role', id, scopePath };
  },
};

function linkToScope({ scopePath }: GrantLeaf, model: AnyModel): Link | undefined {
  return scopePath === undefined ? undefined : linkAt(model, scopePath);
}

function withoutQuery({ kind, id, scopePath }: GrantLeaf, { effectiveGrants }: Question): Truth {
  const everywhere = effectiveGrants.holdsEverywhere(kind, id);
  return everywhere || scopePath === undefined ? truthFrom(everywhere) : UNKNOWN;
}

function records(leaf: GrantLeaf, question: Question, side: Side): Verdict | Promise<Verdict> {
  const { context, model, effectiveGrants } = question;
  const link = effectiveGrants.holdsEverywhere(leaf.kind, leaf.id) ? undefined : linkToScope(leaf, model);
  if (!link) return withoutQuery(leaf, question)[side];
  const findPlaces = (places: Places): Promise<Identity[]> =>
    effectiveGrants.placesGiving(context, leaf.kind, leaf.id, places);
  return recordsLinkedTo(question, link, side, findPlaces, { needsQuery: !effectiveGrants.isComplete });
}

async function users(leaf: GrantLeaf, asked: Asked, search: UserSearch): Promise<UserTest> {
  const { side } = asked;
  const sufficient = rolesGiving(search.graph, leaf.kind, [leaf.id]);
  if (sufficient.includes(baseRoleOf(search.users))) return () => side === 'holds';
  const link = linkToScope(leaf, asked.model);
  const scopes = (await link?.subjectsOf(search.context, asked.records)) ?? new Map<string, Identity[]>();
  // Administrators are found apart, since a group does not pass that role on to its members.
  const roles = sufficient.filter((each) => each !== ADMINISTRATOR);
  const places = distinctSubjects([...scopes.values()].flat());
  const byOwnRoles = search.mayHaveOwnRoles ? await waysByOwnRoles(search.context, leaf.kind, [leaf.id], places) : [];
  const ways = [...madeIn(waysToHold(leaf.kind, [leaf.id], roles), places), ...byOwnRoles];
  const rows = await loadMatchingGrants(search.context, ways, search.circle?.holders);
  const byScope = groupBy(rows, (row) =>
    row.scope_type === null ? '' : subjectKeyInRow('scope', row as TypeAndId<'scope'>),
  );
  const holders = new Map(
    Array.from(byScope, ([scope, own]) => [scope, own.map((row) => subjectInRow('holder', row))]),
  );

  const everywhere = search.name(holders.get('') ?? [], true);
  const inScope = link
    ? await search.testOfNamed(asked, throughLink(scopes, holders), { link, withMembers: true })
    : () => side === 'fails';
  return (person, record) => (person.isIn(everywhere) ? side === 'holds' : inScope(person, record));
}

async function groupsBehind(
  leaf: GrantLeaf,
  question: Question,
  target: Ref | AnyModel,
): Promise<(readonly Identity[])[]> {
  const { context, model, effectiveGrants } = question;
  const global = effectiveGrants.grants.filter(
    (grant) => !placeOfGrant(grant) && effectiveGrants.gives(grant, leaf.kind, leaf.id),
  );
  const among = await linkedFrom(context, linkToScope(leaf, model), target);
  const scoped = await effectiveGrants.placedGrantsGiving(context, leaf.kind, leaf.id, { among });
  return [...global, ...scoped].map(({ through = [] }) => through);
}

function grantKind<Kind extends GrantKind>(): RuleKind<GrantLeaf<Kind>> {
  return {
    argumentCount: 2,

    validate({ scopePath }, model) {
      if (scopePath !== undefined) assertLink(model, scopePath);
    },
    link: linkToScope,
    tyingPaths: (leaf, model) => linkToScope(leaf, model)?.writablePaths ?? [],
    isPlace: true,
    inRecord: (leaf, subdocument) =>
      leaf.scopePath === undefined ? leaf : withPathInRecord(leaf, 'scopePath', subdocument),
    needsOwnTies: (leaf, model) => linkToScope(leaf, model)?.leadsTo === 'owner',
    looksOnlyAtUser: true,

    withoutQuery,
    records,
    users,
    groupsBehind,

    describeArguments: ({ id, scopePath }) => (scopePath === undefined ? id : `${id} in ${scopePath}`),
    describe({ kind, id, scopePath }, { user, at, itemOf }) {
      const where = scopePath === undefined ? ' globally' : `, whether globally or for ${at(scopePath)}`;
      return { who: user, yes: 'has', no: 'does not have', what: `the ${kind} “${itemOf(kind, id)}”${where}` };
    },
  };
}

export const permissionKind: RuleKind<GrantLeaf<'permission'>> & { builder: typeof permissionBuilder } = {
  ...grantKind(),
  builder: permissionBuilder,
};

export const roleKind: RuleKind<GrantLeaf<'role'>> & { builder: typeof roleBuilder } = {
  ...grantKind(),
  builder: roleBuilder,
};
