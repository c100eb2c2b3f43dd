import type { ClientSession, Connection } from 'mongoose';
import { afterCommit } from '../../core/db/after-commit';
import { type Context, inTransaction } from '../../core/db/context';
import { Table } from '../../core/db/table';
import { TtlCache } from '../../core/db/ttl-cache';
import { fieldError, TiesError } from '../../core/errors';
import { SchemaSetting } from '../../core/mongoose/schema-settings';
import { aName, type Expectations, expecting } from '../../core/validation/check-options';
import { readName } from '../../core/validation/read-input';
import { describeValue } from '../../core/values';

/** A kind of flag. */
export interface FlagType {
  name: string;
  /** Types of one group exclude each other: setting one replaces the other. */
  group: string | null;
  /** What one flag adds to `flag_score`. */
  weight: number;
}

/** What can be said about a flag type besides its name. */
export type FlagTypeOptions = Partial<Omit<FlagType, 'name'>>;

export interface FlagableSettings {
  /** The allow-list, if there is one. */
  types?: ReadonlySet<string>;
  allowSelf: boolean;
}

export const FLAGABLE = new SchemaSetting<FlagableSettings>('flagable');

export const TYPE_OPTIONS: Expectations<FlagTypeOptions> = {
  group: expecting(aName.wanted, (value) => value === null || aName.test(value)),
  weight: expecting('a finite number', Number.isFinite),
};

export const PUBLIC_TYPES = ['like', 'follow', 'favorite', 'upvote', 'downvote'];

export const DEFAULT_TYPES: ReadonlyMap<string, FlagType> = new Map(
  [
    ...['like', 'follow', 'favorite', 'bookmark'].map((name) => makeFlagType(name)),
    makeFlagType('upvote', { group: 'vote', weight: 1 }),
    makeFlagType('downvote', { group: 'vote', weight: -1 }),
  ].map((type) => [type.name, type]),
);

export const storedTypes = new Table<{ _id: string } & FlagTypeOptions>('flagTypes', []);

const storedTypesCache = new TtlCache(loadStoredTypes);

/** Sessions that have changed a stored type, which the shared copy does not show before they commit. */
const sessionsThatChangedTypes = new WeakSet<ClientSession>();

const declarations = new Map(DEFAULT_TYPES);

export async function loadStoredTypes(context: Context): Promise<Map<string, FlagType>> {
  const rows = await storedTypes.find(context, {}, { sort: { _id: 1 } });
  return new Map(rows.map((row) => [row._id, makeFlagType(row._id, row)]));
}

export function noteChangeOfTypes(context: Context): void {
  if (context.session) sessionsThatChangedTypes.add(context.session);
  afterCommit(context, () => {
    storedTypesCache.clear();
  });
}

function currentTypes(context: Context): Promise<Map<string, FlagType>> {
  const isAhead = context.session && sessionsThatChangedTypes.has(context.session) && inTransaction(context);
  return isAhead ? loadStoredTypes(context) : storedTypesCache.get(context.connection);
}

export function makeFlagType(name: string, { group = null, weight = 0 }: FlagTypeOptions = {}): FlagType {
  return { name, group, weight };
}

export function isSameDefinition(one: FlagType, other: FlagType): boolean {
  return one.group === other.group && one.weight === other.weight;
}

export function slotOf({ name, group }: FlagType): string {
  return group === null ? `type:${name}` : `group:${group}`;
}

/** A type's name becomes a key in counters and in JSON, so it has to be a safe field name. */
export function readTypeName(value: unknown): string {
  const name = readName('type', value);
  if (name.includes('.') || name.startsWith('$') || name === 'prototype' || name in Object.prototype) {
    throw fieldError(
      'type',
      `${describeValue(name)} cannot name a flag type. Use a name that could be a field's: no dot, no leading $, and none ` +
        'that every object has.',
    );
  }
  return name;
}

/** The types that the models of a connection name, with a definition if any schema gives one. */
export function typesInCode(connection: Connection): Map<string, FlagType | undefined> {
  const types = new Map<string, FlagType | undefined>(DEFAULT_TYPES);
  for (const model of Object.values(connection.models)) {
    for (const name of FLAGABLE.ofModel(model)?.types ?? []) types.set(name, declarations.get(name));
  }
  return types;
}

/** Code outranks the database, except that a bare name in code leaves the definition open. */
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

export async function requireFlagType(context: Context, value: unknown): Promise<FlagType> {
  const name = readTypeName(value);
  const type = await findFlagType(context, name);
  if (type) return type;
  throw fieldError(
    'type',
    `There is no flag type ${describeValue(name)}. Declare it in flagable's "types", or add it with Flag.addFlagType().`,
    'UNKNOWN_FLAG_TYPE',
  );
}

/** One name means one thing in the whole process, since a flag's row does not say which model declared its type. */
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
