// Checks what the programmer wrote. A mistake there is `INVALID_SETUP`. Values that may come from a request are read by
// `read-input.ts`.
import { hasCode, messageWithHint, TiesError } from '../errors';
import { describeValue, isList, isObject, isPlainObject } from '../values';
import { aConnection, aSession, type Expectation, type Expectations } from './expectations';

function unknownOption(caller: string, key: string, known: string[]): TiesError {
  const spelling = (name: string): string => name.replaceAll('_', '').toLowerCase();
  const near = known.find((name) => spelling(name) === spelling(key));
  const fix = near ? `Did you mean "${near}"?` : `Its options are: ${known.join(', ')}.`;
  return new TiesError('INVALID_SETUP', `${caller} has no option ${describeValue(key)}. ${fix}`);
}

function whyNoOptions(value: unknown): string {
  if (isObject(value) && 'httpVersion' in value) return 'was mounted without being called. Add the parentheses';
  if (aConnection.test(value)) return 'takes an object of options. Pass { connection }';
  if (isObject(value) && aSession.test(value)) return 'takes an object of options. Pass { session }';
  const hint = typeof value === 'function' ? '. If that makes the options, as standardPolicy does, call it' : '';
  return `takes an object of options, but got ${describeValue(value)}${hint}`;
}

/** Refuses unknown and ill-typed options. One that is `undefined` counts as absent. */
export function checkOptions<Options extends object>(
  caller: string,
  options: Options | undefined,
  expectations: Expectations<Options>,
): Partial<Options> {
  if (options === undefined) return {};
  if (!isPlainObject(options)) {
    throw new TiesError('INVALID_SETUP', `${caller} ${whyNoOptions(options)}.`);
  }
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(expectations, key)) throw unknownOption(caller, key, Object.keys(expectations));
    checkArgument(caller, `the option "${key}"`, value, expectations[key as keyof Options]);
  }
  return options;
}

/** Whether these are the item, the index and the list that `list.map(call)` passes. */
export function isFromMap([first, index, list]: readonly unknown[]): boolean {
  return typeof index === 'number' && isList(list) && list[index] === first;
}

/**
 * Refuses arguments past those that a call takes, which would be dropped in silence. The index and the list that
 * `list.map(call)` passes are no mistake.
 */
export function checkNoMore(caller: string, takes: number, given: readonly unknown[], advice = ''): void {
  if (isFromMap(given) || given.slice(takes).every((extra) => extra === undefined)) return;
  const count = `${takes === 1 ? 'one argument' : `${String(takes)} arguments`}, but got ${String(given.length)}`;
  throw new TiesError('INVALID_SETUP', `${caller} takes ${count}. ${advice}`.trimEnd());
}

export function checkArgument(caller: string, name: string, value: unknown, expectation: Expectation): void {
  if (expectation.test(value)) return;
  const { item } = expectation;
  const got =
    item && isList(value)
      ? `a list with ${describeValue(value.find((element) => !item.test(element)))}`
      : describeValue(value);
  throw new TiesError('INVALID_SETUP', `${caller} needs ${name} to be ${expectation.wanted}, but got ${got}.`);
}

/** Drops the options that are `undefined`, so that the rest can be spread over defaults. */
export function withoutUndefined<Options extends object>(options: Options | undefined): Options {
  return Object.fromEntries(Object.entries(options ?? {}).filter(([, value]) => value !== undefined)) as Options;
}

/** Runs an input reader on something that the programmer wrote, and turns its `INVALID_INPUT` into `INVALID_SETUP`. */
export function rethrowAsSetupError<Value>(caller: string, read: () => Value): Value {
  try {
    return read();
  } catch (cause) {
    if (!hasCode(cause, 'INVALID_INPUT')) throw cause;
    throw new TiesError('INVALID_SETUP', `${caller}: ${messageWithHint(cause)}`, { cause });
  }
}
