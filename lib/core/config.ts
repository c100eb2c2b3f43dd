import type { Collections, Limits, OwnerAuthorizer, TiesOptions } from './config-types';
import { warnOfError } from './warnings';

export interface Config extends Required<
  Pick<TiesOptions, 'strict' | 'ownerFields' | 'currentUser' | 'onError' | 'writeConcern' | 'roleCacheMs'>
> {
  collections: Collections;
  ownerModel: string;
  ownableModels: readonly string[];
  ownerAuthorizer?: OwnerAuthorizer;
  limits: Limits;
}

let current: Config = {
  strict: false,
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
  onError: warnOfError,
  writeConcern: { w: 'majority' },
  roleCacheMs: 0,
  limits: { ids: 100_000, pageSize: 1000, chainDepth: 32, metaBytes: 16_384, nameLength: 128, bodyBytes: 102_400 },
};

export function config(): Readonly<Config> {
  return current;
}

export function setConfig(next: Config): void {
  current = next;
}

/** Hands `onError` a failure that must not reach the caller. */
export function reportFailure(error: unknown): void {
  new Promise((resolve) => {
    resolve(current.onError(error));
  }).catch(warnOfError);
}
