import { fieldError } from '../../core/errors';
import { aName, type Expectations, expecting } from '../../core/validation/expectations';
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
