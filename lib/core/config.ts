import type { mongo } from 'mongoose';
import { TiesError, warn } from './errors';
import type { AnyModel } from './mongoose/internals';
import { isModel } from './mongoose/models';
import {
  aBoolean,
  aCount,
  aFunction,
  aListOf,
  aName,
  anObject,
  aPath,
  checkOptions,
  eitherOf,
  type Expectation,
  type Expectations,
  expecting,
  withoutUndefined,
} from './validation/check-options';
import { type Filter, isObject, isPlainObject } from './values';

/** The names of the library's collections. */
export type Collections = Record<
  'flags' | 'flagTypes' | 'ownerships' | 'ownableModels' | 'roles' | 'permissions' | 'grants',
  string
>;

/** Sizes past which a call is refused with `LIMIT_EXCEEDED`. */
export interface Limits {
  /** Subjects in one call, and ids that one query helper or policy filter resolves to. */
  ids: number;
  /** The `limit` of a page. */
  pageSize: number;
  /** Links followed in an ownership chain. */
  chainDepth: number;
  /** One `meta` value, as BSON. */
  metaBytes: number;
  /** A flag type, role, permission or registry name. */
  nameLength: number;
  /** A router's request body. */
  bodyBytes: number;
}

/** The fields of an owner that JSON may show: one list, or a list for each model name. */
export type OwnerFields = readonly string[] | Readonly<Record<string, readonly string[]>>;

/** Where a record keeps its owner. */
export interface OwnerPaths {
  /** `owner_type` by default. */
  typePath: string;
  /** `owner_id` by default. */
  idPath: string;
}

/* eslint-disable @typescript-eslint/no-explicit-any -- the application knows the types of its user and its request */
/** The application's own user, or `null` for a guest. */
export type AppUser = any;

/** Decides who may reach the records of an owner. Its two halves must agree. */
export interface OwnerAuthorizer {
  /** Only `true` allows. */
  authorize(user: AppUser, ownerType: string, ownerId: unknown): boolean | Promise<boolean>;
  /** A filter for the records that `authorize` would allow. */
  scope(user: AppUser, paths: OwnerPaths): Filter | Promise<Filter>;
}

/** What {@link configure} takes. */
export interface TiesOptions {
  /** Each defaults to `ties_` plus its snake_case name. */
  collections?: Partial<Collections>;
  /** The model of the application's users, and the type that a request may leave out. `'User'` by default. */
  ownerModel?: string | AnyModel;
  /** Models without `isOwnable` that get `ownership` in responses. */
  ownableModels?: readonly (string | AnyModel)[];
  /** `['name']` by default. */
  ownerFields?: OwnerFields;
  /** Finds the signed-in user of a request. `req => req.user` by default. */
  currentUser?: (req: any) => unknown;
  /** Judges records that carry `owner_type` and `owner_id` themselves. */
  ownerAuthorizer?: OwnerAuthorizer;
  /** Hears of failures that must not fail a call, such as a listener's. A process warning by default. */
  onError?: (error: unknown) => unknown;
  /** `{ w: 'majority' }` by default. */
  writeConcern?: mongo.WriteConcernSettings;
  limits?: Partial<Limits>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

interface Config extends Required<Pick<TiesOptions, 'ownerFields' | 'currentUser' | 'onError' | 'writeConcern'>> {
  collections: Collections;
  ownerModel: string;
  ownableModels: readonly string[];
  ownerAuthorizer?: OwnerAuthorizer;
  limits: Limits;
}

function warnOf(error: unknown): void {
  warn(error instanceof Error ? (error.stack ?? error.message) : String(error));
}

let current: Config = {
  collections: {
    flags: 'ties_flags',
    flagTypes: 'ties_flag_types',
    ownerships: 'ties_ownerships',
    ownableModels: 'ties_ownable_models',
    roles: 'ties_roles',
    permissions: 'ties_permissions',
    grants: 'ties_grants',
  },
  ownerModel: 'User',
  ownableModels: [],
  ownerFields: ['name'],
  currentUser: (req: { user?: unknown }) => req.user,
  onError: warnOf,
  writeConcern: { w: 'majority' },
  limits: { ids: 100_000, pageSize: 1000, chainDepth: 32, metaBytes: 16_384, nameLength: 128, bodyBytes: 102_400 },
};

const aModel = eitherOf(aName, expecting('a model', isModel));
const aFieldList = aListOf('field names', aPath);
const aCollectionName = expecting(
  'a collection name',
  (value) => typeof value === 'string' && /^(?!system\.)[^$\0]+$/.test(value),
);

export const someOwnerFields = eitherOf(
  aFieldList,
  expecting(
    'such lists by model name',
    (value) => isPlainObject(value) && Object.values(value).every((fields) => aFieldList.test(fields)),
  ),
);

const OPTIONS: Expectations<TiesOptions> = {
  collections: anObject,
  ownerModel: aModel,
  ownableModels: aListOf('models or their names', aModel),
  ownerFields: someOwnerFields,
  currentUser: aFunction,
  ownerAuthorizer: expecting(
    'an object with the methods authorize and scope',
    (value) => isObject(value) && aFunction.test(value.authorize) && aFunction.test(value.scope),
  ),
  onError: aFunction,
  writeConcern: anObject,
  limits: anObject,
};

const WRITE_CONCERN: Record<string, Expectation> = {
  // Under `w: 0` the server does not say what a write changed, which every call here needs to know.
  w: eitherOf(aCount, aName),
  journal: aBoolean,
  j: aBoolean,
  fsync: aBoolean,
  wtimeoutMS: aCount,
  wtimeout: aCount,
};

function merged<Group extends object>(
  name: string,
  base: Group,
  changes: Partial<Group> | undefined,
  each: Expectation,
): Group {
  if (changes === undefined) return base;
  const expectations = Object.fromEntries(Object.keys(base).map((key) => [key, each]));
  checkOptions(`configure({ ${name} })`, changes, expectations as Expectations<Partial<Group>>);
  return { ...base, ...withoutUndefined(changes) };
}

function nameOf(model: string | AnyModel): string {
  return typeof model === 'string' ? model : model.modelName;
}

/** Changes the options that are given and keeps the rest. They hold for the whole process. */
export function configure(options: TiesOptions): void {
  const { collections, limits, ownerModel, ownableModels, ...rest } = checkOptions('configure()', options, OPTIONS);
  checkOptions('configure({ writeConcern })', rest.writeConcern as Filter | undefined, WRITE_CONCERN);
  const next: Config = {
    ...current,
    ...withoutUndefined(rest),
    collections: merged('collections', current.collections, collections, aCollectionName),
    limits: merged('limits', current.limits, limits, aCount),
    ownerModel: nameOf(ownerModel ?? current.ownerModel),
    ownableModels: ownableModels?.map(nameOf) ?? current.ownableModels,
  };
  const names = Object.values(next.collections);
  if (new Set(names).size < names.length) {
    throw new TiesError('INVALID_SETUP', 'configure({ collections }) needs a different name for each collection.');
  }
  current = next;
}

export function config(): Readonly<Config> {
  return current;
}

/** Hands `onError` a failure that must not reach the caller. */
export function reportFailure(error: unknown): void {
  new Promise((resolve) => {
    resolve(current.onError(error));
  }).catch(warnOf);
}
