import type { AnyModel } from './any-types';
import { discriminatorValueOf } from './internals/schemas';

type Callable = (...args: unknown[]) => unknown;

/** Wraps a method or a static of a compiled model, be it Mongoose's or the application's. */
export function wrapMethod<Self extends object>(
  model: AnyModel,
  target: Self,
  name: string,
  around: (self: Self, args: unknown[], inner: Callable) => unknown,
): void {
  const wrapped = (inner: Callable): Callable =>
    function (this: Self, ...args) {
      return around(this, args, inner);
    };
  // An inherited method is looked up at each call, since Mongoose's own may be wrapped later.
  const inherited: Callable = function (this: Self, ...args) {
    return (Reflect.get(Object.getPrototypeOf(target) as object, name) as Callable).apply(this, args);
  };
  const present = Object.hasOwn(target, name) ? (Reflect.get(target, name) as Callable) : inherited;
  if (discriminatorValueOf(model.schema) === undefined) {
    const value = wrapped(present);
    Object.defineProperty(target, name, { configurable: true, writable: true, value });
    return;
  }
  // Mongoose assigns a discriminator its schema's methods and statics once more after compiling it.
  const earlier = Object.getOwnPropertyDescriptor(target, name);
  let value = wrapped(present);
  const set = (inner: Callable): void => {
    earlier?.set?.(inner);
    value = wrapped((earlier?.get?.() as Callable | undefined) ?? inner);
  };
  Object.defineProperty(target, name, { configurable: true, get: () => value, set });
}
