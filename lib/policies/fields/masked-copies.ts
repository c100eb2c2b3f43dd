// Copies records without some of their paths and some of their populated children.
//
// The copy of a document is a real document of the same model, which starts empty and is given only what may be shown.
// Its own `toJSON` then runs on it, so no alias, virtual or transform can show a hidden value under another name.
//
// It is not made by `hydrate()` or `set()`. Those would run `init` hooks and setters on values that have been through
// them once already, and so decrypt or encrypt them twice.

import type { SchemaType } from 'mongoose';
import { TiesError } from '../../core/errors';
import { type AnyDocument, type AnyModel, isDocument } from '../../core/mongoose/any-types';
import { entriesOf, isSubdocument, itemsOf } from '../../core/mongoose/contents';
import {
  contentOf,
  copyPopulationState,
  emptySubdocumentLike,
  populatedVirtualsOf,
  removeVirtuals,
} from '../../core/mongoose/internals/documents';
import {
  aliasedAt,
  populatedVirtualsAt,
  positionInside,
  rootOf,
  type SchemaPosition,
  typesAt,
} from '../../core/mongoose/schema-positions';
import { summarise } from '../../core/subjects/owner-fields';
import { identify, type Ref } from '../../core/subjects/refs';
import { setTag, tagOf } from '../../core/subjects/tags';
import { type Dictionary, isList, isObject, isPlainObject, setOwn, toList } from '../../core/values';
import { isOwnerPath } from '../../ownership/mirror/populate';
import { copyNotes } from './document-notes';
import { asksForProjection, deselectedPathsOf, projectionFor } from './projections';
import { pathsInside, reaches, removePath } from './ruled-paths';

/** The paths to leave out of a record, or `null` to leave out the whole record. */
export type Mask = (record: Ref) => readonly string[] | null;

/** The document or subdocument, lean or not, that the walk is in. */
interface Part {
  model: AnyModel;
  source: object;
  /** Its copy, unless it is lean. */
  copy?: AnyDocument;
  /** Its path in its record, with a dot at the end. Empty for the record itself. */
  prefix: string;
  /** The hidden paths, counted from this part. */
  hidden: readonly string[];
}

/** Where the walk is: at one key of an object in a part. */
interface Step {
  part: Part;
  position: SchemaPosition;
  key: string;
  /** The type that Mongoose has cast the value to, if any. */
  type?: SchemaType;
}

const LEFT_OUT = Symbol('left out');

/** The paths that a populated virtual's option names. A function is asked, as Mongoose did. */
function pathsNamedBy(option: unknown, { source }: Part): string[] {
  const named: unknown = typeof option === 'function' ? Reflect.apply(option, source, [source]) : option;
  return toList(named).filter((path) => typeof path === 'string');
}

/** The paths that the virtual at a step is populated by: on this side, or on the side of its children. */
function pathsJoinedBy({ part, position, key }: Step, side: 'localField' | 'foreignField'): string[] {
  return populatedVirtualsAt(position, key).flatMap((options) => pathsNamedBy(options[side], part));
}

const overlaps = (paths: readonly string[], hidden: readonly string[]): boolean =>
  paths.some((path) => hidden.some((ruled) => reaches(path, ruled)));

function isHidden(step: Step): boolean {
  const { part, position, key } = step;
  if (part.hidden.length === 0) return false;
  if (pathsInside(position.prefix + key, part.hidden).includes('')) return true;
  // A lean row may hold a second copy of a value under its alias.
  const aliased = aliasedAt(position, key);
  // A virtual that the record declares for its subdocuments counts its path from the record.
  const outer = part.prefix;
  const joined = pathsJoinedBy(step, 'localField').map((path) =>
    path.startsWith(outer) ? path.slice(outer.length) : path,
  );
  return overlaps(aliased === undefined ? joined : [aliased], part.hidden);
}

/** An empty list or Map of Mongoose's, so that a virtual can call `id()` or `includes()` and a getter can run. */
function emptyLike<Container extends object>(empty: Container, { part, type }: Step): Container {
  const fits = type?.instance === (isList(empty) ? 'Array' : 'Map');
  return fits && part.copy ? (type.cast(empty, part.copy, true) as Container) : empty;
}

/** Runs the application's virtuals and transforms, which may not expect a path to be missing. */
function explainingFailure(model: AnyModel, hidden: readonly string[], run: () => unknown): unknown {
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

/** Has a copy give JSON that is still a subject, and that lacks the hidden virtuals, which are computed only then. */
function finishOutput({ model, id, source }: Ref, copy: AnyDocument, hidden: readonly string[]): void {
  const isCutOff = (source as AnyDocument).$parent() !== undefined && copy.$parent() === undefined;
  const missing = isCutOff ? [...hidden, 'parent()'] : hidden;
  for (const method of ['toJSON', 'toObject'] as const) {
    const original = Reflect.get(source as AnyDocument, method) as (...options: unknown[]) => unknown;
    const value = (...options: unknown[]): unknown => {
      const output = explainingFailure(model, missing, () => original.apply(copy, options));
      const deselected = asksForProjection(options[0]) ? deselectedPathsOf(source as AnyDocument) : [];
      for (const path of [...hidden, ...deselected]) removePath(output, path.split('.'));
      if (isPlainObject(output)) setTag(output, { model, id });
      return output;
    };
    Object.defineProperty(copy, method, { value, configurable: true, writable: true });
  }
}

export class MaskedCopies {
  readonly #mask: Mask;
  /** A record that several others refer to is copied once, and a cycle ends. */
  readonly #copies = new Map<object, object>();

  constructor(mask: Mask) {
    this.#mask = mask;
  }

  /**
   * The copy of a document or of a plain row. `null` if the mask leaves it out.
   * @param parent The copy of the document that it is populated in.
   */
  of(record: Ref, parent?: AnyDocument): object | null {
    const { model, id, source = {} } = record;
    const known = this.#copies.get(source);
    if (known) return known;
    const hidden = this.#mask(record);
    if (!hidden) return null;
    if (!isDocument(source)) {
      const row = {};
      setTag(row, { model, id });
      this.#copies.set(source, row);
      return this.#fill(row, source, { model, source, prefix: '', hidden }, rootOf(model.schema));
    }
    const copy = this.#copyDocument(source, hidden, parent);
    finishOutput(record, copy, hidden);
    return copy;
  }

  #copyDocument(source: AnyDocument, hidden: readonly string[], parent: AnyDocument | undefined): AnyDocument {
    const model = source.constructor as AnyModel;
    const copy = new model(undefined, projectionFor(source, hidden), { defaults: false }) as AnyDocument;
    this.#copies.set(source, copy);
    // Mongoose may name the whole record as the parent of a child that is populated in a subdocument.
    const named = this.#copies.get(source.$parent() ?? {}) as AnyDocument | undefined;
    this.#fillDocument({ model, source, copy, prefix: '', hidden }, named ?? parent);
    copyNotes(source, copy, hidden);
    return copy;
  }

  #fillDocument(part: Part & { source: AnyDocument; copy: AnyDocument }, parent: AnyDocument | undefined): void {
    const { source, copy, hidden } = part;
    const position = { schemas: [source.schema], prefix: '' };
    const content = contentOf(copy);
    // A new document starts with an empty object at each nested path.
    for (const key of Object.keys(content)) Reflect.deleteProperty(content, key);
    copy.isNew = source.isNew;
    this.#fill(content, contentOf(source), part, position);
    const virtuals = this.#fill({}, populatedVirtualsOf(source) ?? {}, part, position);
    for (const [name, value] of Object.entries(virtuals)) copy.set(name, value);
    copyPopulationState(source, copy, parent, (key) => !isHidden({ part, position, key }));
    // Another virtual or a transform could otherwise read a hidden virtual, and show it under its own name.
    removeVirtuals(copy, hidden);
  }

  /** @param valueType For a Map, the type of its values. */
  #fill(copy: Dictionary, source: object, part: Part, position: SchemaPosition, valueType?: SchemaType): Dictionary {
    for (const [key, value] of entriesOf(source) ?? []) {
      const paths = part.copy?.schema.paths ?? {};
      const type =
        valueType ?? (Object.hasOwn(paths, position.prefix + key) ? paths[position.prefix + key] : undefined);
      const step = { part, position, key, type };
      if (isHidden(step)) continue;
      const shown = this.#copy(value, step);
      const isLeanOwner = !part.copy && isOwnerPath(part.model, part.prefix + position.prefix + key);
      if (shown === LEFT_OUT) setOwn(copy, key, null);
      else setOwn(copy, key, isLeanOwner && isPlainObject(shown) && tagOf(shown) ? summarise(shown) : shown);
    }
    return copy;
  }

  /** @param list The copy of the list that the value is an item of. */
  #copy(value: unknown, step: Step, list?: readonly unknown[]): unknown {
    if (!isObject(value)) return value;
    if (isList(value)) return this.#copyList(value, step);
    const { part, position, key, type } = step;
    const record = identify(value);
    if (record) {
      // That a post is among her `posts` would tell who its hidden author is.
      const isTelling = overlaps(pathsJoinedBy(step, 'foreignField'), this.#mask(record) ?? []);
      return isTelling ? LEFT_OUT : (this.of(record, part.copy) ?? LEFT_OUT);
    }
    const path = position.prefix + key;
    const hidden = pathsInside(path, part.hidden);
    const inner = { model: part.model, source: value, prefix: `${part.prefix}${path}.`, hidden };
    if (isSubdocument(value)) {
      const copy = emptySubdocumentLike(value, projectionFor(value, hidden), part.copy, list);
      this.#fillDocument({ ...inner, source: value, copy }, undefined);
      return copy;
    }
    if (isDocument(value)) return this.#copies.get(value) ?? this.#copyDocument(value, hidden, part.copy);
    // An instance of a class is copied only if it has to be, since the copy loses its methods.
    if (!entriesOf(value) || !(value instanceof Map || hidden.length > 0 || isPlainObject(value))) return value;

    const inside = positionInside(position, key, typesAt(position, key));
    const valueType = value instanceof Map ? type?.getEmbeddedSchemaType() : undefined;
    const copy = this.#fill({}, value, inside.prefix === '' ? inner : part, inside, valueType);
    if (!(value instanceof Map)) return copy;
    const map = emptyLike(new Map<string, unknown>(), step);
    // Not through Mongoose's own `set`, which would run setters.
    for (const name of (value as Map<string, unknown>).keys())
      if (Object.hasOwn(copy, name)) Map.prototype.set.call(map, name, copy[name]);
    return map;
  }

  #copyList(source: readonly unknown[], step: Step): unknown[] {
    const list: unknown[] & { set?: (index: number, item: unknown, asItIs: true) => void } = emptyLike([], step);
    const ofItems = { ...step, type: step.type?.getEmbeddedSchemaType() };
    for (const item of itemsOf(source)) {
      const copy = this.#copy(item, ofItems, list);
      if (copy === LEFT_OUT) continue;
      if (list.set) list.set(list.length, copy, true);
      else list.push(copy);
    }
    return list;
  }
}
