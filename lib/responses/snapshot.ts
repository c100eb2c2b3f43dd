import { types } from 'node:util';
import { isDocument } from '../core/mongoose/any-types';
import { recognise, Ref } from '../core/subjects/refs';
import { tagCopy } from '../core/subjects/tag-to-object';
import { type Dictionary, isList, isObject, setOwn } from '../core/values';

type ReplacerFunction = (this: unknown, key: string, value: unknown) => unknown;

/** A subject in a payload, and the object that stands for it in the snapshot. */
export interface Occurrence {
  subject: Ref;
  copy: Dictionary;
}

function subjectIn(value: unknown): Ref | undefined {
  if (value instanceof Ref) return value;
  return isObject(value) ? recognise(value) : undefined;
}

function isRawJson(value: object): boolean {
  return (JSON as { isRawJSON?: (value: unknown) => boolean }).isRawJSON?.(value) ?? false;
}

function refuseBigInt(): never {
  throw new TypeError('Do not know how to serialize a BigInt');
}

/**
 * A private copy of a payload as `JSON.stringify` would see it now, with `toJSON` and the replacer applied, and a list
 * of the subjects in it. Keys can be added to it later, whatever becomes of the original.
 */
export class Snapshot {
  readonly occurrences: Occurrence[] = [];
  readonly body: unknown;
  readonly #replacer: ReplacerFunction | undefined;
  readonly #allowedKeys: string[] | undefined;
  readonly #ancestors: object[] = [];

  /** @param replacer As `JSON.stringify` takes it. A function must not be applied to `body` again; a list must. */
  constructor(payload: unknown, replacer: unknown) {
    this.#replacer = typeof replacer === 'function' ? (replacer as ReplacerFunction) : undefined;
    this.#allowedKeys = isList(replacer) ? replacer.map(String) : undefined;
    this.body = this.#copy({ '': payload }, '', payload);
  }

  /** Adds a key to one of the copies, unless it has that key. */
  add(copy: Dictionary, key: string, value: unknown): void {
    if (!Object.hasOwn(copy, key))
      setOwn(copy, key, this.#replacer ? this.#copy({ ...copy, [key]: value }, key, value) : value);
  }

  #copy(holder: object, key: string | number, source: unknown): unknown {
    let value = source;
    if (isObject(source) || typeof source === 'function' || typeof source === 'bigint') {
      const { toJSON } = source as Dictionary;
      if (typeof toJSON === 'function') value = toJSON.call(source, String(key));
      if (isDocument(source)) tagCopy(source, value);
    }
    const shown = value;
    if (this.#replacer) value = this.#replacer.call(holder, String(key), value);
    if (typeof value === 'bigint') refuseBigInt();
    if (!isObject(value)) return typeof value === 'function' ? undefined : value;

    if (this.#ancestors.includes(value)) {
      throw new TypeError('Converting circular structure to JSON');
    }
    this.#ancestors.push(value);
    const copy = isList(value)
      ? this.#copyList(value)
      : this.#copyObject(value, subjectIn(source) ?? (shown === source ? undefined : subjectIn(shown)));
    this.#ancestors.pop();
    return copy;
  }

  #copyList(list: readonly unknown[]): unknown[] {
    const copy: unknown[] = [];
    for (let index = 0; index < list.length; index++) copy.push(this.#copy(list, index, list[index]));
    return copy;
  }

  #copyObject(object: Dictionary, subject: Ref | undefined): unknown {
    if (Object.getPrototypeOf(object) !== Object.prototype && (types.isBoxedPrimitive(object) || isRawJson(object)))
      return types.isBigIntObject(object) ? refuseBigInt() : object;
    const copy: Dictionary = {};
    for (const key of this.#allowedKeys ?? Object.keys(object)) {
      const value = this.#copy(object, key, object[key]);
      if (value !== undefined) setOwn(copy, key, value);
    }
    if (subject) this.occurrences.push({ subject, copy });
    return copy;
  }
}
