// Hooks that run first or last, and that cannot be skipped.

import mongoose from 'mongoose';
import type { AnyModel, AnySchema } from '../any-types';
import { queryPrototypeOf } from './queries';
import { checkOnce } from './unsupported';

const BUILT_IN_HOOK = Symbol.for('mongoose:built-in-middleware');

interface Hooks {
  pre(operation: string, options: object, hook: object, error?: undefined, first?: boolean): void;
  _pres: Map<string, { fn: object }[]>;
  _posts: Map<string, { fn: object }[]>;
}

/** The hook that sets timestamps is one that Mongoose marks as its own. */
export const assertHooksCanBeUnskippable = checkOnce('it no longer marks the hooks that cannot be skipped', () => {
  const { s } = new mongoose.Schema({}, { timestamps: true }) as unknown as { s: { hooks: Hooks } };
  return s.hooks._pres.get('updateMany')?.some(({ fn }) => BUILT_IN_HOOK in fn) ?? false;
});

/** Marks a hook so that Mongoose 9 runs it even under `middleware: false`. */
export function unskippable<Hook extends object>(hook: Hook): Hook {
  return Object.assign(hook, { [BUILT_IN_HOOK]: true });
}

/** Mongoose does not mark all of its own hooks, so the others are known by name. */
function hasHooksOfOthers({ _pres, _posts }: Hooks, operation: string): boolean {
  const isOwn = ({ fn }: { fn: { name?: string } }): boolean =>
    BUILT_IN_HOOK in fn || /^(shardingPlugin|trackTransaction)/.test(fn.name ?? '');
  return [_pres, _posts].some((hooks) => hooks.get(operation)?.every(isOwn) === false);
}

/** Whether the application, or another plugin, has a hook on a model's `find`. */
export function hasFindHooks(model: AnyModel): boolean {
  return hasHooksOfOthers((queryPrototypeOf(model) as { _queryMiddleware: Hooks })._queryMiddleware, 'find');
}

/** The same for a write, of a query or of a document. */
export function hasWriteHooks(model: AnyModel, operation: string): boolean {
  return hasHooksOfOthers((model as unknown as { hooks: Hooks }).hooks, operation);
}

/** Adds a query hook before all those that a schema has so far. */
export function addFirstHook(schema: AnySchema, operations: readonly string[], hook: object): void {
  for (const operation of operations) {
    (schema as unknown as Hooks).pre(operation, { query: true, document: false }, hook, undefined, true);
  }
}

/** Adds a query hook after all those of a compiled model. Cursors read the model's hooks, and other queries a copy. */
export function addLastHook(model: AnyModel, operations: readonly string[], hook: object, forCursors = hook): void {
  const { hooks } = model as unknown as { hooks: Hooks };
  const { _queryMiddleware: copy } = queryPrototypeOf(model) as { _queryMiddleware: Hooks };
  if (operations.includes('find')) hooks.pre('find', { query: true, document: false }, forCursors);
  for (const operation of operations) copy.pre(operation, {}, hook);
}

/** As {@link addLastHook}, unless the model has that hook already. */
export function addLastHookOnce(model: AnyModel, operations: readonly string[], hook: object): void {
  const { _queryMiddleware: copy } = queryPrototypeOf(model) as { _queryMiddleware: Hooks };
  if (!copy._pres.get(operations[0] ?? '')?.some(({ fn }) => fn === hook)) addLastHook(model, operations, hook);
}

/** Adds a hook after all those of a compiled model's `save`. `bulkSave` reads the schema's hooks, and `save` a copy. */
export function addLastSaveHook(model: AnyModel, hook: object): void {
  const { hooks, _middleware: copy } = model as unknown as { hooks: Hooks; _middleware: Hooks };
  const { $__middleware: inMongoose9 = copy } = model.prototype as { $__middleware?: Hooks };
  for (const each of [hooks, copy, inMongoose9])
    if (each._pres.get('save')?.at(-1)?.fn !== hook) each.pre('save', {}, hook);
}
