// Hidden paths are taken out of rows as they come from the driver, before Mongoose or any hook sees them.

import { cannotJudge, currentScope, inScope } from '../core/actor';
import type { AnyDocument, AnyModel } from '../core/mongoose/any-types';
import type { Around } from '../core/mongoose/internals/stepping-in';
import type { Command, CommandOptions } from '../core/narrowing/commands';
import { type Dictionary, isObject, toList } from '../core/values';
import { hideAgain, hideAsIn, hideInPlace, pathsHiddenIn } from '../policies/fields/hide-in-place';
import { hidesPaths } from './coverage';
import type { Reach } from './reach';

export class Masking {
  /** The options to send. A row is masked by its id, so that is always asked for. */
  readonly options: CommandOptions;
  readonly #reaches: readonly Reach[];
  readonly #dropsId: boolean;
  readonly #onMasked: ((row: Dictionary) => void) | undefined;

  constructor(reaches: readonly Reach[], { options }: Command, onMasked?: (row: Dictionary) => void) {
    this.#reaches = reaches.filter(({ coverage }) => coverage.some(hidesPaths));
    this.#onMasked = onMasked;
    const { _id, ...projection } = options.projection ?? {};
    this.#dropsId = this.isNeeded && _id !== undefined && !_id;
    this.options = this.#dropsId ? { ...options, projection } : options;
    if (this.isNeeded && (options.raw ?? options.fieldsAsRaw)) throw cannotJudge('A query for raw BSON');
  }

  get isNeeded(): boolean {
    return this.#reaches.length > 0;
  }

  /** For each row, the paths that any of the actors may not view on it, as it is stored now. */
  async hiddenPathsOf(rows: readonly Dictionary[]): Promise<string[][]> {
    const all: string[][][] = [];
    for (const reach of this.#reaches) all.push(await reach.hiddenPathsOf(rows));
    return rows.map((_, index) => all.flatMap((hidden) => hidden[index] ?? []));
  }

  /** @param known The hidden paths of each row, if they were judged before a write changed it. */
  async apply(rows: readonly Dictionary[], known?: readonly string[][]): Promise<void> {
    if (!this.isNeeded) return;
    const hidden = known ?? (await this.hiddenPathsOf(rows));
    for (const [index, row] of rows.entries()) {
      hideInPlace(row, hidden[index] ?? []);
      if (this.#dropsId) delete row._id;
      this.#onMasked?.(row);
    }
  }
}

/**
 * Wraps `init`, which makes a document of a row. Mongoose fills the gaps of a masked row with defaults, so the same
 * paths are hidden again, before its callback can hand the document on.
 */
export const initMasked: Around<AnyDocument> = (document, args, init) => {
  const paths = isObject(args[0]) ? pathsHiddenIn(args[0]) : undefined;
  if (!paths) return init();
  const done = args.at(-1);
  if (typeof done !== 'function') {
    const result = init();
    hideInPlace(document, paths);
    return result;
  }
  const hidingFirst = (...outcome: unknown[]): unknown => {
    hideInPlace(document, paths);
    return Reflect.apply(done, undefined, outcome);
  };
  return init(document, args.with(-1, hidingFirst));
};

/** Wraps a document's `$clone`. */
export const cloneMasked: Around<AnyDocument> = (document, _args, clone) => {
  const copy = clone() as AnyDocument;
  hideAsIn(document, copy);
  return copy;
};

/** Wraps `populate`. It marks the queries for the children, and hides a populated path that has a rule of its own. */
export const populateMasked: Around<AnyModel> = (_model, [parents], populate) => {
  const scope = currentScope();
  if (!scope?.isJudged) return populate();
  return Promise.resolve(inScope({ ...scope, isPopulating: true }, populate)).finally(() => {
    for (const parent of toList(parents)) hideAgain(parent);
  });
};
