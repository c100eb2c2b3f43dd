import mongoose from 'mongoose';
import { describeValue, isList, isObject, isPlainObject } from '../values';

/** What an option must be: a test, and the words for it in an error. */
export interface Expectation {
  readonly wanted: string;
  /** For a list, what each element must be. */
  readonly item?: Expectation;
  test(value: unknown): boolean;
}

/** One expectation for each option. The compiler refuses a table that leaves an option out. */
export type Expectations<Options> = { readonly [Key in keyof Options]-?: Expectation };

export function expecting(wanted: string, test: (value: unknown) => boolean): Expectation {
  return { wanted, test };
}

export function eitherOf(...choices: Expectation[]): Expectation {
  return {
    wanted: choices.map(({ wanted }) => wanted).join(' or '),
    item: choices.find(({ item }) => item)?.item,
    test: (value) => choices.some((choice) => choice.test(value)),
  };
}

export function aListOf(wanted: string, item: Expectation): Expectation {
  return {
    wanted: `a list of ${wanted}`,
    item,
    test: (value) => isList(value) && value.every((element) => item.test(element)),
  };
}

export function oneOf(...choices: unknown[]): Expectation {
  return expecting(choices.map(describeValue).join(' or '), (value) => choices.includes(value));
}

export const aBoolean = oneOf(true, false);

export const aFunction = expecting('a function', (value) => typeof value === 'function');

export const aName = expecting('text that is not empty', (value) => typeof value === 'string' && value !== '');

export const aCount = expecting('a whole number above 0', (value) => Number.isSafeInteger(value) && Number(value) > 0);

export const anObject = expecting('a plain object', isPlainObject);

export const aConnection = expecting('a Mongoose connection', (value) => value instanceof mongoose.Connection);

export const aSession = expecting(
  'a MongoDB session',
  (value) => value === null || (isObject(value) && typeof value.inTransaction === 'function'),
);

export const aPath = expecting(
  'a field name',
  (value) => typeof value === 'string' && /^(?![+-])[^\s.$]+(\.[^\s.$]+)*$/.test(value) && !value.includes('__proto__'),
);

/** For an option whose value may come from a request. It is checked later, by the reader for its kind. */
export const anything = expecting('anything', () => true);
