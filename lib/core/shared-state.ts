// A bundler can load the library twice in one process, as Next.js does for a route and a page. Both copies then work on
// the same models, so they have to agree on the settings, the listeners and what is a subject. Whatever the library
// remembers between calls is therefore kept on Mongoose, which there is one of, and not in a module of ours.

import mongoose from 'mongoose';
import { isObject } from './values';

/** Raise the number when a shared value changes its shape, so that copies of two such releases keep apart. */
const KEY = Symbol.for('mongoose-ties:state:2');

/** The one value of this name for all copies of the library. The first copy to ask makes it. */
export function shared<Value>(name: string, make: () => Value): Value {
  if (!Object.hasOwn(mongoose.Connection, KEY)) Object.defineProperty(mongoose.Connection, KEY, { value: new Map() });
  const values = Reflect.get(mongoose.Connection, KEY) as Map<string, Value>;
  if (!values.has(name)) values.set(name, make());
  return values.get(name) as Value;
}

/** Makes `instanceof` accept the instances of this class from every copy of the library. */
export function shareInstances(name: string, Class: { prototype: object }): void {
  const mark = shared(`class ${name}`, () => Symbol(name));
  Object.defineProperty(Class.prototype, mark, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: object, value: unknown): boolean {
      // A subclass inherits this method, and has only instances of its own.
      return this === Class
        ? isObject(value) && mark in value
        : Function.prototype[Symbol.hasInstance].call(this, value);
    },
  });
}
