// Copies records without some of their paths and some of their populated children.
//
// A document is not copied, but stood in for by a view that lacks those paths. Its own `toJSON` then runs on that view,
// so no alias, virtual or transform can show a hidden value under another name.

import { TiesError } from '../../core/errors';
import { type AnyDocument, type AnyModel, isDocument } from '../../core/mongoose/any-types';
import {
  contentOf,
  populatedVirtualsOf,
  populateOptionsOfVirtual,
  viewOfDocument,
} from '../../core/mongoose/internals';
import { childrenOf, findModel, isModel } from '../../core/mongoose/models';
import {
  aliasedAt,
  isNestedAt,
  positionInside,
  rootOf,
  type SchemaPosition,
  typesAt,
} from '../../core/mongoose/schema-positions';
import { holdsIds, summarise } from '../../core/subjects/owner-fields';
import { identify, type Ref } from '../../core/subjects/refs';
import { setTag, tagOf } from '../../core/subjects/tags';
import { type Dictionary, isList, isPlainObject, overlapping, printable, setOwn } from '../../core/values';
import { isOwnerPath } from '../../ownership/mirror/populate';
import { POLICY } from '../policy';

/** The paths to leave out of a record, or `null` to leave out the whole record. */
export type Mask = (record: Ref) => readonly string[] | null;

/** Where the walk is in one record. */
interface Place {
  model: AnyModel;
  position: SchemaPosition;
  /** From the top of the record, with no list indexes. */
  path: string;
  hidden: readonly string[];
}

const LEFT_OUT = Symbol('left out');

function removePath(value: unknown, [key = '', ...rest]: readonly string[]): void {
  if (isList(value)) for (const item of value) removePath(item, [key, ...rest]);
  else if (!isPlainObject(value)) return;
  else if (rest.length > 0) removePath(value[key], rest);
  else Reflect.deleteProperty(value, key);
}

function hasPolicyAbove(model: AnyModel): boolean {
  return [model, ...childrenOf(model)].some((member) => POLICY.ofModel(member));
}

/** Whether an object that is no subject, under this key, could be a record that has a policy. */
function couldBeRecord({ model, position, path }: Place, key: string, value: object): boolean {
  const types = typesAt(position, key);
  const virtuals = position.schemas
    .map((schema) => populateOptionsOfVirtual(schema, position.prefix + key))
    .filter((options) => options !== undefined);
  const holdingIds = types.filter(({ instance }) => !['Array', 'Map', 'Mixed'].includes(instance)).filter(holdsIds);
  const references: Dictionary[] = [...holdingIds.map(({ options }) => options), ...virtuals];
  // Outside the schema, as after a `$lookup`, only its `_id` gives a record away.
  if (references.length === 0) return path === '' && types.length === 0 && !isNestedAt(position, key) && '_id' in value;
  return references.some(({ ref }) => {
    const referred = typeof ref === 'string' ? findModel(model.db, ref) : ref;
    return !isModel(referred) || hasPolicyAbove(referred);
  });
}

function unrecognised(model: AnyModel, path: string): TiesError {
  return new TiesError(
    'INVALID_SUBJECT',
    `redact() cannot tell which record is at ${model.modelName}.${printable(path)}, and so what to hide of it. Populate it with its ` +
      '_id, or pass it through asModel().',
  );
}

/** Runs the application's virtuals and transforms, which may not expect a path to be missing. */
function explainingFailure({ model, hidden }: Place, run: () => unknown): unknown {
  try {
    return run();
  } catch (cause) {
    if (!(cause instanceof TypeError) || hidden.length === 0) throw cause;
    throw new TiesError(
      'INVALID_SETUP',
      `A virtual, a getter or a transform of ${model.modelName} failed after redact() had taken out ${hidden.join(', ')}. ` +
        'Let it cope with undefined there.',
      { cause },
    );
  }
}

export class MaskedCopies {
  readonly #mask: Mask;
  /** A record that several others refer to is copied once, and a cycle ends. */
  readonly #copies = new Map<object, object>();

  constructor(mask: Mask) {
    this.#mask = mask;
  }

  /** A view of a document, or a copy of a plain row. `null` if the mask leaves it out. */
  of(record: Ref): object | null {
    const { model, id, source = {} } = record;
    const known = this.#copies.get(source);
    if (known) return known;
    const hidden = this.#mask(record);
    if (!hidden) return null;
    const place = { model, position: rootOf(model.schema), path: '', hidden };
    const tagged = (copy: unknown): unknown => {
      if (isPlainObject(copy)) setTag(copy, { model, id });
      return copy;
    };
    if (!isDocument(source)) return this.#fill(this.#remember(source, tagged({}) as Dictionary), source, place);

    const view = this.#viewOf(source, place);
    for (const method of ['toJSON', 'toObject'] as const) {
      const value = (...options: unknown[]): unknown => {
        const copy = explainingFailure(place, () => Reflect.apply(Reflect.get(source, method), view, options));
        // A virtual is computed only now.
        for (const path of hidden) removePath(copy, path.split('.'));
        return tagged(copy);
      };
      Object.defineProperty(view, method, { value });
    }
    return view;
  }

  #remember<Copy extends object>(source: object, copy: Copy): Copy {
    this.#copies.set(source, copy);
    return copy;
  }

  #viewOf(document: AnyDocument, place: Place): AnyDocument {
    const [content, virtuals] = [{}, {}];
    const view = this.#remember(document, viewOfDocument(document, content, virtuals));
    this.#fill(content, contentOf(document), place);
    this.#fill(virtuals, populatedVirtualsOf(document) ?? {}, place, true);
    return view;
  }

  #fill(copy: Dictionary, source: object, place: Place, isOfDocument = false): Dictionary {
    const { model, position, path, hidden } = place;
    const entries = source instanceof Map ? [...(source as Map<string, unknown>)] : Object.entries(source);
    for (const [key, value] of entries) {
      const aliased = aliasedAt(position, key);
      // A lean row may hold a second copy of a value under its alias.
      const real = aliased === undefined ? [] : [path.slice(0, path.length - position.prefix.length) + aliased];
      if (hidden.includes(path + key) || overlapping(real, hidden).length > 0) continue;
      const shown = this.#copy(value, place, key);
      const isLeanOwner = !isOfDocument && isOwnerPath(model, path + key) && isPlainObject(shown) && tagOf(shown);
      setOwn(copy, key, shown === LEFT_OUT ? null : isLeanOwner ? summarise(shown) : shown);
    }
    return copy;
  }

  #copy(value: unknown, outer: Place, key: string): unknown {
    if (isList(value))
      return Array.from(value, (item) => this.#copy(item, outer, key)).filter((item) => item !== LEFT_OUT);
    if (!isDocument(value) && !isPlainObject(value) && !(value instanceof Map)) return value;
    const record = identify(value);
    if (record) return this.of(record) ?? LEFT_OUT;

    const { model, position, path } = outer;
    const isRecord = isDocument(value)
      ? isModel(value.constructor) && hasPolicyAbove(value.constructor)
      : isPlainObject(value) && couldBeRecord(outer, key, value);
    if (isRecord) throw unrecognised(model, path + key);
    const place = { ...outer, position: positionInside(position, key, typesAt(position, key)), path: `${path}${key}.` };
    if (isDocument(value)) return this.#viewOf(value, { ...place, position: rootOf(value.schema) });
    const copy = this.#fill({}, value, place);
    return value instanceof Map ? asMapLike(value, copy) : copy;
  }
}

/** A Map of the same class as another, so that one of Mongoose's still has its getters and its `toJSON`. */
function asMapLike(original: object, entries: Dictionary): unknown {
  const map = Object.defineProperties(new Map(Object.entries(entries)), Object.getOwnPropertyDescriptors(original));
  return Object.setPrototypeOf(map, Object.getPrototypeOf(original) as object);
}
