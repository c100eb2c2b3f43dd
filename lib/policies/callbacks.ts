// What the application's functions are given, and the checks of what they return: those of `rule.where()`, of `as` and
// of an owner authorizer.
import type { CheckDetails } from '../core/config-types';
import type { Context } from '../core/db/context';
import { TiesError } from '../core/errors';
import { readUsers } from '../core/subjects/read-subjects';
import type { Ref } from '../core/subjects/refs';
import { describeValue, type Filter, isPlainObject } from '../core/values';

/** The user as the application passed it. */
export function appUser(user: Ref | null): unknown {
  return user?.source ?? user;
}

function wrongReturnError(what: string, wanted: string, value: unknown): TiesError {
  return new TiesError('INVALID_SETUP', `${what} must return ${wanted}, but returned ${describeValue(value)}.`);
}

export function readReturnedFilter(what: string, value: unknown): Filter {
  if (!isPlainObject(value)) throw wrongReturnError(what, 'a filter', value);
  return value;
}

export function readReturnedSubjects(what: string, value: unknown): Ref[] {
  if (value == null) throw wrongReturnError(what, 'a list of subjects', value);
  return readUsers(value, 'owner');
}

export function detailsOf({ session }: Pick<Context, 'session'>): CheckDetails {
  return { context: {}, session: session ?? null };
}
