import type { Connection } from 'mongoose';
import { TiesError } from '../../core/errors';
import { SchemaSetting } from '../../core/mongoose/schema-settings';
import { describeValue } from '../../core/values';
import { DEFAULT_TYPES, type FlagType, isSameDefinition } from './definition';

export interface FlagableSettings {
  /** The allow-list, if there is one. */
  types?: ReadonlySet<string>;
  allowSelf: boolean;
}

export const FLAGABLE = new SchemaSetting<FlagableSettings>('flagable');

export const CAN_FLAG = new SchemaSetting<true>('canFlag');

const declarations = new Map(DEFAULT_TYPES);

/** The types that the models of a connection name, with a definition if any schema gives one. */
export function typesInCode(connection: Connection): Map<string, FlagType | undefined> {
  const types = new Map<string, FlagType | undefined>(DEFAULT_TYPES);
  for (const model of Object.values(connection.models)) {
    for (const name of FLAGABLE.ofModel(model)?.types ?? []) types.set(name, declarations.get(name));
  }
  return types;
}

/**
 * Records a type's definition for the whole process, and refuses a different one under the same name. Models cannot
 * each have their own, since a flag's row does not say which model declared its type.
 */
export function declareType(type: FlagType): void {
  const earlier = declarations.get(type.name) ?? type;
  if (!isSameDefinition(earlier, type)) {
    throw new TiesError(
      'INVALID_SETUP',
      `The flag type ${describeValue(type.name)} already has the group ${describeValue(earlier.group)} and the weight ` +
        `${String(earlier.weight)}. Declare it the same way, or by its name alone.`,
    );
  }
  declarations.set(type.name, type);
}
