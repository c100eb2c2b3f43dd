// The options of the three keys that a payload can gain. `attachTies` and the middlewares read them alike.

import type { OwnerFields } from '../core/config-types';
import type { ActionName, FlagName } from '../core/names';
import { someOwnerFields } from '../core/settings';
import { checkOptions } from '../core/validation/check-options';
import { type Expectations, expecting } from '../core/validation/expectations';
import { PUBLIC_TYPES } from '../flags/flag-types/definition';
import { declaredTypeNames, someTypeNames } from '../flags/flag-types/plugin-options';
import { someActions } from '../policies/policy';

/** Under which key a payload shows ownership, and with which fields of the owner. */
export interface OwnershipKeyOptions {
  /** `ownership` by default. */
  key?: string;
  /** The fields that `owner` shows besides `id`. The configured ones by default. */
  ownerFields?: OwnerFields;
}

/** Which flag types a payload shows, and under which key. */
export interface AttachFlagsOptions {
  /** `flags` by default. */
  key?: string;
  /** The public types by default. */
  types?: readonly FlagName[];
}

/** Which actions a payload answers for, and under which key. */
export interface AccessKeyOptions {
  /** Each is added to the documents whose policy has it. */
  actions?: readonly ActionName[];
  /** `can` by default. */
  key?: string;
}

const aKey = expecting('a key', (value) => typeof value === 'string' && value !== '' && value !== 'toJSON');

export const OWNERSHIP_OPTIONS: Expectations<OwnershipKeyOptions> = { key: aKey, ownerFields: someOwnerFields };

export const ACCESS_OPTIONS: Expectations<AccessKeyOptions> = { actions: someActions, key: aKey };

export function readFlagsOptions(caller: string, options?: AttachFlagsOptions): Required<AttachFlagsOptions> {
  const { key = 'flags', types = PUBLIC_TYPES } = checkOptions(caller, options, { key: aKey, types: someTypeNames });
  return { key, types: declaredTypeNames(caller, types) };
}
