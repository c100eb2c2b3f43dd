import { TiesError } from '../errors';
import { type AnyModel, contentOf, isDocument } from '../mongoose/internals';
import { assertModel, isModel, modelOfRow, storedTypeOf } from '../mongoose/models';
import { assertWithin } from '../validation/limits';
import { describeValue, type Dictionary, type Filter, groupBy, isList, isObject, toList } from '../values';
import { castId, comparableId, type Id, storedId } from './ids';
import { setTag, tagOf } from './tags';

/**
 * Whatever flags, is flagged, owns, is owned or holds a role: a saved document, a lean or `toObject()` result of a
 * model with one of the plugins, an object passed through {@link asModel}, or a {@link ref}.
 */
export type Subject = object;

/** A subject, or a guest. */
export type MaybeUser = Subject | null | undefined;

/** The identity of one document: its base model's name and its id. */
export class Ref {
  /** The base model's name. */
  readonly type: string;
  /** The id, as MongoDB stores it. */
  readonly id: Id;
  readonly #model: AnyModel;
  readonly #source: object | undefined;
  #key: string | undefined;

  /** @internal */
  constructor(model: AnyModel, id: Id, source?: object) {
    this.type = storedTypeOf(model);
    this.id = id;
    this.#model = model;
    this.#source = source;
  }

  /** @internal */
  get model(): AnyModel {
    return this.#model;
  }

  /** @internal The document or plain object that this was read from. */
  get source(): object | undefined {
    return this.#source;
  }

  /** @internal */
  get key(): string {
    return (this.#key ??= subjectKey({ type: this.type, id: this.id }));
  }
}

/** Names a document by its model and id, with no query. The id may be text, such as a route parameter. */
export function ref(model: AnyModel, id: unknown): Ref {
  assertModel(model, 'ref()');
  return new Ref(model, castId(model, id));
}

/** Declares that plain objects, such as aggregation rows or cached copies, are documents of a model. */
export function asModel<Value extends object | null | undefined>(model: AnyModel, value: Value): Value {
  assertModel(model, 'asModel()');
  for (const item of toList<unknown>(value)) {
    if (item == null || isDocument(item)) continue;
    const id = isObject(item) ? (item._id ?? item.id) : undefined;
    if (id == null) {
      throw new TiesError(
        'INVALID_SUBJECT',
        `asModel() needs objects with an _id, but got ${describeValue(item)} without.`,
      );
    }
    setTag(item, { model, id: castId(model, id) });
  }
  return value;
}

/** The identity of a raw row of this model's collection. */
export function refOfRow(model: AnyModel, row: Dictionary): Ref | undefined {
  const id = storedId(model, row._id);
  return id === undefined ? undefined : new Ref(modelOfRow(model, row), id);
}

/** The identity of a saved document or of a plain object that stands for one. */
export function recognise(value: object): Ref | undefined {
  if (isDocument(value)) {
    const model = value.constructor;
    if (!isModel(model) || value.isNew) return undefined;
    const id = storedId(model, value.populated('_id') ?? contentOf(value)._id);
    return id === undefined ? undefined : new Ref(model, id, value);
  }
  const tag = tagOf(value);
  if (!tag) return undefined;
  const id = storedId(tag.model, tag.id);
  return id === undefined ? undefined : new Ref(modelOfRow(tag.model, value as Dictionary), id, value);
}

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

/** @param part What the value is in the call, such as "owner", for the error message. */
export function readSubject(value: unknown, part: string): Ref {
  if (value instanceof Ref) return value;
  const subject = isObject(value) ? recognise(value) : undefined;
  if (!subject) throw new TiesError('INVALID_SUBJECT', `The ${part} ${whyNoSubject(value)}.`);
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

/** Just the identity, for subjects that are known from a row and may have no model on this connection. */
export type Identity = Pick<Ref, 'type' | 'id'>;

/** Text that stands for one subject in a Map or a Set. */
export function subjectKey(subject: Identity): string {
  return subject instanceof Ref ? subject.key : `${subject.type}\0${comparableId(subject.id)}`;
}

export function distinctSubjects<Item extends Identity>(subjects: readonly Item[]): Item[] {
  const byKey = new Map<string, Item>();
  for (const subject of subjects) byKey.set(subjectKey(subject), subject);
  return [...byKey.values()];
}

/** The `<part>_type` and `<part>_id` fields of a row. */
export type TypeAndId<Part extends string> = Record<`${Part}_type`, string> & Record<`${Part}_id`, Id>;

export function typeAndId<Part extends string>(part: Part, subject: Identity): TypeAndId<Part> {
  return { [`${part}_type`]: subject.type, [`${part}_id`]: subject.id } as TypeAndId<Part>;
}

export function subjectInRow<Part extends string>(part: Part, row: TypeAndId<Part>): Identity {
  const fields: Dictionary = row;
  return { type: fields[`${part}_type`] as string, id: fields[`${part}_id`] as Id };
}

export function subjectKeyInRow<Part extends string>(part: Part, row: TypeAndId<Part>): string {
  return subjectKey(subjectInRow(part, row));
}

/** Matches rows whose `<part>` is any of the subjects. `also` goes into each branch, so that each can use an index. */
export function matchSubjects(part: string, subjects: readonly Identity[], also: Filter = {}): Filter {
  const branches = [...groupBy(subjects, ({ type }) => type)].map(([type, group]) => ({
    ...also,
    [`${part}_type`]: type,
    [`${part}_id`]: { $in: group.map(({ id }) => id) },
  }));
  return branches.length > 1 ? { $or: branches } : (branches[0] ?? { _id: { $in: [] } });
}
