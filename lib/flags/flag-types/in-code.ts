import type { Connection } from 'mongoose';
import { TiesError } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { SchemaSetting } from '../../core/mongoose/schema-settings';
import { shared } from '../../core/shared-state';
import { describeValue } from '../../core/values';
import { DEFAULT_TYPES, type FlagType, isSameDefinition } from './definition';

export interface FlagableSettings {
  /** The allow-list, if there is one. */
  types?: ReadonlySet<string>;
  /** Those of its types that it gives a group or a weight. */
  definitions: readonly FlagType[];
  allowSelf: boolean;
}

export const FLAGABLE = new SchemaSetting<FlagableSettings>('flagable');

export const CAN_FLAG = new SchemaSetting<true>('canFlag');

interface Declaration {
  type: FlagType;
  /** The names of the models that have declared it. There are none until the first is compiled. */
  models?: WeakMap<Connection, Set<string>>;
}

/**
 * A name has one definition in the whole process. Models cannot each have their own, since a flag's row does not say
 * which model declared its type.
 */
const declarations = shared('flag types', () => new Map<string, Declaration>());

/** The types that the models of a connection name, with a definition if any schema gives one. */
export function typesInCode(connection: Connection): Map<string, FlagType | undefined> {
  const types = new Map<string, FlagType | undefined>(DEFAULT_TYPES);
  for (const model of Object.values(connection.models)) {
    for (const name of FLAGABLE.ofModel(model)?.types ?? [])
      types.set(name, DEFAULT_TYPES.get(name) ?? declarations.get(name)?.type);
  }
  return types;
}

function assertSame(earlier: FlagType, type: FlagType): void {
  if (!isSameDefinition(earlier, type)) {
    throw new TiesError(
      'INVALID_SETUP',
      `The flag type ${describeValue(type.name)} already has the group ${describeValue(earlier.group)} and the weight ` +
        `${String(earlier.weight)}. Declare it the same way, or by its name alone.`,
    );
  }
}

/** Records a schema's definition. One that differs from a model's has to wait: this may be that model, reloaded. */
export function declareType(type: FlagType): void {
  const earlier = declarations.get(type.name);
  assertSame(DEFAULT_TYPES.get(type.name) ?? type, type);
  if (!earlier) declarations.set(type.name, { type });
  else if (!earlier.models) assertSame(earlier.type, type);
}

/** Checks a model's definitions as it is compiled. If it is defined again, as in a hot reload, its new ones win. */
export function confirmTypesOf(model: AnyModel): void {
  for (const type of FLAGABLE.ofModel(model)?.definitions ?? []) {
    const { type: earlier = type, models = new WeakMap<Connection, Set<string>>() } = declarations.get(type.name) ?? {};
    const names = models.get(model.db) ?? new Set();
    if (!names.has(model.modelName)) assertSame(earlier, type);
    declarations.set(type.name, { type, models: models.set(model.db, names.add(model.modelName)) });
  }
}
