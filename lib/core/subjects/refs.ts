import { TiesError } from '../errors';
import { type AnyModel, isDocument } from '../mongoose/any-types';
import { contentOf } from '../mongoose/internals/documents';
import { assertModel, isModel, isNamesake, modelOfRow, storedTypeOf } from '../mongoose/models';
import { shareInstances } from '../shared-state';
import { describeValue, type Dictionary, isObject, toList } from '../values';
import { castId, comparableId, type Id, idOfComparable, storedId } from './ids';
import { setTag, tagOf } from './tags';

/**
 * Whatever flags, is flagged, owns, is owned or holds a role: a saved document, a lean or `toObject()` result of a
 * model with one of the plugins, an object passed through {@link asModel}, or a {@link ref}.
 */
// The mark is on queries and promises, so one that was not awaited does not compile.
export type Subject = object & { readonly [Symbol.toStringTag]?: never };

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

shareInstances('Ref', Ref);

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

/** The subject that a saved document, or a plain object that stands for one, is. A namesake's document is none. */
export function recognise(value: object): Ref | undefined {
  const subject = identify(value);
  return subject && !isNamesake(subject.model) ? subject : undefined;
}

/** The model and the id of a saved document, or of a plain object that stands for one. */
export function identify(value: object): Ref | undefined {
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

/** Just the identity, for subjects that are known from a row and may have no model on this connection. */
export type Identity = Pick<Ref, 'type' | 'id'>;

/** Text that stands for one subject in a Map or a Set. */
export function subjectKey(subject: Identity): string {
  return subject instanceof Ref ? subject.key : `${subject.type}\0${comparableId(subject.id)}`;
}

/** The reverse of {@link subjectKey}. */
export function subjectOfKey(key: string): Identity | undefined {
  const end = key.indexOf('\0');
  const id = idOfComparable(key.slice(end + 1));
  return id === undefined ? undefined : { type: key.slice(0, end), id };
}

export function distinctSubjects<Item extends Identity>(subjects: readonly Item[]): Item[] {
  const byKey = new Map<string, Item>();
  for (const subject of subjects) byKey.set(subjectKey(subject), subject);
  return [...byKey.values()];
}
