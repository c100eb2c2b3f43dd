import type { ClientSession, Connection, mongo } from 'mongoose';
import type { AnyModel } from './mongoose/any-types';
import type { Declared } from './names';
import type { Filter } from './values';

/** The names of the library's collections. */
export type Collections = Record<
  'flags' | 'flagTypes' | 'ownerships' | 'ownableModels' | 'roles' | 'permissions' | 'grants',
  string
> & { activity?: string };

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
/** The application's own user, as `TiesNames` declares it. */
export type AppUser = Declared<'user', any>;

/** A value whose type the library cannot know. */
export type Untyped = any;

/** What a function of yours is told, after its other arguments, about the check that calls it. */
export interface CheckDetails {
  /** Facts about the request. */
  context: Record<string, any>;
  /** The session of the check. Pass it to your own queries, so that they see what its transaction has changed. */
  session: ClientSession | null;
}

/** Decides who may reach the records of an owner. Its two halves must agree. */
export interface OwnerAuthorizer {
  /** Only `true` allows. Both methods get `details` when the check runs in a session. */
  authorize(
    user: AppUser | null,
    ownerType: string,
    ownerId: unknown,
    details?: CheckDetails,
  ): boolean | Promise<boolean>;
  /** A filter for the records that `authorize` would allow. */
  scope(user: AppUser | null, paths: OwnerPaths, details?: CheckDetails): Filter | Promise<Filter>;
}

/** The settings of the whole process. Each is optional. */
export interface TiesOptions {
  /** Refuses the ordinary mistakes that would otherwise allow too much. Turn it on before defining any model. */
  strict?: boolean;
  /** Refuses with `NO_ACTOR` whatever an actor would have had judged, unless it runs under `actAs` or `asSystem`. */
  requireActor?: boolean;
  /** The connection of calls that have no subject, such as `Role.define()`. Mongoose's default one when left out. */
  connection?: Connection;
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
  /** How long this process may keep what roles contain, so that a check is quicker. 0, which is never, by default. */
  roleCacheMs?: number;
  limits?: Partial<Limits>;
}
