import mongoose, { type Connection } from 'mongoose';
import type { Collections, Limits, OwnerAuthorizer, TiesOptions } from './config-types';
import { shared } from './shared-state';
import { warnOfError } from './warnings';

export interface Config extends Required<
  Pick<
    TiesOptions,
    'strict' | 'requireActor' | 'ownerFields' | 'currentUser' | 'onError' | 'writeConcern' | 'roleCacheMs'
  >
> {
  collections: Required<Collections>;
  ownerModel: string;
  ownableModels: readonly string[];
  ownerAuthorizer?: OwnerAuthorizer;
  connection?: Connection;
  limits: Limits;
}

const DEFAULTS: Config = {
  strict: false,
  requireActor: false,
  collections: {
    flags: 'ties_flags',
    flagTypes: 'ties_flag_types',
    ownerships: 'ties_ownerships',
    ownableModels: 'ties_ownable_models',
    roles: 'ties_roles',
    permissions: 'ties_permissions',
    grants: 'ties_grants',
    activity: 'ties_activity',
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

const settings = shared('settings', () => ({ current: DEFAULTS }));

export function config(): Readonly<Config> {
  return settings.current;
}

export function setConfig(next: Config): void {
  settings.current = next;
}

/** The connection of a call that has no subject and names none. */
export function defaultConnection(): Connection {
  return config().connection ?? mongoose.connection;
}

/** Hands `onError` a failure that must not reach the caller. */
export function reportFailure(error: unknown): void {
  new Promise((resolve) => {
    resolve(config().onError(error));
  }).catch(warnOfError);
}
