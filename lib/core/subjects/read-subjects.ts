// Turns the arguments of a call into Refs, and explains what is wrong with one that is no subject.
import { TiesError } from '../errors';
import { isDocument } from '../mongoose/any-types';
import { assertOwnName, isModel } from '../mongoose/models';
import { assertWithin } from '../validation/limits';
import { describeValue, isList, isObject, toList } from '../values';
import { identify, Ref } from './refs';

const FOR_CLAIMS =
  " If req.user holds a token's claims, pass ref(User, req.user.sub), and tell the middleware the same with " +
  'configure({ currentUser: (req) => req.user && ref(User, req.user.sub) }).';

function whyNoSubject(value: unknown): string {
  if (isDocument(value)) {
    if (!isModel(value.constructor)) return 'is a subdocument. Pass a document of a model of its own';
    if (value.isNew) return `is an unsaved ${value.constructor.modelName}. Save it first`;
    return 'has no usable _id. Select it, and make it an ObjectId, a string, a number or a UUID';
  }
  if (isObject(value) && '_bsontype' in value) return 'is a bare id, not a document. Pass ref(Model, id)';
  if (!isObject(value) || isList(value)) {
    return `is ${describeValue(value)}, not a document. Pass a saved document or ref(Model, id)`;
  }
  if (typeof value.then === 'function') return 'is a query or a promise. Await it first';
  return (
    'is a plain object of no known model. Pass a saved document, ref(Model, id) or asModel(Model, object); ' +
    'lean results are known when their schema has one of the plugins, such as tracked'
  );
}

/**
 * Reads one subject, or throws `INVALID_SUBJECT`.
 * @param part What the value is in the call, such as "owner", for the error message.
 */
export function readSubject(value: unknown, part: string): Ref {
  if (value instanceof Ref) return value;
  const subject = isObject(value) ? identify(value) : undefined;
  if (!subject)
    throw new TiesError(
      'INVALID_SUBJECT',
      `The ${part} ${whyNoSubject(value)}.${part.endsWith('user') && !isDocument(value) ? FOR_CLAIMS : ''}`,
    );
  assertOwnName(subject.model);
  return subject;
}

/** A subject, or `null` for a guest. */
export function readUser(value: unknown, part = 'user'): Ref | null {
  return value == null ? null : readSubject(value, part);
}

export function readSubjectList(values: unknown, part: string): Ref[] {
  if (!isList(values)) {
    throw new TiesError('INVALID_INPUT', `Expected a list of ${part}s, but got ${describeValue(values)}.`);
  }
  assertWithin('ids', values.length, `The list of ${part}s`);
  return Array.from(values, (value) => readSubject(value, part));
}

/** One subject or a list of them, leaving out guests. */
export function readUsers(values: unknown, part: string): Ref[] {
  return readSubjectList(
    toList(values).filter((value) => value != null),
    part,
  );
}

/**
 * Reads an option such as `in`, if it is there. One that is present but empty is refused: otherwise a place that failed
 * to load would mean everywhere.
 */
export function readSubjectOption(options: object, name: string): Ref | undefined {
  return name in options ? readSubject(Reflect.get(options, name), `option "${name}"`) : undefined;
}
