import type { AnyModel } from '../mongoose/any-types';
import type { IdList } from '../narrowing/id-lists';

/** What one list has asked of one model. */
export interface Demand {
  /** All that its filters have tested. */
  paths: Set<string>;
  /** The ids that it has looked up, by path. */
  ids: Map<string, Set<string>>;
  /** How many documents it has found in all. */
  found: number;
}

/** Collects what a list asks for as it goes, so that a hint can ask for all of it at once next time. */
export class Demands {
  readonly byModel = new Map<AnyModel, Demand>();

  #on(model: AnyModel): Demand {
    const demand = this.byModel.get(model) ?? { paths: new Set(), ids: new Map(), found: 0 };
    this.byModel.set(model, demand);
    return demand;
  }

  noteAsked(model: AnyModel, lists: readonly IdList[], paths: readonly string[]): void {
    const demand = this.#on(model);
    for (const path of paths) demand.paths.add(path);
    for (const { path, ids } of lists) {
      const all = demand.ids.get(path) ?? new Set();
      for (const id of ids) all.add(id);
      demand.ids.set(path, all);
    }
  }

  noteFound(model: AnyModel, count: number): void {
    this.#on(model).found += count;
  }
}
