import type { Connection } from 'mongoose';
import { assertNoActor } from '../../core/actor';
import { contextOf, SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../../core/db/context';
import { TiesError } from '../../core/errors';
import { checkOptions } from '../../core/validation/check-options';
import { aBoolean } from '../../core/validation/expectations';
import { readName, readText } from '../../core/validation/read-input';
import { describeValue } from '../../core/values';
import { removeFlags } from '../removal';
import { flags } from '../rows';
import {
  type FlagType,
  type FlagTypeOptions,
  isSameDefinition,
  makeFlagType,
  readTypeName,
  TYPE_OPTIONS,
} from './definition';
import { typesInCode } from './in-code';
import { loadStoredTypes, noteChangeOfTypes, storedTypes } from './in-database';

/** Says what to do when the type to remove still has flags. */
export interface RemoveFlagTypeOptions extends SessionOptions {
  /** Removes the type's flags too. Without this, a type that has flags is `IN_USE`. */
  force?: boolean;
}

function inUse(name: string, problem: string): TiesError {
  return new TiesError('IN_USE', `The flag type ${describeValue(name)} ${problem}.`);
}

export async function addFlagType(
  connection: Connection,
  name: unknown,
  options?: FlagTypeOptions & SessionOptions,
): Promise<FlagType> {
  assertNoActor('addFlagType()');
  const checked = checkOptions('addFlagType()', options, { ...SESSION_OPTIONS, ...TYPE_OPTIONS });
  const context = contextOf([], checked, connection);
  const type = makeFlagType(readTypeName(name), checked);
  if (type.group !== null) readName('group', type.group);

  const inCode = typesInCode(connection).get(type.name);
  if (inCode && isSameDefinition(inCode, type)) return type;
  if (inCode) throw inUse(type.name, 'is defined in code, so its group and weight cannot be changed here');

  const filter = { _id: type.name };
  const before = makeFlagType(type.name, await storedTypes.findOne(context, filter));
  if (!isSameDefinition(before, type) && (await flags.exists(context, { type: type.name }))) {
    throw inUse(type.name, 'has flags, so its group and weight cannot change. Add a type of another name');
  }
  const update = { $set: { group: type.group, weight: type.weight } };
  await storedTypes.change(context, { filter, update, upsert: true }, 'after');
  noteChangeOfTypes(context);
  return type;
}

export async function removeFlagType(
  connection: Connection,
  value: unknown,
  options?: RemoveFlagTypeOptions,
): Promise<boolean> {
  assertNoActor('removeFlagType()');
  const checked = checkOptions('removeFlagType()', options, { ...SESSION_OPTIONS, force: aBoolean });
  const context = contextOf([], checked, connection);
  const name = readText('type', value);
  if (typesInCode(connection).has(name)) throw inUse(name, 'is a default or is declared in code, so it stays');
  // Remove the flags first, since correcting the scores needs the type's weight.
  if (checked.force) await removeFlags(context, { type: name });
  else if (await flags.exists(context, { type: name })) {
    throw inUse(name, 'has flags. Pass { force: true } to remove them with it');
  }
  const removed = await storedTypes.remove(context, { _id: name });
  noteChangeOfTypes(context);
  return removed !== undefined;
}

export async function flagTypes(connection: Connection, options?: SessionOptions): Promise<FlagType[]> {
  const stored = await loadStoredTypes(sessionOnlyContext('flagTypes()', [], options, connection));
  const inCode = typesInCode(connection);
  const names = new Set([...inCode.keys(), ...stored.keys()]);
  return Array.from(names, (name) => ({ ...(inCode.get(name) ?? stored.get(name) ?? makeFlagType(name)) }));
}
