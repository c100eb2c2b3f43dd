export type Dictionary = Record<string, unknown>;

/** A MongoDB query filter. */
export type Filter = Record<string, unknown>;

export function isObject(value: unknown): value is Dictionary {
  return typeof value === 'object' && value !== null;
}

/** Tests the shape of the prototype chain, not its identity, so that objects of another realm (Jest) pass. */
export function isPlainObject(value: unknown): value is Dictionary {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function toList<Item>(value: Item | readonly Item[]): readonly Item[] {
  return Array.isArray(value) ? (value as readonly Item[]) : [value as Item];
}

/**
 * Shows control characters, and those that reverse the direction of text, as escapes, so that a terminal prints them.
 */
export function printable(text: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, escape);
}

/** A short account of a bad value for an error message. It never shows what an object holds. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return printable(JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value));
  if (typeof value === 'function') return 'a function';
  if (isList(value)) return value.length > 0 ? 'a list' : 'an empty list';
  if (!isObject(value)) return String(value);
  if (value instanceof Promise) return 'a promise';
  return Object.keys(value).some((key) => key.startsWith('$')) && isPlainObject(value)
    ? 'a query operator'
    : 'an object';
}

/** Assigns an own property, even one named `__proto__`. */
export function setOwn(target: object, key: string, value: unknown): void {
  if (key === '__proto__') {
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  } else {
    (target as Dictionary)[key] = value;
  }
}

export function valueAt(source: unknown, path: string): unknown {
  return path.split('.').reduce((value, key) => (isObject(value) ? value[key] : undefined), source);
}

/** The field at the top of a document in which a path lies: `'a.b.c'` gives `'a'`. */
export function fieldOf(path: string): string {
  return path.replace(/\..*/s, '');
}

/** `'a.b.c'` gives `['a', 'a.b', 'a.b.c']`. */
export function pathWithParents(path: string): string[] {
  return path.split('.').map((_, index, keys) => keys.slice(0, index + 1).join('.'));
}

export function unique<Item>(items: Iterable<Item>): Item[] {
  return [...new Set(items)];
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, [Item, ...Item[]]> {
  const groups = new Map<Key, [Item, ...Item[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Whether a path is another, or lies inside it. The empty path stands for the whole document. */
export function isWithin(path: string, parent: string): boolean {
  return parent === '' || path === parent || path.startsWith(`${parent}.`);
}

/** Those of the paths that are, hold or lie inside one of the others. */
export function overlapping(paths: readonly string[], others: readonly string[]): string[] {
  return paths.filter((path) => others.some((other) => isWithin(path, other) || isWithin(other, path)));
}

/** As `Promise.withResolvers()`, which Node 20 lacks. */
export function promiseWithResolvers<Value>(): {
  promise: Promise<Value>;
  resolve: (value: Value) => void;
  reject: (reason: unknown) => void;
} {
  let resolvers!: Omit<ReturnType<typeof promiseWithResolvers<Value>>, 'promise'>;
  const promise = new Promise<Value>((resolve, reject) => (resolvers = { resolve, reject }));
  return { promise, ...resolvers };
}
