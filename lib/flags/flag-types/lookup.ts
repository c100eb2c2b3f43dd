import { config } from '../../core/config';
import type { Context } from '../../core/db/context';
import { fieldError, type TiesError } from '../../core/errors';
import { describeValue, unique } from '../../core/values';
import { DEFAULT_TYPES, type FlagType, makeFlagType, readTypeName } from './definition';
import { typesInCode } from './in-code';
import { currentTypes, storedTypes, storedTypesCache } from './in-database';

/**
 * Finds a type's definition: in code first, then in the database. A type that code only names, with no group or weight,
 * may still be defined in the database.
 */
export async function findFlagType(context: Context, name: string): Promise<FlagType | undefined> {
  const standard = DEFAULT_TYPES.get(name);
  if (standard) return standard;
  const inCode = typesInCode(context.connection);
  const known = inCode.get(name) ?? (await currentTypes(context)).get(name);
  if (known) return known;
  if (inCode.has(name)) return makeFlagType(name);
  // Another process may have added it a moment ago.
  const row = await storedTypes.findOne(context, { _id: name });
  if (!row) return undefined;
  storedTypesCache.clear();
  return makeFlagType(name, row);
}

function unknownFlagType(name: string): TiesError {
  return fieldError(
    'type',
    `There is no flag type ${describeValue(name)}.`,
    'UNKNOWN_FLAG_TYPE',
    `Declare it in flagable's "types", or add it with Flag.addFlagType().`,
  );
}

export async function requireFlagType(context: Context, value: unknown): Promise<FlagType> {
  const name = readTypeName(value);
  const type = await findFlagType(context, name);
  if (!type) throw unknownFlagType(name);
  return type;
}

export async function weightsOf(context: Context, types: readonly string[]): Promise<Map<string, number>> {
  const weights = new Map<string, number>();
  for (const type of unique(types)) weights.set(type, (await findFlagType(context, type))?.weight ?? 0);
  return weights;
}

/** Refuses a read of a type that does not exist, with or without strict mode. With no type, all are read. */
export async function assertKnownType(context: Context, name: unknown): Promise<void> {
  if (typeof name === 'string' && !(await findFlagType(context, name))) throw unknownFlagType(name);
}

/** Under strict mode, refuses a read of a type that does not exist. A typo would otherwise read as "no flags". */
export async function assertReadableType(context: Context, name: unknown): Promise<void> {
  if (config().strict) await assertKnownType(context, name);
}
