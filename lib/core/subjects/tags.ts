// How a plain object is known to be a document.
//
// A lean result does not know its model, but every call needs that to find its ties. So the model and the id are stored
// on the object as a tag, in a private field that JSON, `console.log` and deep equality do not see.
// `tag-query-results.ts` tags lean results, and `tag-to-object.ts` what `toObject()` and `toJSON()` return. A spread or
// any other copy has no tag, and needs `asModel()`.
import type { AnyModel } from '../mongoose/any-types';
import { shared } from '../shared-state';

/** Which document a plain object stands for. The id is kept here since a transform may drop or rename `_id`. */
export interface Tag {
  readonly model: AnyModel;
  readonly id: unknown;
}

/** A base class whose constructor returns its argument. A subclass then adds its private fields to that object. */
const Adopter = function (target: object) {
  return target;
} as unknown as new (target: object) => object;

/** Holds the tag in a private field, which is as invisible as a WeakMap and far cheaper for a large `find()`. */
class Tagged extends Adopter {
  #tag: Tag;

  constructor(target: object, tag: Tag) {
    super(target);
    this.#tag = tag;
  }

  static read(target: object): Tag | undefined {
    return #tag in target ? target.#tag : undefined;
  }

  static write(target: object, tag: Tag): void {
    if (#tag in target) target.#tag = tag;
    else new Tagged(target, tag);
  }
}

/** Only the class that declares a private field can read it, so every copy of the library uses the first one's. */
const tags = shared('tags', () => Tagged);
const frozen = shared('tags of frozen objects', () => new WeakMap<object, Tag>());

export function tagOf(target: object): Tag | undefined {
  return Object.isExtensible(target) ? tags.read(target) : (frozen.get(target) ?? tags.read(target));
}

export function setTag(target: object, tag: Tag): void {
  if (Object.isExtensible(target)) tags.write(target, tag);
  else frozen.set(target, tag);
}
