// The types of the names that an application gives its roles, permissions, flag types and actions.

import type { AnyDocument } from './mongoose/any-types';

/**
 * Declare your names here, and an editor completes them and the compiler refuses a typo. Each key is optional: `role`,
 * `permission`, `flag`, `action`, `user` and `owner`.
 *
 * ```ts
 * declare module 'mongoose-ties' {
 *   interface TiesNames { role: 'editor' | 'banned'; action: 'publish'; user: UserDocument }
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the application fills it in
export interface TiesNames {}

/** What the application has declared under a key, or else the fallback. */
export type Declared<Key extends string, Fallback> = Key extends keyof TiesNames ? TiesNames[Key] : Fallback;

/** A misspelt key would turn its check off in silence, so it makes every name an error that says so. */
type UnknownKey = Exclude<keyof TiesNames, 'role' | 'permission' | 'flag' | 'action' | 'user' | 'owner'>;

/** The declared names and the built-in ones, or any text if none are declared. */
type NameOf<Key extends string, BuiltIn extends string> = [UnknownKey] extends [never]
  ? (Declared<Key, string> & string) | BuiltIn
  : `TiesNames has no key "${UnknownKey}"`;

/** The id of a role. */
export type RoleName = NameOf<'role', 'administrator' | 'authenticated' | 'anonymous'>;

/** The id of a permission. */
export type PermissionName = NameOf<
  'permission',
  `administer_${'users' | 'roles' | 'permissions' | 'ownerships'}` | 'view_ownerships'
>;

/** The name of a flag type. */
export type FlagName = NameOf<'flag', 'like' | 'follow' | 'favorite' | 'bookmark' | 'upvote' | 'downvote'>;

type RecordAction = 'view' | 'update' | 'delete' | 'flag' | 'move' | 'transfer' | 'removeMember';
type ModelAction = 'create' | 'search' | 'administer' | 'viewCrud' | 'viewUserCrud';
type ClientAction = 'administerClient' | 'viewClientCrud' | 'searchClient';

/** An action of a policy. */
export type ActionName = NameOf<'action', RecordAction | ModelAction | ClientAction>;

/** The document of an owner: the declared `owner`, or else the declared `user`. */
export type OwnerDocument = Declared<'owner', Declared<'user', AnyDocument>>;

/** An object with a value for some of the names. */
export type ByName<Name extends string, Value> = string extends Name
  ? Record<string, Value>
  : Partial<Record<Name, Value>>;

type PartsOf<Text> = Text extends `${infer First}|${infer Rest}` ? First | PartsOf<Rest> : Text;

/** Text such as `'editor|writer'`, if each of its parts is one of the names. */
export type Joined<Name, Text> = Text extends `${string}|${string}`
  ? [PartsOf<Text>] extends [Name]
    ? Text
    : never
  : never;

type Underscored<Text> = Text extends `${infer First} ${infer Rest}` ? `${First}_${Underscored<Rest> & string}` : Text;

/** In `Role.define()`, text with a space is a name, from which the id is made. */
type IdOf<Text> = Text extends `${string} ${string}` ? Underscored<Lowercase<Text>> : Text;

/** The ids of the roles in what `Role.define()` is given. */
export type RoleOf<Roles> = IdOf<keyof Roles & string>;

/** The ids of the permissions in what `Role.define()` is given. Declare that object `as const`. */
export type PermissionOf<Roles> = {
  [Id in keyof Roles]: Roles[Id] extends { permissions: readonly (infer Permission)[] } ? IdOf<Permission> : never;
}[keyof Roles];
