// Field rules, and the clean-up after a delete, are applied where Mongoose hands a command to the driver. If a release
// of Mongoose took another way there, the write would go through unchecked. So each such write carries a lock, which
// only our own step takes off again. A command that still has it cannot be sent.

import { type Dictionary, type Filter, isObject } from '../../values';
import { type AnyDocument, type AnyQuery, WRITE_OPERATIONS } from '../any-types';
import { unskippable } from './hooks';
import { interceptingCollectionOf, sendThrough } from './interception';
import { unsupported } from './unsupported';

/** A value that fails when the driver turns its command into BSON. */
class Lock {
  /** The hint that the application gave its query, if any. */
  readonly ownHint: unknown;

  constructor(ownHint?: unknown) {
    this.ownHint = ownHint;
  }

  /** Mongoose calls this if it copies the options. */
  clone(): this {
    return this;
  }

  toBSON(): never {
    throw unsupported('it sends a write past the step in which mongoose-ties checks it');
  }
}

/**
 * The name of no field and of no index. So even if a lock were copied into a plain object, a filter with it would match
 * nothing, and the server would refuse a hint with it.
 */
const LOCKED = 'ties_unchecked_write';

/** `findOneAndUpdate` with nothing to update sends a `findOne`. */
const SENDING = [...WRITE_OPERATIONS, 'findOne'];

/** Gives the options of a command back the hint that its query had. */
export function unlock(options: unknown): void {
  const lock = isObject(options) && isObject(options.hint) && (options.hint[LOCKED] as Lock | undefined);
  if (!lock) return;
  if (lock.ownHint === undefined) delete options.hint;
  else options.hint = lock.ownHint;
}

/**
 * The last pre hook of an update or a delete. The lock is the `hint` in the options that Mongoose makes for the driver.
 * The query's own filter and options stay as they are, since validators and later hooks read them.
 */
export const lockIfIntercepted = unskippable(function (this: AnyQuery): void {
  const inner = interceptingCollectionOf(this);
  if (!inner || Object.hasOwn(this, '_optionsForExec')) return;
  const { _optionsForExec: makeOptions } = this as { _optionsForExec?: (...args: unknown[]) => Dictionary };
  if (!makeOptions) throw unsupported('a query no longer has "_optionsForExec"');
  const makeLockedOptions = (...args: unknown[]): Dictionary => {
    const options = makeOptions.apply(this, args);
    return { ...options, hint: { [LOCKED]: new Lock(options.hint) } };
  };
  Object.defineProperty(this, '_optionsForExec', { value: makeLockedOptions, configurable: true });

  const unlocking = SENDING.map((operation) => {
    const send = (...args: unknown[]): unknown => {
      unlock(args.at(-1));
      return inner[operation]?.(...args);
    };
    return [operation, send] as const;
  });
  sendThrough(this, Object.assign(Object.create(inner) as object, Object.fromEntries(unlocking)));
});

/** Locks the update that a document's `save()` is about to send. The result takes the lock off, and out of a filter. */
export function lockSave(document: AnyDocument): (filter?: Filter) => void {
  const own = document.$where as Dictionary | undefined;
  const locked = { ...own, [LOCKED]: new Lock() };
  document.$where = locked;
  return (filter = {}) => {
    Reflect.deleteProperty(filter, LOCKED);
    if (document.$where !== locked) return;
    if (own) document.$where = own;
    else Reflect.deleteProperty(document, '$where');
  };
}
