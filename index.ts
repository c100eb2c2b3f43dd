// The main entry: all of `mongoose-ties/core`, and the middleware for Express.

export * from './core';

export { adminRouter, type AdminRouterOptions } from './middleware/admin/router';
export type { RouterOptions } from './middleware/api/router';
export { attachAccess, type AttachAccessOptions } from './middleware/responses/attach-access';
export { attachFlags } from './middleware/responses/attach-flags';
export { attachOwnership, type AttachOwnershipOptions } from './middleware/responses/attach-ownership';
export { flagRouter, type FlagRouterOptions } from './middleware/api/flag-router';
export { authorize, type AuthorizeOptions, requireOwner, type RequireOwnerOptions } from './middleware/guards/records';
export { type RequireOptions, requirePermission, requireRole } from './middleware/guards/grants';
export { authorizeOwnerInRequest, authorizeOwnerOfBoundModel } from './middleware/guards/owner-access';
export { ownershipRouter, type OwnershipRouterOptions } from './middleware/api/ownership-router';
export type { ConnectionSource, FactsSource } from './middleware/request';
export { viewHelpers, type ViewHelpersOptions } from './middleware/responses/view-helpers';
export { enforcePolicies, type EnforcePoliciesOptions } from './middleware/enforce-policies';
export { errorHandler } from './middleware/error-handler';
