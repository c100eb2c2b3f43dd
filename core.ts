// The entry `mongoose-ties/core`: every name that needs neither Express nor its types.

// For its indexes, so that `migrate()` builds the same ones through either entry.
import './lib/activity/rows';

export { canFlag, type CanFlagMethods, type CanFlagQueryHelpers } from './plugins/can-flag';
export type { Members, Plugin, PluginOptions } from './plugins/define-plugin';
export {
  flagable,
  type FlagableMethods,
  type FlagableOptions,
  type FlagableQueryHelpers,
  type FlagableStatics,
  type FlagCounterFields,
} from './plugins/flagable';
export { hasOwnables, type HasOwnablesMethods, type HasOwnablesOptions } from './plugins/has-ownables';
export { hasPolicy, type HasPolicyMethods, type HasPolicyQueryHelpers } from './plugins/has-policy';
export { hasRoles, type HasRolesMethods, type HasRolesOptions, type HasRolesQueryHelpers } from './plugins/has-roles';
export {
  type FieldsOf,
  isOwnable,
  type IsOwnableMethods,
  type IsOwnableOptions,
  type IsOwnableQueryHelpers,
  type IsOwnableStatics,
  type OwnerMirrorFields,
} from './plugins/is-ownable';
export { tracked, type TrackedOptions } from './plugins/tracked';
export { type Extended, withPlugins } from './plugins/with-plugins';
export { actAs, type ActAsOptions, asSystem, currentActor } from './lib/acting/act-as';
export type { ActorLimit } from './lib/core/actor';
export type { RouterAction, RouterDetails } from './lib/routers/access';
export type {
  CheckDetails,
  Collections,
  Limits,
  OwnerAuthorizer,
  OwnerFields,
  OwnerPaths,
  TiesOptions,
} from './lib/core/config-types';
export { configure } from './lib/configure';
export type { SessionOptions } from './lib/core/db/context';
export type { Page, PageOptions } from './lib/core/listings/pages';
export type { DocumentOptions, LeanOption } from './lib/core/subjects/load-documents';
export { type ErrorCode, TiesError } from './lib/core/errors';
export { type CatalogueEvent, events, type GrantEvent, type TiesEvent, type TiesEvents } from './lib/core/events';
export type { Id } from './lib/core/subjects/ids';
export { type ConnectionOptions, migrate } from './lib/core/db/indexes';
export type { ItemOf, Listing } from './lib/core/listings/listing';
export type { AnyDocument, AnyModel } from './lib/core/mongoose/any-types';
export type { RecordQuery } from './lib/core/listings/record-queries';
export type { FlagRecord, GrantRecord, OwnershipRecord, PermissionRecord, RoleSnapshot } from './lib/core/record-types';
export { asModel, type MaybeUser, type Ref, ref, type Subject } from './lib/core/subjects/refs';
export type { Filter } from './lib/core/values';
export { Flag, type FlagFacade } from './lib/flags/facade';
export type { RemoveFlagTypeOptions } from './lib/flags/flag-types/add-and-remove';
export type { MostFlaggedOptions, Ranked } from './lib/flags/ranking';
export type { FlaggedByOptions } from './lib/flags/query-helpers';
export type { FlagRecordsOptions } from './lib/flags/records-of-targets';
export type { LoadOwnablesOptions } from './lib/ownership/holdings-of-owners';
export type { FlagCounts } from './lib/flags/read';
export type { FlagTypeDeclaration } from './lib/flags/flag-types/plugin-options';
export type { FlagState } from './lib/flags/states';
export type { FlagType, FlagTypeOptions } from './lib/flags/flag-types/definition';
export type { FlagOptions } from './lib/flags/write';
export type { TransferAllOptions } from './lib/ownership/bulk';
export { Owner, type OwnerFacade } from './lib/ownership/facade';
export type { ChainOptions } from './lib/ownership/read';
export type { ChangeOptions, GiveOptions } from './lib/ownership/write';
export type {
  Access,
  PermissionCheckOptions,
  PermissionIdOrName,
  RoleCheckOptions,
} from './lib/roles/resolution/access';
export { type RoleDefinition, seed } from './lib/roles/catalogue/define';
export {
  type AllRolesOptions,
  type Catalogue,
  Permission,
  type PermissionFacade,
  Role,
  type RoleFacade,
} from './lib/delegation/facade';
export type { CatalogueOptions } from './lib/delegation/catalogue-calls';
export type { RemoveGrantsOptions } from './lib/delegation/leaving';
export {
  Activity,
  type ActivityFacade,
  type ActivityItem,
  type ActivityOptions,
  type ActivityRecord,
  type NamedSubject,
} from './lib/activity/facade';
export type { GrantOptions, PlaceOptions } from './lib/roles/grants';
export type { IdOrRecord, Ids } from './lib/roles/names';
export type { PermissionFields } from './lib/roles/catalogue/permissions';
export type { RoleRecord } from './lib/delegation/role-record';
export type { RoleFields } from './lib/roles/catalogue/roles';
export { accessFilter, assertCan, can, permitted, type Target } from './lib/policies/checks';
export type { CheckOptions, Facts } from './lib/policies/callbacks';
export { explain, type Explanation } from './lib/policies/explain';
export {
  allowAllAuthorizer,
  authorizeAccessTo,
  membershipAuthorizer,
  scopeAccessibleOwners,
} from './lib/policies/owner-access';
export type { AccessibleOptions } from './lib/policies/reassigning';
export type { GrantRules, OwnRolesPolicy } from './lib/policies/grant-rules';
export { type Policy, policy, type PolicyOptions } from './lib/policies/policy';
export type { FieldRules } from './lib/policies/fields/field-rules';
export { permittedFields } from './lib/policies/fields/permitted-fields';
export { redact, type Redacted } from './lib/policies/fields/redact';
export type { SaveAsOptions } from './lib/policies/saving/save-as';
export { type Rule, rule, type Subjects, type SubjectsOf, type UserFunction } from './lib/policies/rules';
export {
  type AuthorPolicyOptions,
  type ClientPolicyOptions,
  standardAuthorOrClientPolicy,
  standardAuthorPolicy,
  standardClientPolicy,
  standardPolicy,
  type StandardPolicyOptions,
} from './lib/policies/standard';
export type { ViewHelpers } from './lib/responses/view-helpers';
export type {
  ActionName,
  FlagName,
  OwnerDocument,
  PermissionName,
  PermissionOf,
  RoleName,
  RoleOf,
  TiesNames,
} from './lib/core/names';
export { attachTies, type AttachTiesOptions } from './lib/responses/attach-ties';
export type { AttachFlagsOptions } from './lib/responses/options';
