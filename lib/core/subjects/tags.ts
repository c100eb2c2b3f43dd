import type { AnyModel } from '../mongoose/any-types';

/** Which document a plain object stands for. The id is kept here since a transform may drop or rename `_id`. */
export interface Tag {
  readonly model: AnyModel;
  readonly id: unknown;
}

/** A constructor that returns its argument, so that a subclass adds its private fields to that object. */
const Adopter = function (target: object) {
  return target;
} as unknown as new (target: object) => object;

/** Private fields are as invisible as a WeakMap entry, and far cheaper for the rows of a large `find()`. */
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

const frozen = new WeakMap<object, Tag>();

export function tagOf(target: object): Tag | undefined {
  return Object.isExtensible(target) ? Tagged.read(target) : (frozen.get(target) ?? Tagged.read(target));
}

export function setTag(target: object, tag: Tag): void {
  if (Object.isExtensible(target)) Tagged.write(target, tag);
  else frozen.set(target, tag);
}
