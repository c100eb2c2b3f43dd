import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import type { ActionName, ByName } from '../core/names';
import { isInsideList, isListPath, isSet } from '../core/narrowing/references';
import { matchNone, toFilter } from '../core/narrowing/verdicts';
import { refuseOrWarn } from '../core/strict';
import { checkArgument, checkNoMore, checkOptions, withoutUndefined } from '../core/validation/check-options';
import { aFunction, anObject, aPath, eitherOf, type Expectations, expecting } from '../core/validation/expectations';
import { OWNABLE } from '../ownership/plugin-settings';
import { LIBRARY_PERMISSIONS } from '../roles/catalogue/define';
import { aSingleId } from './builder-arguments';
import { type FieldRules, readFieldRules } from './fields/field-rules';
import { GRANT_RULE_OPTIONS, type GrantRules, readGrantRules } from './grant-rules';
import type { Policy } from './policy';
import { aRule, makeRule, type Rule, rule } from './rules';

const PREFIXES = {
  administer: 'administer_',
  view: 'view_',
  search: 'search_',
  create: 'create_',
  update: 'update_',
  delete: 'delete_',
  administerClient: 'administer_client_',
  viewClient: 'view_client_',
  searchClient: 'search_client_',
  updateClient: 'update_client_',
  deleteClient: 'delete_client_',
};

/** What comes before the policy's name in the id of each permission. */
export type Prefixes = typeof PREFIXES;

/** The names of a standard policy's permissions, and changes to its rules. */
export interface StandardPolicyOptions extends GrantRules {
  /** The end of each permission's id. The collection's name by default. */
  name?: string;
  prefixes?: Partial<Prefixes>;
  /**
   * Adds or replaces actions. A function is given the standard rule to build on; for a new action, that of
   * `administer`.
   */
  rules?: ByName<ActionName, Rule | ((standard: Rule) => Rule)>;
  /** Further rules for single paths, such as `{ salary: { view: rule.role('hr') } }`. */
  fields?: FieldRules;
}

/** As {@link StandardPolicyOptions}, and where a record names its author. */
export interface AuthorPolicyOptions extends StandardPolicyOptions {
  /** `author_id` by default. On an `isOwnable` model without this path, the current owner counts as the author. */
  authorPath?: string;
}

/** As {@link StandardPolicyOptions}, and where users and records name their client, which is their tenant. */
export interface ClientPolicyOptions extends StandardPolicyOptions {
  /** The path on both the user and the record. `client_id` by default. */
  clientPath?: string;
}

type AllOptions = AuthorPolicyOptions & ClientPolicyOptions;

interface Features {
  authors?: true;
  clients?: true;
}

/** The actions that concern a model as a whole, and no one record. */
export const MODEL_ACTIONS = [
  'create',
  'search',
  'administer',
  'viewCrud',
  'viewUserCrud',
  'administerClient',
  'viewClientCrud',
  'searchClient',
];

const aPrefix = expecting('text without a space or a "|"', (value) => value === '' || aSingleId.test(value));

/** On a model named `User`, the default name would let whoever administers its records open the admin pages too. */
function checkDefaultName(model: AnyModel, prefixes: Prefixes): void {
  const ids = Object.values(prefixes).map((prefix) => prefix + model.collection.name);
  const shared = ids.find((id) => LIBRARY_PERMISSIONS.includes(id));
  if (shared === undefined) return;
  const message =
    `The standard policy of ${model.modelName} uses the permission ${shared}, which also opens the library's own ` +
    "pages or routes. Give the policy a name, as in standardPolicy({ name: 'accounts' }).";
  refuseOrWarn('policy named like our permissions', model, new TiesError('INVALID_SETUP', message));
}

/** Holds for a draft that has nothing at a path. A list with one empty entry beside others is not empty. */
function isEmptyAt(model: AnyModel, path: string): Rule {
  if (isListPath(model, path)) return rule.where({ [`${path}.0`]: { $exists: false } });
  const isUnset = isInsideList(model, path) ? { [path]: { $exists: false } } : matchNone(isSet(model, path));
  return rule.where(toFilter(isUnset));
}

function standardRules(model: AnyModel, options: AllOptions, { authors, clients }: Features): Map<string, Rule> {
  const { name = model.collection.name, authorPath = 'author_id', clientPath = 'client_id' } = options;
  const prefixes = { ...PREFIXES, ...withoutUndefined(options.prefixes) };
  if (options.name === undefined) checkDefaultName(model, prefixes);
  const may = (...keys: (keyof Prefixes)[]): Rule =>
    rule.anyOf(keys.map((key) => rule.permission(prefixes[key] + name)));
  const author =
    OWNABLE.ofModel(model) && model.schema.pathType(authorPath) === 'adhocOrUndefined'
      ? rule.owner()
      : rule.author(authorPath);
  const onRecord = (action: 'view' | 'update' | 'delete'): Rule =>
    rule.anyOf(
      may('administer', action),
      authors ? [author] : [],
      clients ? [rule.allOf(may('administerClient', `${action}Client`), rule.sameClient(clientPath))] : [],
    );
  const ownClient = makeRule({ kind: 'sameClient', path: clientPath, appliesWithoutRecord: true });
  const inClient = (...keys: (keyof Prefixes)[]): Rule =>
    rule.anyOf(may('administer'), rule.allOf(may('administerClient', ...keys), ownClient));
  const hersOrEmpty = [
    ...(authors && author.kind === 'author' ? [rule.anyOf(author, isEmptyAt(model, authorPath))] : []),
    ...(clients ? [rule.anyOf(rule.sameClient(clientPath), isEmptyAt(model, clientPath))] : []),
  ];
  const forDrafts = rule.anyOf(may('administer'), rule.allOf(may('create'), hersOrEmpty));

  return new Map(
    Object.entries({
      administer: may('administer'),
      viewCrud: may('administer'),
      search: may('administer', 'search'),
      create: makeRule({ ...may('administer', 'create'), ...(hersOrEmpty.length > 0 && { forDrafts }) }),
      viewUserCrud: may('administer', 'view'),
      view: onRecord('view'),
      update: onRecord('update'),
      delete: onRecord('delete'),
      ...(clients && {
        administerClient: inClient(),
        viewClientCrud: inClient('viewClient'),
        searchClient: inClient('searchClient'),
      }),
    }),
  );
}

function standard(caller: string, [options, ...extra]: [AllOptions?, ...never[]], features: Features): Policy {
  checkNoMore(caller, 1, [options, ...extra]);
  const expectations = {
    name: aSingleId,
    prefixes: anObject,
    rules: anObject,
    fields: anObject,
    ...GRANT_RULE_OPTIONS,
    ...(features.authors && { authorPath: aPath }),
    ...(features.clients && { clientPath: aPath }),
  };
  const checked = checkOptions(caller, options, expectations as Expectations<AllOptions>);
  const prefixes = Object.fromEntries(Object.keys(PREFIXES).map((key) => [key, aPrefix]));
  checkOptions(`The option "prefixes" of ${caller}`, checked.prefixes, prefixes as Expectations<Prefixes>);
  const ownRules = Object.entries(checked.rules ?? {});
  for (const [action, own] of ownRules)
    checkArgument(caller, `the action "${action}"`, own, eitherOf(aRule, aFunction));
  return {
    fields: readFieldRules(caller, checked.fields),
    ...readGrantRules(caller, checked),
    rulesFor(model) {
      const base = standardRules(model, checked, features);
      const rules = new Map(base);
      for (const [action, given] of ownRules) {
        const own =
          typeof given === 'function' ? given(base.get(action) ?? rule.anyOf(base.get('administer') ?? [])) : given;
        checkArgument(caller, `what the function for "${action}" returns`, own, aRule);
        rules.set(action, own);
      }
      return rules;
    },
  };
}

/** Each action is allowed by its own permission, such as `update_posts`, and all by `administer_posts`. */
export function standardPolicy(options?: StandardPolicyOptions, ...extra: never[]): Policy {
  return standard('standardPolicy()', [options, ...extra], {});
}

/** As {@link standardPolicy}, and the author may view, update and delete. */
export function standardAuthorPolicy(options?: AuthorPolicyOptions, ...extra: never[]): Policy {
  return standard('standardAuthorPolicy()', [options, ...extra], { authors: true });
}

/** As {@link standardPolicy}, with permissions such as `update_client_posts` that hold within the user's client. */
export function standardClientPolicy(options?: ClientPolicyOptions, ...extra: never[]): Policy {
  return standard('standardClientPolicy()', [options, ...extra], { clients: true });
}

/** Allows what either {@link standardAuthorPolicy} or {@link standardClientPolicy} does. */
export function standardAuthorOrClientPolicy(
  options?: AuthorPolicyOptions & ClientPolicyOptions,
  ...extra: never[]
): Policy {
  return standard('standardAuthorOrClientPolicy()', [options, ...extra], { authors: true, clients: true });
}
